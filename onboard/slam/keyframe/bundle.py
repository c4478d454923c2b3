"""Bundle adjustment of a few frames, with the landmarks eliminated by Schur's complement.

The unknowns x that remain are each frame's error, and last the shutter's readout time. The cost
sums the reprojection errors under a Cauchy loss, the IMU factors and the priors. H_ρρ is diagonal:

    (H_xx − H_xρ H_ρρ⁻¹ H_ρx) δx = −(g_x − H_xρ H_ρρ⁻¹ g_ρ)      δρ = −H_ρρ⁻¹ (g_ρ + H_ρx δx)
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from onboard.common.kernels import kernel
from onboard.geometry.arrays import Array
from onboard.slam.inertial import SIZE, Motion
from onboard.slam.keyframe.imu_factor import ImuFactor
from onboard.slam.landmarks import Residuals, no_landmarks, residuals
from onboard.slam.lens import READOUT_SIGMA_S, Lens
from onboard.slam.picture import Picture

_CAUCHY_CHI2 = 5.0
_SETTLED = 2.0  # of the cost
_FLOOR = 1e-3  # of information, so that a frame which nothing holds stays where it is


@dataclass(eq=False)
class BundleFrame:
    """An image in the bundle, with its state and its observations."""

    picture: Picture
    motion: Motion
    seen: Array  # OBSERVATION, of landmarks that other frames host
    imu_factor: ImuFactor | None = None  # from the frame before
    is_key: bool = True  # else it gives way to the next


class Prior(NamedTuple):
    """The marginalisation prior on the first frames: what is left of all that has gone."""

    at: list[Motion]
    hessian: Array
    gradient: Array
    readout_s: float | None = None  # with it, the last row is the readout time's


class NormalEquations(NamedTuple):
    """The normal equations for the frames alone, and what finds the depths from their step."""

    cost: float
    hessian: Array
    gradient: Array
    coupling: Array  # landmarks by pose errors, and by the readout time
    rho_hessian: Array
    rho_gradient: Array


class BundleObservations(NamedTuple):
    """All the frames' observations, as columns."""

    observer: Array
    which: Array
    pixels: Array
    sigmas_px: Array


@dataclass
class Bundle:
    """Frames, landmarks and a prior, and their joint least-squares adjustment."""

    lens: Lens
    frames: list[BundleFrame]
    prior: Prior
    marks: Array = field(default_factory=no_landmarks)  # in the order of their ids
    is_inertial: bool = False

    @property
    def size(self) -> int:
        """Of one frame's error."""
        return SIZE if self.is_inertial else 6

    def cameras(self) -> Array:
        return np.array([frame.motion.T for frame in self.frames])

    def observations(self) -> BundleObservations:
        rows = np.concatenate([frame.seen for frame in self.frames])
        observer = np.repeat(np.arange(len(self.frames)), [len(f.seen) for f in self.frames])
        which = np.searchsorted(self.marks["id"], rows["id"])
        return BundleObservations(observer, which, rows["pixel"].copy(), rows["sigma_px"].copy())

    def chi2(self, seen: BundleObservations) -> Array:
        return (self._residuals(seen).px ** 2).sum(axis=1) / seen.sigmas_px**2

    def adjust(self, steps: int) -> NormalEquations:
        """Gauss-Newton. A change of scale first raises the cost, so one worse step is let pass."""
        seen, reach, misses = self.observations(), 1.0, 0
        best = normal = self.linearise(seen)
        kept = self._values()
        for _ in range(steps):
            self._step(normal, reach)
            normal = self.linearise(seen)
            gain = best.cost - normal.cost
            if gain >= 0:
                best, kept, misses = normal, self._values(), 0
            elif (misses := misses + 1) == 2:
                self._restore(*kept)
                normal, reach, misses = best, reach / 3, 0
            if abs(gain) < _SETTLED:
                break
        self._restore(*kept)
        self.marks["sigma"] = best.rho_hessian**-0.5
        return best

    def linearise(self, seen: BundleObservations, only: Array | None = None) -> NormalEquations:
        """With `only`, a mask of landmarks, just those and the first IMU factor are taken in."""
        marks, count, size = self.marks, len(self.frames), self.size
        width = 6 * count + 1
        visual, pull, coupling = (
            np.zeros((width, width)),
            np.zeros(width),
            np.zeros((len(marks), width)),
        )
        rho_hessian, rho_gradient = np.zeros(len(marks)), np.zeros(len(marks))
        cost = _accumulate(
            *self._residuals(seen), seen.sigmas_px, seen.observer, marks["host"][seen.which],
            seen.which, visual, pull, coupling, rho_hessian, rho_gradient,
        )  # fmt: skip
        weights, offsets = marks["prior_sigma"] ** -2.0, marks["rho"] - marks["prior_rho"]
        rho_hessian += weights
        rho_gradient += weights * offsets
        cost += weights @ offsets**2
        used = slice(None) if only is None else only
        scaled = coupling[used] / rho_hessian[used, None]
        hessian, gradient = np.zeros((count * size + 1,) * 2), np.zeros(count * size + 1)
        rows = self._visual_rows()
        hessian[rows[:, None], rows] = visual - scaled.T @ coupling[used]
        gradient[rows] = pull - rho_gradient[used] @ scaled
        cost += self._add_prior(hessian, gradient)
        if self.is_inertial:
            cost += self._add_imu_factors(hessian, gradient, count if only is None else 2)
        return NormalEquations(cost, hessian, gradient, coupling, rho_hessian, rho_gradient)

    def _residuals(self, seen: BundleObservations) -> Residuals:
        twists = np.array([frame.picture.twist for frame in self.frames])
        return residuals(self.lens, self.cameras(), twists, self.marks, *seen[:3])

    def _visual_rows(self) -> Array:
        rows = np.arange(len(self.frames) * self.size + 1)
        return rows[rows % self.size < 6]

    def _values(self) -> tuple[list[Motion], Array, Lens]:
        return [frame.motion for frame in self.frames], self.marks["rho"].copy(), self.lens

    def _restore(self, motions: list[Motion], rho: Array, lens: Lens) -> None:
        self.marks["rho"], self.lens = rho, lens
        for frame, motion in zip(self.frames, motions, strict=True):
            frame.motion = motion

    def _add_prior(self, hessian: Array, gradient: Array) -> float:
        at, prior_hessian, prior_gradient, at_readout_s = self.prior
        pairs, readout_s = zip(self.frames, at, strict=False), self.lens.readout_s
        offset = np.concatenate(
            [frame.motion.local_coordinates(m)[: self.size] for frame, m in pairs]
        )
        rows, cost = np.arange(len(offset)), 0.0
        if at_readout_s is None:
            hessian[-1, -1] += READOUT_SIGMA_S**-2
            gradient[-1] += readout_s / READOUT_SIGMA_S**2
            cost = (readout_s / READOUT_SIGMA_S) ** 2
        else:
            rows, offset = np.append(rows, -1), np.append(offset, readout_s - at_readout_s)
        pull = prior_hessian @ offset
        hessian[rows[:, None], rows] += prior_hessian
        gradient[rows] += prior_gradient + pull
        return cost + float(offset @ (2 * prior_gradient + pull))

    def _add_imu_factors(self, hessian: Array, gradient: Array, end: int) -> float:
        cost = 0.0
        for k in range(1, end):
            before, frame = self.frames[k - 1 : k + 1]
            assert frame.imu_factor
            rows = frame.imu_factor.rows(before.motion, frame.motion, self.lens.T_camera_body)
            normal, both = rows.T @ rows, slice((k - 1) * SIZE, (k + 1) * SIZE)
            hessian[both, both] += normal[:-1, :-1]
            gradient[both] += normal[-1, :-1]
            cost += normal[-1, -1]
        return cost

    def _step(self, normal: NormalEquations, reach: float) -> None:
        step = -solve(normal.hessian, normal.gradient)
        for frame, error in zip(self.frames, step[:-1].reshape(-1, self.size), strict=True):
            frame.motion = frame.motion.retract(reach * error)
        self.lens = self.lens.with_readout(self.lens.readout_s + reach * step[-1])
        pull = normal.rho_gradient + normal.coupling @ step[self._visual_rows()]
        self.marks["rho"] -= reach * pull / normal.rho_hessian


