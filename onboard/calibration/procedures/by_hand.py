"""The accelerometer and the flow sensors' directions, found while the vehicle is turned by hand."""

import math
from collections.abc import Sequence
from pathlib import Path

from onboard.agent.stage import Situation
from onboard.calibration.flow_file import save_flow_calibration
from onboard.calibration.flow_fit import (
    AccelCalibration,
    AccelCorrection,
    DirectionCalibration,
    ViewingDirection,
)
from onboard.calibration.procedures import ProcedureStage
from onboard.common.errors import MavdeckError
from onboard.common.metronome import Metronome
from onboard.geometry.flow_mount import FlowMount
from onboard.protocol.payloads.setup import Progress
from onboard.samples import FlowSample, ImuSample

_DONE = "Done: save it"


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


class AccelerometerProcedure(ProcedureStage):
    inputs = (ImuSample,)

    def __init__(self, sensor: str) -> None:
        super().__init__(sensor)
        self._calibration = AccelCalibration()
        self._looks = Metronome(2.0)
        self._found: AccelCorrection | None = None

    def process(self, sample: ImuSample, situation: Situation) -> tuple[()]:
        self._calibration.add(sample)
        if self._looks.is_due(sample.t_s):
            self.progress = self._assess()
        return ()

    def save(self, path: Path) -> None:
        save_flow_calibration(path, self._found, {})

    def _assess(self) -> Progress:
        sensor, percent = self.progress.sensor, int(100 * self._calibration.progress())
        try:
            self._found = found = self._calibration.result()
        except MavdeckError as error:
            return Progress(sensor, percent, _sentence(str(error)))
        bias = ", ".join(f"{value:+.2f}" for value in found.bias_mps2)
        scale = ", ".join(f"{value:.3f}" for value in found.scale)
        return Progress(sensor, percent, _DONE, f"Bias {bias} m/s²; scale {scale}", True)


class FlowProcedure(ProcedureStage):
    inputs = (ImuSample, FlowSample)

    def __init__(self, sensor: str, mounts: Sequence[FlowMount]) -> None:
        super().__init__(sensor)
        self._calibrations = [DirectionCalibration(mount.window_s) for mount in mounts]
        self._looks = Metronome(0.5)
        self._found: dict[int, ViewingDirection] = {}

    def process(self, sample: ImuSample | FlowSample, situation: Situation) -> tuple[()]:
        for index, calibration in enumerate(self._calibrations):
            if isinstance(sample, ImuSample) or sample.sensor == index:
                calibration.add(sample)
        if self._looks.is_due(sample.t_s):
            self.progress = self._assess()
        return ()

    def save(self, path: Path) -> None:
        save_flow_calibration(path, None, self._found)

    def _assess(self) -> Progress:
        sensor, found = self.progress.sensor, {}
        percent = int(90 * min(calibration.progress() for calibration in self._calibrations))
        for index, calibration in enumerate(self._calibrations):
            try:
                found[index] = calibration.result()
            except MavdeckError as error:
                return Progress(sensor, percent, f"Sensor {index}: {error}")
        self._found = found
        worst_deg = math.degrees(max(direction.sigma_rad for direction in found.values()))
        return Progress(sensor, 100, _DONE, f"Each direction is known to {worst_deg:.2f}°", True)
