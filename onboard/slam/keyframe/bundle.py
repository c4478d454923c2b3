"""Bundle adjustment of a few frames, with the landmarks eliminated by Schur's complement."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from onboard.geometry.arrays import Array
from onboard.slam.inertial import SIZE, Motion
from onboard.slam.keyframe.imu_link import ImuLink
from onboard.slam.landmarks import no_landmarks, residuals
from onboard.slam.lens import Lens
from onboard.slam.picture import Picture

_CAUCHY_CHI2 = 5.0
_SETTLED = 2.0  # of the cost
_FLOOR = 1e-3  # of information, so that a frame which nothing holds stays where it is


@dataclass(eq=False)
class Frame:
    picture: Picture
    motion: Motion
    seen: Array  # SIGHTING, of landmarks that other frames host
    link: ImuLink | None = None  # from the frame before
    is_key: bool = True  # else it gives way to the next


class Prior(NamedTuple):
    """On the first frames: what is left of all that has been taken out of the bundle."""

    at: list[Motion]
    hessian: Array
    gradient: Array


class Normal(NamedTuple):
    """The normal equations for the frames alone, and what finds the depths from their step."""

    cost: float
    hessian: Array
    gradient: Array
    coupling: Array  # landmarks by pose errors
    rho_hessian: Array
    rho_gradient: Array


class Seen(NamedTuple):
    observer: Array
    which: Array
    pixels: Array
    sigmas_px: Array


@dataclass
class Bundle:
    lens: Lens
    frames: list[Frame]
    prior: Prior
    marks: Array = field(default_factory=no_landmarks)  # in the order of their ids
    is_inertial: bool = False

    @property
    def size(self) -> int:
        """Of one frame's error."""
        return SIZE if self.is_inertial else 6

    def cameras(self) -> Array:
        return np.array([frame.motion.T for frame in self.frames])

    def sightings(self) -> Seen:
        rows = np.concatenate([frame.seen for frame in self.frames])
        observer = np.repeat(np.arange(len(self.frames)), [len(f.seen) for f in self.frames])
        which = np.searchsorted(self.marks["id"], rows["id"])
        return Seen(observer, which, rows["pixel"].copy(), rows["sigma_px"].copy())

    def chi2(self, seen: Seen) -> Array:
        errors = residuals(self.lens, self.cameras(), self.marks, *seen[:3]).px
        return (errors**2).sum(axis=1) / seen.sigmas_px**2

    def adjust(self, steps: int) -> Normal:
        """Gauss-Newton. A change of scale first raises the cost, so one worse step is let pass."""
        seen, reach, misses = self.sightings(), 1.0, 0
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

    def linearise(self, seen: Seen, only: Array | None = None) -> Normal:
        """With `only`, a mask of landmarks, just those and the first IMU link are taken in."""
        marks, count, size = self.marks, len(self.frames), self.size
        errors = residuals(self.lens, self.cameras(), marks, *seen[:3])
        hosts = marks["host"][seen.which]
        cost, visual, pull, coupling, rho_hessian, rho_gradient = _accumulate(
            *errors, seen.sigmas_px, seen.observer, hosts, seen.which, count, len(marks)
        )
        weights, offsets = marks["prior_sigma"] ** -2.0, marks["rho"] - marks["prior_rho"]
        rho_hessian += weights
        rho_gradient += weights * offsets
        cost += weights @ offsets**2
        used = slice(None) if only is None else only
        scaled = coupling[used] / rho_hessian[used, None]
        hessian, gradient = np.zeros((count * size,) * 2), np.zeros(count * size)
        visual -= scaled.T @ coupling[used]
        hessian.reshape(count, size, count, size)[:, :6, :, :6] = visual.reshape(count, 6, count, 6)
        gradient.reshape(count, size)[:, :6] = (pull - rho_gradient[used] @ scaled).reshape(-1, 6)
        cost += self._add_prior(hessian, gradient)
        if self.is_inertial:
            cost += self._add_links(hessian, gradient, count if only is None else 2)
        return Normal(cost, hessian, gradient, coupling, rho_hessian, rho_gradient)

    def _values(self) -> tuple[list[Motion], Array]:
        return [frame.motion for frame in self.frames], self.marks["rho"].copy()

    def _restore(self, motions: list[Motion], rho: Array) -> None:
        self.marks["rho"] = rho
        for frame, motion in zip(self.frames, motions, strict=True):
            frame.motion = motion

    def _add_prior(self, hessian: Array, gradient: Array) -> float:
        at, prior_hessian, prior_gradient = self.prior
        pairs = zip(self.frames, at, strict=False)
        offset = np.concatenate([frame.motion.error_from(m)[: self.size] for frame, m in pairs])
        pull, n = prior_hessian @ offset, len(offset)
        hessian[:n, :n] += prior_hessian
        gradient[:n] += prior_gradient + pull
        return float(offset @ (2 * prior_gradient + pull))

    def _add_links(self, hessian: Array, gradient: Array, end: int) -> float:
        cost = 0.0
        for k in range(1, end):
            before, frame = self.frames[k - 1 : k + 1]
            assert frame.link
            rows = frame.link.rows(before.motion, frame.motion, self.lens.T_camera_body)
            normal, both = rows.T @ rows, slice((k - 1) * SIZE, (k + 1) * SIZE)
            hessian[both, both] += normal[:-1, :-1]
            gradient[both] += normal[-1, :-1]
            cost += normal[-1, -1]
        return cost

    def _step(self, normal: Normal, reach: float) -> None:
        steps = -solve(normal.hessian, normal.gradient).reshape(len(self.frames), -1)
        for frame, step in zip(self.frames, steps, strict=True):
            frame.motion = frame.motion.moved(reach * step)
        pull = normal.rho_gradient + normal.coupling @ steps[:, :6].ravel()
        self.marks["rho"] -= reach * pull / normal.rho_hessian


