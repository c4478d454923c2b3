"""Keyframe SLAM with loop closure and a map that can be kept, with an IMU or without."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from onboard.agent.stage import Notice, Output, Situation
from onboard.common.errors import MavdeckError
from onboard.common.files import require_writable
from onboard.notices import Severity
from onboard.samples import ImageSample, ImuSample
from onboard.slam.keyframe.library import load_gtsam
from onboard.slam.keyframe.map_file import load_map, save_map
from onboard.slam.keyframe.slam import KeyframeSlam
from onboard.slam.setup import SlamSetup
from onboard.stages._slam_stage import SlamOptions, SlamStage


class KeyframeOptions(SlamOptions):
    load_map: str | None = None
    save_map: str | None = None  # written at each disarming, and at the end of a replay
    parallel: bool = True  # map on a second thread. The poses are the same either way


class KeyframeSlamStage(SlamStage):
    name = "keyframe-slam"
    Options = KeyframeOptions
    _slam: KeyframeSlam
    _options: KeyframeOptions
    _was_armed = False

    def make(self, setup: SlamSetup, options: KeyframeOptions) -> KeyframeSlam:
        load_gtsam()
        if options.save_map:
            require_writable(Path(options.save_map).expanduser())
        stored = None
        if options.load_map:
            stored = load_map(
                Path(options.load_map).expanduser(), setup.lens, setup.imu is not None
            )
        mapper = ThreadPoolExecutor(1, "mapper") if options.parallel else None
        return KeyframeSlam(setup, stored, mapper)

    def process(self, sample: ImuSample | ImageSample, situation: Situation) -> Iterator[Output]:
        was_joined = self._slam.is_joined
        yield from super().process(sample, situation)
        if self._slam.is_joined and not was_joined:
            yield Notice(Severity.INFO, "SLAM: found its place in the map")
        has_landed, self._was_armed = self._was_armed and not situation.armed, situation.armed
        if has_landed:
            try:
                self.finish()
            except MavdeckError as error:
                yield Notice(Severity.ERROR, f"The map is not saved: {error}")

    def arming_problem(self) -> str | None:
        problem = super().arming_problem()
        if problem is None and self._options.load_map and not self._slam.is_joined:
            return "SLAM has not yet found its place in the loaded map"
        return problem

    def finish(self) -> None:
        if path := self._options.save_map:
            setup = self._setup
            save_map(
                Path(path).expanduser(), setup.lens, self._slam.places(), setup.imu is not None
            )

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"loops": self._slam.loops}


STAGE = KeyframeSlamStage
