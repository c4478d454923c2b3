"""An array of optical-mouse sensors behind lenses, like Briod et al.'s ADNS-9500."""

import math
from typing import Annotated, Literal

import msgspec
import numpy as np

from onboard.common.config import Fraction, Latency, NonNegative, Positive, Rate
from onboard.common.errors import MavdeckError
from onboard.estimation.flow_reading import rotational_flow
from onboard.geometry import rotations as rot
from onboard.geometry.flow_mount import FlowMount, looking_along
from onboard.geometry.rotations import ZERO, Vec3
from onboard.samples import FlowSample
from onboard.sim.plants import Truth
from onboard.sim.sensors import Sensor, SensorConfig, SensorSetup
from onboard.sim.sight_lines import SightLines

_DIAGONALS = ((1, 1), (-1, 1), (-1, -1), (1, -1))
_LAYOUTS: dict[int, list[Vec3]] = {
    5: [*((x, y, 0.25) for x, y in _DIAGONALS), (0, 0, 1)],
    8: [(x, y, z) for z in (1, -1) for x, y in _DIAGONALS],
}
_RAYS = ((0, 0), *_DIAGONALS)  # across the view, in thirds of it
_NEAREST_FOCUS_M = 0.1
_PASSING_S = 2.0  # how long a moving object stays in view


class SimFlowConfig(SensorConfig, kw_only=True):
    rate_hz: Rate = 25.0
    latency_s: Latency = 0.002
    count: Literal[5, 8] = 8
    # Forward, right, down; instead of `count`.
    directions: Annotated[tuple[Vec3, ...], msgspec.Meta(max_length=64)] = ()
    view_deg: Annotated[float, msgspec.Meta(gt=0, le=90)] = 10.0
    noise_rps: Positive = 0.02
    count_rad: Positive = 5e-4  # one count at 5,000 to the inch, behind a 10 mm lens
    gain_error: NonNegative = 0.01  # σ of what calibration has left
    misalignment_deg: NonNegative = 0.5  # likewise, about each axis
    dropouts: Fraction = 0.02
    moving_objects: Fraction = 0.0  # the share of the time for which each sensor sees one


class _Chip:
    def __init__(self, setup: SensorSetup, options: SimFlowConfig, direction: Vec3) -> None:
        gauss, sigma_rad = setup.random.gauss, math.radians(options.misalignment_deg)
        self.stated = FlowMount(looking_along(direction), options.noise_rps, 1 / options.rate_hz)
        askew = rot.from_euler(gauss(0, sigma_rad), gauss(0, sigma_rad), gauss(0, sigma_rad))
        self.frame = self.stated.R_body_sensor @ np.array(rot.to_matrix(askew))
        self.gain = gauss(1.0, options.gain_error)
        third = math.tan(math.radians(options.view_deg) / 3)
        rays = np.array([(third * x, third * y, 1.0) for x, y in _RAYS]) @ self.frame.T
        self.rays_body = rays / np.linalg.norm(rays, axis=1, keepdims=True)
        self.uncounted_rad = [0.0, 0.0]
        self.object_until_s = 0.0
        self.object_mps = ZERO


class FlowSensors(Sensor):
    """A reading is the mean over its period, and over the distances in its view."""

    Options = SimFlowConfig
    options: SimFlowConfig

    def __init__(self, setup: SensorSetup, options: SimFlowConfig) -> None:
        super().__init__(setup, options)
        if not all(map(any, options.directions)):
            raise MavdeckError(f"sensors.{setup.name}: a direction cannot be [0, 0, 0]")
        if options.rate_hz > setup.loop_rate_hz:  # each reading spans at least one step
            raise MavdeckError(f"sensors.{setup.name}: rate_hz cannot exceed the loop's rate")
        directions = options.directions or _LAYOUTS[options.count]
        self._chips = [_Chip(setup, options, direction) for direction in directions]
        self._frames = np.array([chip.frame for chip in self._chips])
        self._rays_body = np.array([chip.rays_body for chip in self._chips])
        self._sight = SightLines(setup.world)
        self._sight.look(0.0, np.zeros(3), self._rays_body)  # compiles
        self._before: Truth | None = None

    def calibration(self) -> tuple[FlowMount, ...]:
        return tuple(chip.stated for chip in self._chips)

    def measure(self, truth: Truth) -> list[FlowSample]:
        before, self._before = self._before, truth
        if before is None or truth.t_s - before.t_s > 1.5 / self.options.rate_hz:
            return []
        dt_s = truth.t_s - before.t_s
        turn = rot.multiply(rot.inverse(before.q_world_body), truth.q_world_body)
        rate_rps = rot.scaled(rot.to_rotation_vector(turn), 1 / dt_s)
        q = rot.integrate(before.q_world_body, rate_rps, dt_s / 2)
        way_m = rot.subtract(truth.position_world_m, before.position_world_m)
        middle_m = rot.add(before.position_world_m, way_m, 0.5)
        R_world_body = np.array(rot.to_matrix(q))
        seen = self._sight.look(truth.t_s, np.array(middle_m), self._rays_body @ R_world_body.T)
        objects_mps = np.array([self._object_mps(chip, truth.t_s, dt_s) for chip in self._chips])
        sweeps_rps = seen[:, 1:2] * (objects_mps - np.array(way_m) / dt_s)
        sweeps_rps[:, :2] += seen[:, 2:]
        flows_rps = np.einsum("si,sij->sj", sweeps_rps @ R_world_body, self._frames)[:, :2]
        flows_rps += rotational_flow(self._frames) @ rate_rps
        samples = []
        rows = zip(self._chips, seen[:, :2].tolist(), flows_rps.tolist(), strict=True)
        for index, (chip, (textured, nearness), flow_rps) in enumerate(rows):
            is_blind = self.setup.random.random() < self.options.dropouts
            if is_blind or not 0.0 < nearness < 1 / _NEAREST_FOCUS_M:
                samples.append(FlowSample(truth.t_s, index, (0.0, 0.0), 0.0))
            else:
                read_rps = self._read(chip, flow_rps, textured, dt_s)
                samples.append(FlowSample(truth.t_s, index, read_rps, textured))
        return samples

    def _object_mps(self, chip: _Chip, t_s: float, dt_s: float) -> Vec3:
        rng, share = self.setup.random, self.options.moving_objects
        if t_s >= chip.object_until_s:
            chip.object_mps = ZERO
            if share and rng.random() * (1 - share) < share * dt_s / _PASSING_S:
                chip.object_until_s = t_s + _PASSING_S
                chip.object_mps = (rng.gauss(0, 0.6), rng.gauss(0, 0.6), rng.gauss(0, 0.2))
        return chip.object_mps

    def _read(
        self, chip: _Chip, flow_rps: list[float], quality: float, dt_s: float
    ) -> tuple[float, float]:
        options, counted_rad = self.options, [0.0, 0.0]
        noise_rps = options.noise_rps / math.sqrt(quality)
        for axis, true_rps in enumerate(flow_rps):
            seen_rps = chip.gain * true_rps + self.setup.random.gauss(0, noise_rps)
            total_rad = chip.uncounted_rad[axis] + seen_rps * dt_s
            counted_rad[axis] = round(total_rad / options.count_rad) * options.count_rad
            chip.uncounted_rad[axis] = total_rad - counted_rad[axis]
        return counted_rad[0] / dt_s, counted_rad[1] / dt_s


SENSOR = FlowSensors
