"""A simulated vehicle that is turned and rested by hand, as for its calibration."""

import math
import random
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.spatial.transform import Rotation

from onboard.calibration.flow_fit import DirectionCalibration
from onboard.common.errors import MavdeckError
from onboard.geometry import rotations as rot
from onboard.geometry.arrays import Array
from onboard.geometry.rotations import GRAVITY_MPS2
from onboard.samples import FlowSample, ImuSample
from onboard.sim.generators import clutter
from onboard.sim.plants import Truth
from onboard.sim.sensor_suite import SensorSuite
from onboard.sim.sensors import SensorSetup
from onboard.sim.sensors.flow import FlowSensors, SimFlowConfig
from onboard.sim.sensors.imu import Imu, ImuConfig

RATE_HZ = 200


def turned_by_hand(
    seed: int, seconds: float = 30.0, lever_m: float = 0.02
) -> tuple[list[Array], list[ImuSample | FlowSample]]:
    """The sensors' true frames, and the samples. The hand sways, and pivots `lever_m` away."""
    rng, times_s = np.random.default_rng(seed), np.arange(0, seconds, 1 / RATE_HZ)

    def waves(size: float) -> Array:
        hz, phases = rng.uniform(0.2, 0.9, (3, 3, 1)), rng.uniform(0, math.tau, (3, 3, 1))
        return size * np.sin(math.tau * hz * times_s + phases).sum(axis=0).T

    world = clutter.generate(clutter.Options(), random.Random(seed))
    attitudes = Rotation.from_euler("xyz", waves(0.4))
    lever = lever_m * Rotation.random(rng=rng).apply((1, 0, 0))
    places_m = waves(0.02) + attitudes.apply(lever) + (world.start.north, world.start.east, -1.3)
    rates_rps = (attitudes[:-2].inv() * attitudes[2:]).as_rotvec() * RATE_HZ / 2
    setup = SensorSetup("hand", world, RATE_HZ, random.Random(seed))
    directions = tuple(map(tuple, rng.normal(size=(5, 3)).tolist()))
    flow = FlowSensors(setup, SimFlowConfig(directions=directions, misalignment_deg=0.0))
    suite = SensorSuite([Imu(setup, ImuConfig(gyro_bias_rps=0.03, gyro_range_rps=8.7)), flow])
    quaternions = attitudes.as_quat(scalar_first=True)[1:].tolist()
    samples = []
    for t_s, place_m, q, rate in zip(
        times_s.tolist(), places_m[1:].tolist(), quaternions, rates_rps.tolist(), strict=False
    ):
        samples += suite.read(Truth(t_s, tuple(place_m), tuple(q), rate_body_rps=tuple(rate)))
    return [mount.R_body_sensor for mount in flow.calibration()], samples


def direction_errors_deg(seed: int, **hand: float) -> list[float]:
    """NaN for a sensor whose calibration was refused."""
    frames, samples = turned_by_hand(seed, **hand)
    errors_deg = []
    for index, frame in enumerate(frames):
        calibration = DirectionCalibration(0.04)
        for sample in samples:
            if getattr(sample, "sensor", index) == index:
                calibration.add(sample)
        try:
            cosine = calibration.result().R_body_sensor[:, 2] @ frame[:, 2]
            errors_deg.append(math.degrees(math.acos(min(cosine, 1.0))))
        except MavdeckError:
            errors_deg.append(math.nan)
    return errors_deg


def rested_on_six_sides(seed: int, bias_mps2: Array, scale: Array) -> Iterator[ImuSample]:
    """2 s on each, some 10° askew, with 1 s of turning between."""
    rng = np.random.default_rng(seed)
    ups = np.vstack([np.eye(3), -np.eye(3), (1, 0, 0)]) + rng.normal(0, 0.12, (7, 3))
    for side, (up, next_up) in enumerate(pairwise(ups)):
        for k in range(3 * RATE_HZ):
            share = max(k / RATE_HZ - 2.0, 0.0)
            force = up + share * (next_up - up)
            force *= GRAVITY_MPS2 / np.linalg.norm(force)
            read = scale * force + bias_mps2 + rng.normal(0, 0.03, 3)
            gyro = (1.5, 0.0, 0.0) if share else rot.ZERO
            yield ImuSample(3 * side + k / RATE_HZ, gyro, tuple(read.tolist()))
