"""A rendered camera, with noise, motion blur and an exposure that changes."""

import math
import random
from dataclasses import replace
from typing import Annotated

import msgspec

from onboard.common.config import NonNegative, Offset, Positive, Rate
from onboard.geometry.camera import Camera, Model, extrinsic_rotation
from onboard.geometry.rotations import ZERO
from onboard.samples import ImageSample
from onboard.sim.plants import Truth
from onboard.sim.render import Renderer, Shot
from onboard.sim.sensors import Sensor, SensorConfig, SensorSetup

Pixels = Annotated[int, msgspec.Meta(ge=16, le=4096)]

_SETTLING_S = 0.15  # of the automatic exposure


class SimCameraConfig(SensorConfig, kw_only=True):
    rate_hz: Rate = 20.0
    width: Pixels = 376
    height: Pixels = 240
    hfov_deg: Annotated[float, msgspec.Meta(gt=0, le=360)] = 80.0  # before distortion
    model: Model = "radtan"
    distortion: tuple[float, ...] = ()
    position_m: Offset = ZERO  # forward, right, down
    roll_deg: float = 0.0
    pitch_deg: float = 0.0  # -90 looks down
    yaw_deg: float = 0.0
    noise_grey: NonNegative = 2.0
    exposure_s: NonNegative = 0.004  # for motion blur
    exposure_stops: Annotated[float, msgspec.Meta(ge=0, le=10)] = 0.0  # wanders this far either way
    exposure_change_s: Positive = 2.0  # the mean time between its changes
    dark_s: tuple[tuple[float, float], ...] = ()  # from and to: the lights are off

    def camera(self) -> Camera:
        ideal = Camera.from_fov(self.width, self.height, math.radians(self.hfov_deg), self.model)
        angles_rad = map(math.radians, (self.roll_deg, self.pitch_deg, self.yaw_deg))
        return replace(
            ideal,
            distortion=self.distortion,
            R_body_camera=extrinsic_rotation(*angles_rad),
            t_body_camera_m=ideal.t_body_camera_m + self.position_m,
        )


class Shutter:
    """Decides how each image is spoilt."""

    def __init__(self, options: SimCameraConfig, rng: random.Random) -> None:
        self._options = options
        self._random = rng
        self._stops = self._wanted_stops = 0.0

    def next_shot(self, truth: Truth) -> Shot:
        options, period_s = self._options, 1 / self._options.rate_hz
        if self._random.random() < period_s / options.exposure_change_s:
            self._wanted_stops = self._random.uniform(-1, 1) * options.exposure_stops
        self._stops += (self._wanted_stops - self._stops) * -math.expm1(-period_s / _SETTLING_S)
        is_dark = any(a <= truth.t_s < b for a, b in options.dark_s)
        return Shot(
            0.0 if is_dark else 2.0**self._stops,
            options.noise_grey,
            self._random.getrandbits(30),
            options.exposure_s,
            truth.rate_body_rps,
            truth.velocity_world_mps,
        )


def warm_renderer(setup: SensorSetup, camera: Camera) -> Renderer:
    """One that is compiled already, so that the flight's first image does not stall it."""
    renderer = Renderer(setup.world, camera)
    renderer.render(
        (0.1, 0.1, -0.1), (1.0, 0.0, 0.0, 0.0), Shot(exposure_s=1.0, rate_body_rps=(0.0, 0.0, 1.0))
    )
    return renderer


class SimulatedCamera(Sensor):
    Options = SimCameraConfig

    def __init__(self, setup: SensorSetup, options: SimCameraConfig) -> None:
        super().__init__(setup, options)
        self._renderer = warm_renderer(setup, options.camera())
        self._shutter = Shutter(options, setup.random)

    def calibration(self) -> Camera:
        return self._renderer.camera

    def measure(self, truth: Truth) -> tuple[ImageSample]:
        shot = self._shutter.next_shot(truth)
        self._renderer.move_walkers(truth.t_s)
        grey = self._renderer.render(truth.position_world_m, truth.q_world_body, shot)
        return (ImageSample(truth.t_s, self.setup.name, grey),)


SENSOR = SimulatedCamera
