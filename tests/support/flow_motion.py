"""A path given as a function of time, and the IMU samples and flows that it makes."""

import numpy as np
from scipy.spatial.transform import Rotation

from onboard.estimation.flow_direction import FlowDirectionFilter
from onboard.estimation.flow_reading import FlowReading, rotational_flow
from onboard.estimation.imu_noise import ImuNoise
from onboard.estimation.state import Pose
from onboard.geometry.flow_mount import FlowMount, looking_along
from onboard.geometry.rotations import GRAVITY_MPS2, ZERO
from onboard.samples import ImuSample

CUBE = [(x, y, z) for x in (1, -1) for y in (1, -1) for z in (1, -1)]
HOME = Pose(ZERO, 0.0)
NOISE = ImuNoise(1e-3, 0.01, 5e-5, 3e-3)


def weaving(t):
    """It rests for a second."""
    fade = np.clip(t - 1, 0, 2) / 2
    fade = fade**3 * (10 - 15 * fade + 6 * fade**2)
    places = np.transpose([np.sin(1.1 * t), 0.7 * np.sin(1.7 * t + 1), 0.3 * np.sin(2.9 * t)])
    angles = np.transpose([0.2 * np.sin(2 * t), 0.2 * np.cos(1.3 * t), np.sin(0.5 * t)])
    return places * fade[:, None], angles * fade[:, None]


def straight(t):
    """From rest to 0.8 m/s in the third and fourth second."""
    north = np.cumsum(np.clip(t - 2, 0, 2) * 0.4) * (t[1] - t[0])
    return np.outer(north, (1, 0, 0)), np.zeros((len(t), 3))


class Motion:
    def __init__(self, path, seconds, rate_hz=100):
        self.t = np.arange(0, seconds, 1 / rate_hz)
        self.places, angles = path(self.t)
        self.attitudes = Rotation.from_euler("xyz", angles)
        velocity = np.gradient(self.places, self.t, axis=0)
        accel = np.gradient(velocity, self.t, axis=0)
        self.velocity = self.attitudes.inv().apply(velocity)
        self.force = self.attitudes.inv().apply(accel - (0, 0, GRAVITY_MPS2))
        turns = (self.attitudes[:-2].inv() * self.attitudes[2:]).as_rotvec() * rate_hz / 2
        self.rate = np.vstack([turns[0], turns, turns[-1]])

    def imu(self, k, error=np.zeros(6)):  # noqa: B008
        gyro, accel = self.rate[k] + error[:3], self.force[k] + error[3:]
        return ImuSample(float(self.t[k]), tuple(gyro.tolist()), tuple(accel.tolist()))

    def follow(self, ekf=None, directions=CUBE, bias=(0,) * 6, start=0, spoil=None, noise=0.02):
        """Returns the filter, the size of its velocity's error at each flow, and the verdicts.

        `spoil(t, sensor)` gives a flow to add.
        """
        rng, errors, verdicts = np.random.default_rng(0), [], []
        mounts = [FlowMount(looking_along(direction)) for direction in directions]
        ekf = ekf or FlowDirectionFilter(self.imu(start, np.array(bias)), HOME, NOISE)
        for k in range(start + 1, len(self.t) - 2):
            ekf.propagate(self.imu(k, bias + rng.normal(0, [0.005] * 3 + [0.05] * 3)))
            if k % 4:
                continue
            readings = []
            for index, mount in enumerate(mounts):
                frame = mount.R_body_sensor
                flow = rotational_flow(frame) @ self.rate[k] + rng.normal(0, noise, 2)
                flow -= self.velocity[k] @ frame[:, :2] / (rng.uniform(0.7, 1.3) * (1 + index % 4))
                flow += spoil(self.t[k], index) if spoil else 0.0
                readings.append(FlowReading(self.t[k], index, mount, flow))
            verdicts.append(ekf.update(readings))
            estimate = ekf.velocity_world_mps @ ekf.R_world_body
            errors.append(np.linalg.norm(estimate - self.velocity[k]))
        return ekf, np.array(errors), verdicts


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
