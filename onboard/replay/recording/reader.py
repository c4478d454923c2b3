"""Reads the agent's recordings, also those that a power cut has left unfinished."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from onboard.calibration.camera_files import Calibration
from onboard.common.errors import MavdeckError, about
from onboard.geometry.camera import Camera, StereoRig
from onboard.replay.datasets.dataset import Dataset, DatasetRequest, SampleStream, Warn
from onboard.replay.datasets.images import require_size
from onboard.replay.datasets.mcap_files import MAGIC, McapFile
from onboard.replay.recording import format, shelf
from onboard.samples import ImageSample, Sample, StereoSample

_PROFILE = len(format.PROFILE).to_bytes(4, "little") + format.PROFILE.encode()
_PROFILE_AT = len(MAGIC) + 9  # after the header's opcode and length


class Recording(Dataset):
    def __init__(self, parts: list[Path], warn: Warn) -> None:
        super().__init__()
        self._parts = [McapFile(path, warn) for path in parts]
        self._skipped: defaultdict[str, set[format.SampleKey]] = defaultdict(set)
        self.topics: set[str] = set()  # of its samples
        self.setting = self._survey()
        self.calibrations = dict(self.setting.calibrations)

    def options_of(self, kind: str) -> dict[str, Any]:
        """Those with which a stage of that kind flew, if one did."""
        options = self.setting.stages.get(self._stage_name(kind), ("", {}))[1]
        # A recording must not choose a file to be written on the computer that replays it.
        return {name: value for name, value in options.items() if not name.startswith("save")}

    def as_flown(
        self,
        kind: str,
        inputs: tuple[type[Sample], ...],
        set_parameter: Callable[[str, float], None],
    ) -> Iterator[tuple[Sample, bool]]:
        """The samples that such a stage got, each with whether the vehicle was armed."""
        skipped, armed = self._skipped[self._stage_name(kind)], self.setting.armed
        values = dict(self.setting.parameters)
        for part in self._parts:
            with about(part.path):
                for channel, message in part.messages():
                    topic, changes = channel.topic, {}
                    if sample_kind := format.kind_of(topic, inputs):
                        if issubclass(sample_kind, inputs):
                            sample = format.decode_sample(message.data, sample_kind)
                            if format.key_of(sample) not in skipped:
                                yield self._checked(sample), armed
                    elif topic == format.ARMED:
                        armed = format.decode(message.data, bool)
                    elif topic == format.PARAMETER:
                        changes = dict([format.decode(message.data, tuple[str, float])])
                    elif topic == format.SETTING:  # it tells what changed during a gap
                        setting = format.decode_setting(message.data)
                        armed, changes = setting.armed, setting.parameters
                    for name, value in changes.items():
                        if values.get(name) != value:
                            values[name] = value
                            set_parameter(name, value)

    def _checked(self, sample: Sample) -> Sample:
        if isinstance(sample, ImageSample | StereoSample):
            lens = self.calibrations.get(sample.camera)
            lens = lens.left if isinstance(lens, StereoRig) else lens
            grey = sample.grey if isinstance(sample, ImageSample) else sample.left
            if isinstance(lens, Camera):
                require_size(grey, Calibration(lens), f"an image of {sample.camera}")
        return sample

    def _stage_name(self, kind: str) -> str:
        stages = self.setting.stages.items()
        return next((name for name, (k, _) in stages if k in (kind, kind.replace("-", "_"))), "")

    def _survey(self) -> format.RecordedSetting:
        settings, kinds, start_s, end_s = [], set(), math.inf, -math.inf
        for part in self._parts:
            with about(part.path):
                for channel, message in part.messages():
                    if channel.topic == format.SETTING:
                        settings.append(format.decode_setting(message.data))
                    elif channel.topic == format.SKIP:
                        stage, key = format.decode(message.data, tuple[str, format.SampleKey])
                        self._skipped[stage].add(key)
                    elif not channel.topic.startswith("/agent/") or format.kind_of(channel.topic):
                        self.topics.add(channel.topic)
                        kinds.add(format.kind_of(channel.topic) or Sample)
                        t_s = message.publish_time / 1e9
                        start_s, end_s = min(start_s, t_s), max(end_s, t_s)
        if not kinds:
            raise MavdeckError(f"{self._parts[0].path} holds no samples")
        if not settings:
            raise MavdeckError(f"{self._parts[0].path} has lost its start, with the calibrations")
        self.streams = [SampleStream(tuple(kinds), self._all_samples, start_s, end_s)]
        return settings[0]

    def _all_samples(self) -> Iterator[Sample]:
        return (sample for sample, _ in self.as_flown("", (Sample,), lambda *_: None))


def _is_ours(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(_PROFILE_AT + len(_PROFILE))
    if head.startswith(MAGIC):
        return head.endswith(_PROFILE)
    return shelf.is_part(path)  # whose start is damaged


def read(request: DatasetRequest) -> Recording | None:
    """A run's folder, one part of it, or a folder with `recordings`. None for any other."""
    path = request.path
    if path.is_dir() and (newest := shelf.newest_run(path / "recordings")):
        path = newest
    parts = shelf.parts_of(path) if path.is_dir() else [path]
    if not any(map(_is_ours, parts)):
        return None
    numbers = [int(part.stem) for part in parts if shelf.is_part(part)]
    if numbers != list(range(1, len(numbers) + 1)):
        request.warn(
            "parts of this run are missing, so the estimates will differ from the flight's"
        )
    recording = Recording(parts, request.warn)
    if request.calibration:
        cameras = [n for n, c in recording.calibrations.items() if isinstance(c, Camera)]
        for name in cameras[:1]:
            chosen = request.choose(Calibration(recording.calibrations[name], is_mounted=True))
            recording.calibrations[name] = chosen and chosen.camera
    return recording
