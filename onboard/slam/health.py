"""How far an estimate can be trusted, by the same rules for each estimator."""

import numpy as np

from onboard.geometry.arrays import Array
from onboard.slam.estimate import TrackingState
from onboard.slam.inertial import SHIFT, VELOCITY, Motion

MIN_FEATURES = 10
YOUNG_IMAGES = 25  # a camera alone makes a map this young again, rather than look for it
RETRY_S = 0.3  # with neither vision nor an IMU, the map is then left to relocalisation
RESTART_S = 3.0  # without vision, an IMU has then drifted too far to build on

_ENOUGH_FEATURES = 18
_COAST_S = 1.0
_FAST_TURN_RPS = 1.2
# Errors of calibration and of patches last, where the estimators take them for independent.
_OPTIMISM = 2.0
_FALSE_BASELINE_S = 0.1  # for each rad/s
_WEAK_MPS, _LOST_MPS = 0.2, 0.6


def sigmas(motion: Motion, covariance: Array) -> tuple[float, float, float]:
    """Of position, yaw and velocity."""
    jacobian = motion.additive_jacobian()
    plain = np.abs(np.einsum("ij,jk,ik->i", jacobian, covariance, jacobian))
    position, yaw = _OPTIMISM * np.sqrt([plain[SHIFT].sum(), plain[2]])
    return float(position), float(yaw), float(np.sqrt(plain[VELOCITY].sum()))


def false_baseline(turn_rps: float) -> float:
    """What a rolling shutter can feign in such a turn, over the scene's distance."""
    return _FALSE_BASELINE_S * turn_rps


def inertial_state(
    matched: int, mature: int, blind_s: float, has_imu: bool, sigma_mps: float
) -> TrackingState:
    is_adrift = not sigma_mps < _LOST_MPS and mature < MIN_FEATURES
    if blind_s > (_COAST_S if has_imu else 0.0) or is_adrift:
        return TrackingState.LOST
    is_sound = has_imu and matched >= _ENOUGH_FEATURES and sigma_mps < _WEAK_MPS
    return TrackingState.TRACKING if is_sound else TrackingState.WEAK


def visual_state(matched: int, mature: int, turn_rps: float) -> TrackingState:
    """Features of unknown depth hold the attitude, but not the position. In a fast turn, blur
    and a rolling shutter pass for parallax."""
    if matched < MIN_FEATURES:
        return TrackingState.LOST
    is_sound = mature >= _ENOUGH_FEATURES and turn_rps < _FAST_TURN_RPS
    return TrackingState.TRACKING if is_sound else TrackingState.WEAK
