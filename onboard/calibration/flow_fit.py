"""Calibrations made while the vehicle is turned by hand. Each takes samples as they come."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from onboard.common.errors import MavdeckError
from onboard.estimation.gyro_history import GyroHistory
from onboard.geometry import rotations as rot
from onboard.geometry.arrays import Array
from onboard.geometry.rotations import GRAVITY_MPS2, ZERO, Vec3
from onboard.samples import FlowSample, ImuSample

_MAX_SAMPLES = 20_000
_MIN_SAMPLES = 100
_MAX_SAMPLE_GAP_S = 0.2
_MIN_TURN_RPS = 0.3  # RMS, about the axis that was turned least
_MAX_SIGMA_RAD = math.radians(0.7)
_MAX_GAIN_RATIO = 1.25  # between a sensor's two axes
_BLOCKS = 10

_STILL_S = 0.5
_MAX_STILL_RATE_RPS = 0.2  # above any gyro's bias
_MAX_STILL_CHANGE_MPS2 = 0.08
_SAME_POSE_COSINE = math.cos(math.radians(15))
_MIN_POSE_SPREAD = 0.45  # the least singular value of the fit; the six faces give 1.41


@dataclass(frozen=True)
class ViewingDirection:
    R_body_sensor: Array
    gain: float
    sigma_rad: float


class DirectionCalibration:
    """Of one flow sensor.

    Turning alone makes a flow of (−y·ω, x·ω), where x and y are the sensor's axes in the body's
    frame, so a robust regression of flow on the gyro gives both. Turn the vehicle about its own
    centre, far from what it sees: swinging it at arm's length looks like another direction.
    """

    def __init__(self, window_s: float = 0.0) -> None:
        self._window_s = window_s
        self._gyro = GyroHistory()
        self._rows: deque[tuple[float, ...]] = deque(maxlen=_MAX_SAMPLES)

    def add(self, sample: ImuSample | FlowSample) -> None:
        if isinstance(sample, ImuSample):
            self._gyro.add(sample.t_s, sample.gyro_body_rps)
        elif sample.quality > 0.0 and abs(sample.t_s - self._gyro.t_s) < _MAX_SAMPLE_GAP_S:
            rate_rps = self._gyro.mean_rps(sample.t_s - self._window_s, sample.t_s)
            row = (*rate_rps, 1.0, *sample.flow_rps)
            if math.isfinite(sum(row)):
                self._rows.append(row)

    def progress(self) -> float:
        """From 0 to 1, as the vehicle has been turned enough about every axis."""
        if len(self._rows) < 4:
            return 0.0
        least = np.linalg.eigvalsh(np.cov(np.array(self._rows)[:, :3].T))[0]
        turned = math.sqrt(max(least, 0.0)) / _MIN_TURN_RPS
        return min(turned, len(self._rows) / _MIN_SAMPLES, 1.0)

    def result(self) -> ViewingDirection:
        if not self._rows:
            raise MavdeckError("it gave no usable flow: show it a lit, textured scene")
        if self.progress() < 1.0:
            raise MavdeckError("turn the vehicle more briskly, about all three axes")
        rows = np.array(self._rows)
        frame, gains = _fit_frame(rows)
        # A hand's sway is no white noise, so the error comes from leaving out whole stretches.
        blocks = np.arange(len(rows)) * _BLOCKS // len(rows)
        looks = np.array([_fit_frame(rows[blocks != k])[0][:, 2] for k in range(_BLOCKS)])
        sigma_rad = math.sqrt((_BLOCKS - 1) * looks.var(axis=0).sum())
        if gains[0] >= _MAX_GAIN_RATIO * gains[1]:
            raise MavdeckError("its flow does not follow the gyro on both of its axes")
        if sigma_rad > _MAX_SIGMA_RAD:
            raise MavdeckError(
                f"its direction is known only to {math.degrees(sigma_rad):.1f}°: turn the vehicle "
                "for longer, about its own centre and farther from walls"
            )
        return ViewingDirection(frame, float(gains.mean()), sigma_rad)


def _fit_frame(rows: Array) -> tuple[Array, Array]:
    """The nearest rotation to the regression, and the gains along its principal axes."""
    rates, flows, weights = rows[:, :4], rows[:, 4:], np.ones((len(rows), 1))
    for _ in range(6):
        slopes = np.linalg.lstsq(rates * weights, flows * weights)[0]
        misses = np.linalg.norm(flows - rates @ slopes, axis=1, keepdims=True)
        weights = 1.0 / np.hypot(1.0, misses / (2.0 * np.median(misses) + 1e-9))
    left, gains, right = np.linalg.svd(np.column_stack([slopes[:3, 1], -slopes[:3, 0]]), False)
    x, y = (left @ right).T
    return np.column_stack([x, y, np.cross(x, y)]), gains


@dataclass(frozen=True)
class AccelCorrection:
    """A reading is `scale` times the true force, plus `bias_mps2`."""

    bias_mps2: Vec3 = ZERO
    scale: Vec3 = (1.0, 1.0, 1.0)

    def applied(self, imu: ImuSample) -> ImuSample:
        (x, y, z), (kx, ky, kz) = rot.subtract(imu.accel_body_mps2, self.bias_mps2), self.scale
        return ImuSample(imu.t_s, imu.gyro_body_rps, (x / kx, y / ky, z / kz))


class AccelCalibration:
    """At rest the force is 1 g, so still poses lie on an ellipsoid. They need not be square."""

    def __init__(self) -> None:
        self._window: list[ImuSample] = []
        self._poses: list[tuple[Array, int]] = []  # the sum of a pose's windows, and their count

    def add(self, imu: ImuSample) -> None:
        if self._window and not 0.0 < imu.t_s - self._window[-1].t_s < _MAX_SAMPLE_GAP_S:
            self._window = []
        self._window.append(imu)
        if imu.t_s - self._window[0].t_s < _STILL_S:
            return
        samples, self._window = self._window, []
        accel = np.array([s.accel_body_mps2 for s in samples])
        thirds = np.array([part.mean(axis=0) for part in np.array_split(accel, 3)])
        rate_rps = np.linalg.norm([s.gyro_body_rps for s in samples], axis=1).mean()
        if rate_rps < _MAX_STILL_RATE_RPS and np.ptp(thirds, axis=0).max() < _MAX_STILL_CHANGE_MPS2:
            self._note_pose(accel.mean(axis=0))

    def progress(self) -> float:
        """From 0 to 1, as the poses come to determine all six unknowns."""
        if len(self._poses) < 6:
            return len(self._poses) / 7
        spread = np.linalg.svd(self._terms(), compute_uv=False)[-1]
        return float(min(6 / 7 + spread / _MIN_POSE_SPREAD / 7, 1.0))

    def result(self) -> AccelCorrection:
        if self.progress() < 1.0:
            raise MavdeckError(
                f"rest the vehicle on each of its six sides for 2 s ({len(self._poses)} poses seen)"
            )
        terms = self._terms()
        solution = np.linalg.lstsq(terms, np.ones(len(terms)))[0]
        squares, linear = solution[:3], solution[3:]
        centre = -0.5 * linear / squares
        scale2 = (1.0 + squares @ centre**2) / squares
        if not (np.abs(centre).max() < 0.3 and np.abs(scale2 - 1.0).max() < 0.4):
            raise MavdeckError("the readings at rest are far from 1 g: are they in m/s²?")
        return AccelCorrection(
            tuple((centre * GRAVITY_MPS2).tolist()), tuple(np.sqrt(scale2).tolist())
        )

    def _note_pose(self, force_mps2: Array) -> None:
        size_mps2 = np.linalg.norm(force_mps2)
        for index, (total, count) in enumerate(self._poses):
            cosine = total @ force_mps2 / max(np.linalg.norm(total) * size_mps2, 1e-9)
            if cosine > _SAME_POSE_COSINE:
                if cosine > 0.9999:  # a mean over different tilts would be short of 1 g
                    self._poses[index] = (total + force_mps2, count + 1)
                return
        if size_mps2 > 0.0:
            self._poses.append((force_mps2, 1))

    def _terms(self) -> Array:
        means_g = np.array([total / count for total, count in self._poses]) / GRAVITY_MPS2
        return np.hstack([means_g**2, means_g])
