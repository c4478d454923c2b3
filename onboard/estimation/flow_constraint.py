"""The translational optic-flow direction constraint, in a form that holds at zero flow and speed.

At a known distance, flow is linear in velocity (Briod's equation 7). So the Kalman update is made
for each of a ladder of distances, and once more for "the sensor saw something move", and the
results are merged by their likelihoods. Where the flow is strong, only its direction is left of
it, as in equation 10. Where it vanishes, it says that the vehicle is nearly still.

With J the Jacobian of the five quantities that a flow depends on, and γ and −Λ the gradient and the
Hessian of the merged log-likelihood by their prior mean, the posterior's first two moments are

    δx = P Jᵀ γ      P' = P − P Jᵀ Λ J P
"""

import math

import numpy as np

from onboard.common.kernels import helper, kernel
from onboard.geometry.arrays import Array

_SPREAD = 0.8  # σ of the logarithm of one sensor's distance, about the scene's typical one
_RUNG = 0.12  # in that logarithm
_RUNG_SIGMA = 0.9 * _RUNG  # wide enough for neighbours to blend without ripple
_RUNGS_EACH_WAY = 32
_OUTLIER_FLOW_RPS = 0.4  # the scale of the flow that a moving object makes


@helper()
def _invert(s: Array, inverse: Array) -> float:
    """Of a symmetric 3×3 matrix. Returns its determinant."""
    for i in range(3):
        for j in range(3):
            a, b, c, d = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
            inverse[i, j] = s[a, c] * s[b, d] - s[a, d] * s[b, c]
    determinant = s[0, 0] * inverse[0, 0] + s[0, 1] * inverse[0, 1] + s[0, 2] * inverse[0, 2]
    for i in range(3):
        for j in range(3):
            inverse[i, j] /= determinant
    return determinant


@kernel()
def likelihood_derivatives(
    flow_rps: Array,
    velocity_mps: Array,
    log_nearness: float,
    covariance: Array,
    variance: float,
    outlier_chance: float,
) -> tuple[Array, Array, float]:
    """The likelihood of one de-rotated flow by five errors, whose prior is `covariance`.

    They are: the velocity in the sensor's plane (2), the flow left over by de-rotation (2), and
    `log_nearness`. Returns the gradient and the negated Hessian of the log-likelihood,
    and the chance that the sensor saw the still scene.
    """
    gradient, curvature = np.zeros(5), np.zeros((5, 5))
    s, inverse = np.empty((3, 3)), np.empty((3, 3))
    innovation, pull, blur = np.empty(3), np.empty(3), np.ones(3)
    # Each error acts on one of the three rows: flow x, flow y, and the rung itself.
    rows, slopes = (0, 1, 0, 1, 2), np.ones(5)
    still = 0.0
    for rung in range(-_RUNGS_EACH_WAY, _RUNGS_EACH_WAY + 1):
        innovation[2] = rung * _RUNG
        nearness = math.exp(log_nearness + innovation[2])
        for i in range(2):
            slopes[i], blur[i] = -nearness, nearness * velocity_mps[i]
            innovation[i] = flow_rps[i] + blur[i]
        for i in range(3):
            for j in range(3):
                s[i, j] = _RUNG_SIGMA**2 * blur[i] * blur[j]
            s[i, i] += variance if i < 2 else _SPREAD**2
        for i in range(5):
            for j in range(5):
                s[rows[i], rows[j]] += slopes[i] * slopes[j] * covariance[i, j]
        determinant = _invert(s, inverse)
        distance = 0.0
        for i in range(3):
            pull[i] = 0.0
            for j in range(3):
                pull[i] += inverse[i, j] * innovation[j]
            distance += pull[i] * innovation[i]
        if not (distance < 80.0 and determinant > 0.0):
            continue
        weight = _RUNG * math.exp(-0.5 * distance) / math.sqrt(math.tau**3 * determinant)
        still += weight
        for i in range(5):
            gradient[i] += weight * slopes[i] * pull[rows[i]]
            for j in range(5):
                term = inverse[rows[i], rows[j]] - pull[rows[i]] * pull[rows[j]]
                curvature[i, j] += weight * slopes[i] * slopes[j] * term

    size2 = flow_rps[0] ** 2 + flow_rps[1] ** 2
    outlier = _OUTLIER_FLOW_RPS / (math.tau * (_OUTLIER_FLOW_RPS**2 + size2) ** 1.5)
    total = still + outlier * outlier_chance / (1.0 - outlier_chance) + 1e-100
    for i in range(5):
        gradient[i] /= total
    for i in range(5):
        for j in range(5):
            curvature[i, j] = curvature[i, j] / total + gradient[i] * gradient[j]
    return gradient, curvature, still / total


@kernel()
def _product(a: Array, b: Array) -> Array:
    """a × bᵀ"""
    result = np.zeros((len(a), len(b)))
    for i in range(len(a)):
        for j in range(len(b)):
            for k in range(a.shape[1]):
                result[i, j] += a[i, k] * b[j, k]
    return result


@kernel()
def sequential_update(
    covariance: Array,
    jacobians: Array,
    flows_rps: Array,
    across_mps: Array,
    log_nearness: float,
    variances: Array,
    outlier_chances: Array,
) -> tuple[Array, Array]:
    """Sensor by sensor, as in the paper. Changes `covariance`; gives the error and each trust."""
    size = len(covariance)
    error, trusts = np.zeros((1, size)), np.empty(len(jacobians))
    flow_rps, velocity_mps = np.empty(2), np.empty(2)
    for k in range(len(jacobians)):
        found = _product(error, jacobians[k])[0]
        for i in range(2):
            velocity_mps[i] = across_mps[k, i] + found[i]
            flow_rps[i] = flows_rps[k, i] - found[2 + i]
        cross = _product(covariance, jacobians[k])
        prior = _product(jacobians[k], _product(jacobians[k], covariance))
        gradient, curvature, trusts[k] = likelihood_derivatives(
            flow_rps, velocity_mps, log_nearness + found[4], prior, variances[k], outlier_chances[k]
        )
        shrink = _product(_product(cross, curvature), cross)
        for i in range(size):
            for j in range(5):
                error[0, i] += cross[i, j] * gradient[j]
            for j in range(size):
                covariance[i, j] -= shrink[i, j]
    return error[0], trusts
