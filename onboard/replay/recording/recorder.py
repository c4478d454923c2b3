"""Writes samples on a thread. A slow or full disk costs the recording, never the flight."""

import contextlib
import errno
import os
import shutil
import threading
import time
from collections import deque
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import msgspec
from mcap.writer import Writer

from onboard.agent.core import Agent
from onboard.airframe import Airframe
from onboard.common.config import Config, NonNegative
from onboard.estimation.state import Pose
from onboard.protocol.links.base import cause_of
from onboard.replay.recording import format, shelf
from onboard.samples import ImageSample, Sample, StereoSample

_MB = 1_000_000
_PARTS = 8  # to the limit
_CHUNK_BYTES = 256 * 1024
_WRITE_S, _SYNC_S, _RETRY_S = 0.1, 1.0, 10.0
_MAX_WAITING_BYTES = 100 * _MB
_SMALL_BYTES = 1000  # about what any other sample takes while it waits

_Entry = tuple[float, str, object, int]  # the agent's time, topic, value, size


class RecordingConfig(Config):
    enabled: bool = True
    max_mb: Annotated[float, msgspec.Meta(ge=1)] = 2000.0  # of all recordings together
    keep_free_mb: NonNegative = 200.0


class _Part:
    def __init__(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self.path = path
        self.file = path.open("xb")
        self._writer = Writer(self.file, chunk_size=_CHUNK_BYTES)
        self._writer.start(format.PROFILE, "mavdeck-agent")
        self._channels: dict[str, int] = {}

    def add(self, unix_s: float, topic: str, data: bytes, measured_s: float = 0.0) -> None:
        if topic not in self._channels:
            self._channels[topic] = self._writer.register_channel(topic, "msgpack", 0)
        measured_ns = round(measured_s * 1e9) if measured_s > 0 else 0
        self._writer.add_message(self._channels[topic], round(unix_s * 1e9), data, measured_ns)

    def sync(self) -> None:
        self._writer.flush()
        os.fsync(self.file.fileno())

    def close(self) -> None:
        with self.file:
            self._writer.finish()
            self.file.flush()
            os.fsync(self.file.fileno())


class Recorder:
    def __init__(
        self, folder: Path, config: RecordingConfig, setting: format.RecordedSetting
    ) -> None:
        self._folder = folder
        self._config = config
        self._setting = setting  # as of what has been written
        self._waiting: deque[_Entry] = deque()
        self._queued_bytes = self._taken_bytes = 0  # one for each thread to add to
        self._now_s, self._armed = 0.0, setting.armed
        self._unix_origin_s: float | None = None
        self._overflowed_s: float | None = None
        self._disk_fault: str | None = None
        self.run: Path | None = None
        self._part: _Part | None = None
        self._parts = self._closed_bytes = self._part_bytes = 0
        self._sync_at_s = self._retry_at_s = 0.0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)
        self._thread.start()

    @property
    def fault(self) -> str | None:
        is_behind = self._overflowed_s is not None and self._now_s - self._overflowed_s < _RETRY_S
        return self._disk_fault or (
            "The recording has gaps: the disk is slow" if is_behind else None
        )

    def describe(self) -> str:
        size_mb = (self._closed_bytes + self._part_bytes) / _MB
        return self.fault or (f"{self.run.name}, {size_mb:.1f} MB" if self.run else "no data yet")

    def add(self, now_s: float, armed: bool, name: str, sample: Sample) -> None:
        self._now_s = now_s
        if self._unix_origin_s is None:
            self._unix_origin_s = time.time() - now_s
        if armed != self._armed:
            self._armed = armed
            self._queue(format.ARMED, armed)
        size = _SMALL_BYTES
        if isinstance(sample, ImageSample | StereoSample):
            size = sample.grey.nbytes if isinstance(sample, ImageSample) else 2 * sample.left.nbytes
        if self._queued_bytes - self._taken_bytes > _MAX_WAITING_BYTES:
            self._overflowed_s = now_s
        else:
            self._queue(f"/{name}/{type(sample).__name__}", sample, size)

    def catch_up(self) -> None:
        """For a simulation, which can wait for the disk."""
        while self._queued_bytes - self._taken_bytes > _MAX_WAITING_BYTES / 2:
            time.sleep(0.01)

    def note_skip(self, stage: str, sample: Sample) -> None:
        self._queue(format.SKIP, (stage, format.key_of(sample)))

    def note_parameter(self, name: str, value: float) -> None:
        self._queue(format.PARAMETER, (name, value))

    def close(self) -> None:
        self._closing.set()
        self._thread.join(10.0)

    def _queue(self, topic: str, value: object, size: int = 0) -> None:
        self._queued_bytes += size
        self._waiting.append((self._now_s, topic, value, size))

    def _work(self) -> None:
        is_last = False
        while not is_last:
            is_last = self._closing.wait(_WRITE_S)
            while self._waiting:
                now_s, topic, value, size = self._waiting.popleft()
                self._taken_bytes += size
                try:
                    self._write(now_s, topic, value)
                except Exception as error:  # the thread must go on, or none would hear of it
                    cause = cause_of(error) if isinstance(error, OSError) else repr(error)
                    self._disk_fault = f"The recording has stopped ({cause})"
                    self._retry_at_s = now_s + _RETRY_S
                    self._end_part()
                self._follow(topic, value)
        self._end_part()

    def _follow(self, topic: str, value: object) -> None:
        if topic == format.ARMED:
            self._setting.armed = bool(value)
        elif topic == format.PARAMETER and isinstance(value, tuple):
            self._setting.parameters[value[0]] = value[1]

    def _write(self, now_s: float, topic: str, value: object) -> None:
        if self._unix_origin_s is None or now_s < self._retry_at_s:
            return
        unix_s = self._unix_origin_s + now_s
        part = self._part or self._begin_part(unix_s)
        part.add(unix_s, topic, format.encode(value), getattr(value, "t_s", 0.0))
        if topic == format.ARMED:
            part.path.with_suffix(format.FLOWN_SUFFIX).touch()
        self._part_bytes = part.file.tell()
        if self._part_bytes >= self._config.max_mb * _MB / _PARTS:
            self._end_part()
        elif now_s >= self._sync_at_s:
            self._sync_at_s = now_s + _SYNC_S
            part.sync()
            self._require_space()

    def _begin_part(self, unix_s: float) -> _Part:
        self._folder.mkdir(parents=True, exist_ok=True)
        self.run = self.run or shelf.name_run(self._folder)
        shelf.make_room(self._folder, int(self._config.max_mb * _MB * (1 - 1 / _PARTS)))
        self._require_space()
        self._parts += 1
        self._part = part = _Part(self.run / f"{self._parts:05}.mcap")
        part.add(unix_s, format.SETTING, format.encode_setting(self._setting))
        if self._setting.armed:
            part.path.with_suffix(format.FLOWN_SUFFIX).touch()
        self._disk_fault = None
        return part

    def _end_part(self) -> None:
        part, self._part = self._part, None
        self._closed_bytes, self._part_bytes = self._closed_bytes + self._part_bytes, 0
        if part:
            with contextlib.suppress(OSError):  # it is readable without its summary
                part.close()

    def _require_space(self) -> None:
        if shutil.disk_usage(self._folder).free < self._config.keep_free_mb * _MB:
            raise OSError(errno.ENOSPC, "the disk is nearly full")


def record(
    agent: Agent,
    folder: Path,
    config: RecordingConfig,
    airframe: Airframe,
    home: Pose,
    calibrations: Mapping[str, Any],
) -> Recorder:
    """It follows the agent's parameters and skips by itself. The caller adds the samples."""
    values = agent.parameters.values
    stages = {
        runner.name: (runner.plugin.kind, msgspec.to_builtins(runner.plugin.options))
        for runner in agent.runners
    }
    setting = format.RecordedSetting(airframe, home, dict(calibrations), dict(values), stages)
    recorder = Recorder(folder, config, setting)
    agent.parameters.on_change(lambda name: recorder.note_parameter(name, values[name]))
    for runner in agent.runners:
        runner.on_skip = partial(recorder.note_skip, runner.name)
    return recorder
