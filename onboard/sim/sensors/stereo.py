"""Two rendered cameras side by side that expose together. The defaults are the DelFly's."""

from dataclasses import replace
from typing import Annotated

import msgspec

from onboard.common.config import Rate, Span
from onboard.geometry.camera import StereoRig
from onboard.samples import StereoSample
from onboard.sim.plants import Truth
from onboard.sim.sensors import Sensor, SensorSetup
from onboard.sim.sensors.camera import Pixels, Shutter, SimCameraConfig, warm_renderer


class SimStereoConfig(SimCameraConfig, kw_only=True):
    rate_hz: Rate = 10.0
    width: Pixels = 128
    height: Pixels = 96
    hfov_deg: Annotated[float, msgspec.Meta(gt=0, le=360)] = 60.0
    baseline_m: Span = 0.06  # `position_m` lies midway


class SimulatedStereo(Sensor):
    Options = SimStereoConfig

    def __init__(self, setup: SensorSetup, options: SimStereoConfig) -> None:
        super().__init__(setup, options)
        middle = options.camera()
        half_m = middle.R_body_camera[:, 0] * options.baseline_m / 2
        self._left, self._right = (
            warm_renderer(setup, replace(middle, t_body_camera_m=middle.t_body_camera_m + shift_m))
            for shift_m in (-half_m, half_m)
        )
        self._shutter = Shutter(options, setup.random)

    def calibration(self) -> StereoRig:
        return StereoRig(self._left.camera, self._right.camera)

    def measure(self, truth: Truth) -> tuple[StereoSample]:
        shot = self._shutter.next_shot(truth)
        self._left.move_walkers(truth.t_s)
        self._right.move_walkers(truth.t_s)
        left = self._left.render(truth.position_world_m, truth.q_world_body, shot)
        shot.noise_seed += 1
        right = self._right.render(truth.position_world_m, truth.q_world_body, shot)
        return (StereoSample(truth.t_s, self.setup.name, left, right),)


SENSOR = SimulatedStereo