def solve(hessian: Array, right: Array) -> Array:
    damped = hessian + np.diag(_FLOOR + 1e-12 * hessian.diagonal())
    try:
        return cho_solve(cho_factor(damped, check_finite=False), right, check_finite=False)
    except LinAlgError:  # rounding has left a direction with less than no information
        values, vectors = np.linalg.eigh(damped)
        return (vectors / np.maximum(np.abs(values), _FLOOR)) @ (vectors.T @ right)


@kernel()
def _accumulate(
    px: Array, jacobian_host: Array, jacobian_rho: Array, jacobian_readout: Array, sigmas_px: Array,
    observers: Array, hosts: Array, which: Array,
    hessian: Array, gradient: Array, coupling: Array, rho_hessian: Array, rho_gradient: Array,
) -> float:  # fmt: skip
    """Adds to the last five. Returns the cost."""
    cost, last = 0.0, len(gradient) - 1
    for n in range(len(px)):
        ratio = 1 + (px[n, 0] ** 2 + px[n, 1] ** 2) / sigmas_px[n] ** 2 / _CAUCHY_CHI2
        cost += _CAUCHY_CHI2 * np.log(ratio)
        weight = 1 / (sigmas_px[n] ** 2 * ratio)
        h, o, m = 6 * hosts[n], 6 * observers[n], which[n]
        for axis in range(2):
            error, depth, skew = px[n, axis], jacobian_rho[n, axis], jacobian_readout[n, axis]
            hessian[last, last] += weight * skew * skew
            gradient[last] += weight * skew * error
            coupling[m, last] += weight * skew * depth
            rho_hessian[m] += weight * depth * depth
            rho_gradient[m] += weight * depth * error
            for i in range(6):
                slope = weight * jacobian_host[n, axis, i]
                gradient[h + i] += slope * error
                gradient[o + i] -= slope * error
                coupling[m, h + i] += slope * depth
                coupling[m, o + i] -= slope * depth
                hessian[last, h + i] += slope * skew
                hessian[last, o + i] -= slope * skew
                for j in range(6):
                    product = slope * jacobian_host[n, axis, j]
                    hessian[h + i, h + j] += product
                    hessian[o + i, o + j] += product
                    hessian[h + i, o + j] -= product
                    hessian[o + i, h + j] -= product
    for i in range(last):
        hessian[i, last] = hessian[last, i]
    return cost
