"""Reads the agent's recordings, also those that a power cut has left unfinished."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from mcap.records import Channel, Message
from mcap.stream_reader import StreamReader

from onboard.common.errors import MavdeckError
from onboard.common.files import require_version
from onboard.geometry.camera import Camera
from onboard.hardware.calibration_files import Calibration
from onboard.hardware.datasets.dataset import Dataset, Request, Stream, Warn
from onboard.hardware.recording import format, shelf
from onboard.samples import Sample

# MCAP's magic, then its header's opcode, length and profile.
_MAGIC, _PROFILE_AT = b"\x89MCAP0\r\n\x01", 17
_PROFILE = len(format.PROFILE).to_bytes(4, "little") + format.PROFILE.encode()
_MAX_RECORD_BYTES = 2**28

T = TypeVar("T")


def _messages(path: Path, warn: Warn) -> Iterator[tuple[str, Message]]:
    topics: dict[int, str] = {}
    with path.open("rb") as file:
        records = StreamReader(
            file, validate_crcs=True, record_size_limit=_MAX_RECORD_BYTES
        ).records
        while True:
            try:
                record = next(records, None)
            except Exception:  # damage can come out of the library as any error
                warn(f"{path.name} is cut short or damaged; all before that place is used")
                return
            if record is None:
                return
            if isinstance(record, Channel):
                topics[record.id] = record.topic
            elif isinstance(record, Message) and record.channel_id in topics:
                yield topics[record.channel_id], record


def _decoded(path: Path, decode: Callable[..., T], *arguments: Any) -> T:
    try:
        return decode(*arguments)
    except (msgspec.DecodeError, KeyError, TypeError, ValueError) as error:
        raise MavdeckError(f"{path} holds a message that cannot be read: {error}") from error


class Recording(Dataset):
    def __init__(self, parts: list[Path], warn: Warn) -> None:
        super().__init__()
        self._parts = parts
        self._skipped: defaultdict[str, set[format.SampleKey]] = defaultdict(set)
        self.setting = self._survey(warn)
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
        for path in self._parts:
            for topic, message in _messages(path, lambda _: None):
                sample_kind = format.KINDS.get(topic.rpartition("/")[2])
                if topic == format.ARMED:
                    armed = _decoded(path, format.decode, message.data, bool)
                elif topic == format.PARAMETER:
                    set_parameter(*_decoded(path, format.decode, message.data, tuple[str, float]))
                elif sample_kind and issubclass(sample_kind, inputs):
                    sample = _decoded(path, format.decode, message.data, sample_kind)
                    if format.key_of(sample) not in skipped:
                        yield sample, armed

    def _stage_name(self, kind: str) -> str:
        stages = self.setting.stages.items()
        return next((name for name, (k, _) in stages if k == kind.replace("-", "_")), "")

    def _survey(self, warn: Warn) -> format.Setting:
        setting, kinds, start_s, end_s = None, set(), math.inf, -math.inf
        for path in self._parts:
            for topic, message in _messages(path, warn):
                if topic == format.SETTING and setting is None:
                    told = _decoded(path, format.decode, message.data, dict)
                    require_version(path, told.get("version"), format.VERSION)
                    setting = _decoded(path, format.decode_setting, message.data)
                elif topic == format.SKIP:
                    skip = _decoded(path, format.decode, message.data, tuple[str, format.SampleKey])
                    self._skipped[skip[0]].add(skip[1])
                elif kind := format.KINDS.get(topic.rpartition("/")[2]):
                    kinds.add(kind)
                    t_s = message.publish_time / 1e9
                    start_s, end_s = min(start_s, t_s), max(end_s, t_s)
        if setting is None or not kinds:
            raise MavdeckError(f"{self._parts[0]} holds no samples")
        self.streams = [Stream(tuple(kinds), self._all_samples, start_s, end_s)]
        return setting

    def _all_samples(self) -> Iterator[Sample]:
        return (sample for sample, _ in self.as_flown("", (Sample,), lambda *_: None))


def _is_ours(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(_PROFILE_AT + len(_PROFILE))
    return head.startswith(_MAGIC) and head.endswith(_PROFILE)


def read(request: Request) -> Recording | None:
    """A run's folder, or one part of it. None for any other data set."""
    path = request.path
    parts = [part for part in (shelf.parts_of(path) if path.is_dir() else [path]) if _is_ours(part)]
    if not parts:
        return None
    numbers = [int(part.stem) for part in parts if part.stem.isdecimal()]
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