def solve(hessian: Array, right: Array) -> Array:
    damped = hessian + np.diag(_FLOOR + 1e-12 * hessian.diagonal())
    try:
        return cho_solve(cho_factor(damped, check_finite=False), right, check_finite=False)
    except LinAlgError:  # rounding has left a direction with less than no information
        values, vectors = np.linalg.eigh(damped)
        return (vectors / np.maximum(np.abs(values), _FLOOR)) @ (vectors.T @ right)


@njit(cache=True, nogil=True)
def _accumulate(
    px: Array, by_host: Array, by_rho: Array, sigmas_px: Array,
    observers: Array, hosts: Array, which: Array, frames: int, marks: int,
) -> tuple[float, Array, Array, Array, Array, Array]:  # fmt: skip
    hessian, gradient = np.zeros((6 * frames, 6 * frames)), np.zeros(6 * frames)
    coupling = np.zeros((marks, 6 * frames))
    rho_hessian, rho_gradient, cost = np.zeros(marks), np.zeros(marks), 0.0
    for n in range(len(px)):
        ratio = 1 + (px[n, 0] ** 2 + px[n, 1] ** 2) / sigmas_px[n] ** 2 / _CAUCHY_CHI2
        cost += _CAUCHY_CHI2 * np.log(ratio)
        weight = 1 / (sigmas_px[n] ** 2 * ratio)
        h, o, m = 6 * hosts[n], 6 * observers[n], which[n]
        for axis in range(2):
            error, depth = px[n, axis], by_rho[n, axis]
            rho_hessian[m] += weight * depth * depth
            rho_gradient[m] += weight * depth * error
            for i in range(6):
                slope = weight * by_host[n, axis, i]
                gradient[h + i] += slope * error
                gradient[o + i] -= slope * error
                coupling[m, h + i] += slope * depth
                coupling[m, o + i] -= slope * depth
                for j in range(6):
                    product = slope * by_host[n, axis, j]
                    hessian[h + i, h + j] += product
                    hessian[o + i, o + j] += product
                    hessian[h + i, o + j] -= product
                    hessian[o + i, h + j] -= product
    return cost, hessian, gradient, coupling, rho_hessian, rho_gradient
