"""Visual-inertial initialisation: scale and gravity for a map begun by the camera alone."""

from copy import copy
from dataclasses import replace
from itertools import pairwise

import numpy as np

from onboard.geometry.arrays import Array
from onboard.slam import poses
from onboard.slam.inertial import GRAVITY, SIZE, Motion
from onboard.slam.keyframe import gauge_fixing
from onboard.slam.keyframe.bundle import Bundle, Prior
from onboard.slam.keyframe.imu_factor import ImuFactor

_MIN_SPAN_S = 1.2
_SCALE_SIGMAS = ((0.0, 2.0, 6.0), (0.015, 0.04, 0.1))  # what will do, by the seconds waited
_MAX_ACCEL_BIAS_MPS2 = 0.6
_FIRST_FRAME = np.repeat([0.3, np.inf, np.inf, 3.0, 0.15, 0.1], [2, 1, 3, 3, 3, 3])
_LAST_FRAME = np.repeat([np.inf, gauge_fixing.HELD, np.inf], [2, 4, 9])


def initialise(visual: Bundle, T_world_camera: Array, waited_s: float) -> Bundle | None:
    """A metric copy that ends at this place and heading, once the motion has shown the scale."""
    factors = [
        frame.imu_factor
        for frame in visual.frames[1:]
        if frame.imu_factor and frame.imu_factor.span
    ]
    if (
        len(factors) < len(visual.frames) - 1
        or sum(factor.dt_s for factor in factors) < _MIN_SPAN_S
    ):
        return None
    frames = [replace(frame, picture=copy(frame.picture)) for frame in visual.frames]
    bodies = visual.cameras() @ visual.lens.T_camera_body
    bias = _gyro_bias(bodies, factors)
    velocities, gravity, scale = _linear_fit(visual.cameras(), bodies, factors, bias)
    if scale <= 0 or abs(np.linalg.norm(gravity) / GRAVITY[2] - 1) > 0.15:
        return None
    for frame, velocity in zip(frames, velocities, strict=True):
        frame.motion = Motion(frame.motion.T, velocity, bias)
    bundle = Bundle(visual.lens, frames, visual.prior, visual.marks.copy(), is_inertial=True)
    gauge_fixing.transform(bundle, poses.pose(poses.levelled(gravity), np.zeros(3)), scale)
    _fix_gauge(bundle)
    if not _is_settled(bundle, bundle.adjust(12).hessian, np.interp(waited_s, *_SCALE_SIGMAS)):
        return None
    gauge_fixing.transform(bundle, gauge_fixing.heading_for(frames[-1].motion.T, T_world_camera))
    _fix_gauge(bundle)
    return bundle


def _fix_gauge(bundle: Bundle) -> None:
    """Place and heading are held where poses begin, so a better scale does not move the start."""
    at = [frame.motion for frame in bundle.frames]
    at[0] = replace(at[0], bias=np.concatenate([np.zeros(3), at[0].bias[3:]]))
    hessian = np.zeros((SIZE * len(at),) * 2)
    hessian[:SIZE, :SIZE] = gauge_fixing.prior_on(at[0], _FIRST_FRAME).hessian
    hessian[-SIZE:, -SIZE:] = gauge_fixing.prior_on(at[-1], _LAST_FRAME).hessian
    bundle.prior = Prior(at, hessian, np.zeros(len(hessian)))


def _gyro_bias(bodies: Array, factors: list[ImuFactor]) -> Array:
    bias, dt_s = np.zeros(6), np.array([factor.dt_s for factor in factors])
    for _ in range(3):
        errors = [
            poses.log(factor.increments(bias)[0].T @ a[:3, :3].T @ b[:3, :3])
            for factor, (a, b) in zip(factors, pairwise(bodies), strict=True)
        ]
        bias = bias - np.concatenate([np.zeros(3), dt_s @ np.array(errors) / (dt_s @ dt_s)])
    return bias


def _linear_fit(
    cameras: Array, bodies: Array, factors: list[ImuFactor], bias: Array
) -> tuple[Array, Array, float]:
    """Velocities, gravity and scale. Each row is in m/s."""
    count, eye = len(cameras), np.eye(3)
    A, b = np.zeros((count - 1, 6, 3 * count + 4)), np.zeros((count - 1, 6))
    steps = np.diff(cameras[:, :3, 3], axis=0)
    swings = np.diff(bodies[:, :3, 3], axis=0) - steps  # of the lever arm, which is in metres
    for k, factor in enumerate(factors):
        _, gained, travelled = factor.increments(bias)
        R, dt_s = bodies[k, :3, :3], factor.dt_s
        A[k, :3, 3 * k : 3 * k + 3], A[k, :3, -4:-1] = -eye, -eye * dt_s / 2
        A[k, :3, -1], b[k, :3] = steps[k] / dt_s, (R @ travelled - swings[k]) / dt_s
        A[k, 3:, 3 * k : 3 * k + 6], A[k, 3:, -4:-1] = np.hstack([-eye, eye]), -eye * dt_s
        b[k, 3:] = R @ gained
    x = np.linalg.lstsq(A.reshape(-1, A.shape[2]), b.ravel())[0]
    return x[:-4].reshape(-1, 3), x[-4:-1], float(x[-1])


def _is_settled(bundle: Bundle, hessian: Array, scale_sigma: float) -> bool:
    return bool(
        0 < gauge_fixing.scale_covariance(bundle, hessian)[0] < scale_sigma**2
        and np.linalg.norm(bundle.frames[-1].motion.bias[:3]) < _MAX_ACCEL_BIAS_MPS2
        and (bundle.chi2(bundle.observations()) < 6.0).mean() > 0.85
    )
