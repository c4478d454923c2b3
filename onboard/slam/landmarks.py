"""Inverse-depth landmarks, and how a camera sees them.

A landmark is the patch around a pixel of its host, the image in which it was first seen. That
fixes its ray exactly, so of Agarwal's six numbers (3.1.3) only the inverse depth is its own: the
others are the host's pose, which all its landmarks share.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from onboard.common.kernels import helper, kernel
from onboard.geometry.arrays import Array
from onboard.geometry.rotations import Vec3
from onboard.slam.lens import Lens, cross, dot, mix, pixel_gradients, pixel_of, ray_at
from onboard.slam.picture import Picture
from onboard.slam.poses import STILL

PATCH_RADIUS = 15
LANDMARK = np.dtype(
    [
        ("id", "<i8"),
        ("host", "<i8"),  # an index into the poses that go with it
        ("x", "<f8"),
        ("y", "<f8"),
        ("rho", "<f8"),  # one over the distance from the host
        ("sigma", "<f8"),  # of rho
        ("prior_rho", "<f8"),
        ("prior_sigma", "<f8"),
        # The host's twist, times the share of its readout from the middle row to this one.
        ("sweep", "<f8", 6),
        ("patch", "u1", (2 * PATCH_RADIUS + 1,) * 2),
    ],
    align=True,
)
DEFAULT_RHO = 0.4  # indoors, before anything is known; a camera alone takes it for its scale

_MATURE_SHARE = 0.2
_MAX_ZOOM = 1.7  # beyond this a patch no longer looks like itself


class Residuals(NamedTuple):
    """Reprojection errors and their Jacobians."""

    px: Array  # predicted less measured
    jacobian_host: Array  # n×2×6; by the observer's pose it is the negative
    jacobian_rho: Array  # n×2
    jacobian_readout: Array  # n×2


def no_landmarks(count: int = 0) -> Array:
    return np.zeros(count, LANDMARK)


def cut(picture: Picture, pixels: Array, first_id: int = 0, rho: float = DEFAULT_RHO) -> Array:
    """New landmarks, which may lie anywhere from a fifth of this distance to infinity."""
    marks = no_landmarks(len(pixels))
    marks["id"] = first_id + np.arange(len(pixels))
    marks["x"], marks["y"] = pixels.T
    marks["sweep"] = sweeps(picture, pixels)
    marks["rho"] = marks["prior_rho"] = rho
    marks["sigma"] = marks["prior_sigma"] = 2 * rho
    for patch, centre in zip(marks["patch"], pixels.tolist(), strict=True):
        patch[:] = cv2.getRectSubPix(picture.full, patch.shape, centre)
    return marks


def sweeps(picture: Picture, pixels: Array) -> Array:
    return np.outer(pixels[:, 1] / len(picture.full) - 0.5, picture.twist)


def steadied(lens: Lens, marks: Array) -> Array:
    """As a global shutter would have seen them."""
    rays, sweep = lens.rays(host_pixels(marks)), lens.readout_s * marks["sweep"]
    moved = rays + np.cross(sweep[:, :3], rays) + marks["rho"][:, None] * sweep[:, 3:]
    shifts = np.nan_to_num(lens.camera.project(moved) - lens.camera.project(rays))
    marks = marks.copy()
    marks["x"] += shifts[:, 0]
    marks["y"] += shifts[:, 1]
    marks["rho"] /= np.nan_to_num(np.linalg.norm(moved, axis=1), nan=1.0)
    marks["sweep"] = 0.0
    return marks


def with_ids(marks: Array, ids: Array) -> Array:
    """Of landmarks that are in the order of their ids."""
    return marks[np.searchsorted(marks["id"], ids)]


def joined(first: Array, second: Array) -> Array:
    return np.concatenate([first, second], dtype=LANDMARK)


def host_pixels(marks: Array) -> Array:
    return np.column_stack([marks["x"], marks["y"]])


def is_mature(marks: Array) -> Array:
    return marks["sigma"] < _MATURE_SHARE * marks["rho"]


def points_world(lens: Lens, hosts: Array, marks: Array) -> Array:
    """A landmark at or beyond infinity is put far away."""
    local = lens.rays(host_pixels(marks)) / np.maximum(marks["rho"], 1e-4)[:, None]
    T = hosts[marks["host"]]
    return np.einsum("nij,nj->ni", T[:, :3, :3], local) + T[:, :3, 3]


def rho_seen_from(lens: Lens, T_world_camera: Array, hosts: Array, marks: Array) -> Array:
    return 1 / np.linalg.norm(points_world(lens, hosts, marks) - T_world_camera[:3, 3], axis=1)


def rehosted(
    lens: Lens, picture: Picture, T: Array, hosts: Array, marks: Array, pixels: Array
) -> Array:
    """The same landmarks, as a picture taken from `T` shows them at these pixels."""
    new = cut(picture, pixels)
    new["id"], new["rho"] = marks["id"], rho_seen_from(lens, T, hosts, marks)
    new["sigma"] = marks["sigma"] * np.where(
        is_mature(marks), new["rho"] / np.abs(marks["rho"] + 1e-9), 1
    )
    new["prior_rho"], new["prior_sigma"] = new["rho"], new["sigma"]
    return new


def typical_rho(lens: Lens, T: Array, hosts: Array, marks: Array, otherwise: float) -> float:
    mature = marks[is_mature(marks)]
    return float(np.median(rho_seen_from(lens, T, hosts, mature))) if len(mature) > 7 else otherwise


def predict(
    lens: Lens, T_world_camera: Array, hosts: Array, marks: Array, twist: Array = STILL
) -> tuple[Array, Array]:
    """Pixels, NaN out of view; and the 2×2 warps from each patch into the image."""
    pixels, warps = np.empty((len(marks), 2)), np.zeros((len(marks), 2, 2))
    T, shutter = np.ascontiguousarray(T_world_camera), (lens.readout_s, float(lens.camera.height))
    _predict(lens.table, shutter, T, twist, hosts, marks, pixels, warps)
    return pixels, warps


def is_recognisable(warps: Array) -> Array:
    area = warps[:, 0, 0] * warps[:, 1, 1] - warps[:, 0, 1] * warps[:, 1, 0]
    return (area > _MAX_ZOOM**-2) & ((warps**2).sum(axis=(1, 2)) < 2 * _MAX_ZOOM**2)


def residuals(
    lens: Lens, cameras: Array, twists: Array, marks: Array,
    observer: Array, which: Array, pixels: Array,
) -> Residuals:  # fmt: skip
    """Camera `observer[i]` saw landmark `which[i]` at `pixels[i]`. The hosts are cameras too."""
    n, shutter = len(which), (lens.readout_s, float(lens.camera.height))
    result = Residuals(np.zeros((n, 2)), np.zeros((n, 2, 6)), np.zeros((n, 2)), np.zeros((n, 2)))
    _linearise(lens.table, shutter, cameras, twists, marks, observer, which, pixels, *result)
    return result


def residuals_from(
    lens: Lens, T: Array, hosts: Array, marks: Array, pixels: Array, twist: Array = STILL
) -> Residuals:
    """Of one camera that saw each of the landmarks."""
    cameras, twists = np.concatenate([hosts, T[None]]), twist[None].repeat(len(hosts) + 1, 0)
    observer = np.full(len(marks), len(hosts), np.int64)
    return residuals(lens, cameras, twists, marks, observer, np.arange(len(marks)), pixels)


@helper()
def _rotate(T: Array, v: Vec3) -> Vec3:
    x, y, z = v
    return (
        T[0, 0] * x + T[0, 1] * y + T[0, 2] * z,
        T[1, 0] * x + T[1, 1] * y + T[1, 2] * z,
        T[2, 0] * x + T[2, 1] * y + T[2, 2] * z,
    )


@helper()
def _unrotate(T: Array, v: Vec3) -> Vec3:
    x, y, z = v
    return (
        T[0, 0] * x + T[1, 0] * y + T[2, 0] * z,
        T[0, 1] * x + T[1, 1] * y + T[2, 1] * z,
        T[0, 2] * x + T[1, 2] * y + T[2, 2] * z,
    )


@helper()
def _swept(twist: Array, point: Vec3, rho: float) -> Vec3:
    """The velocity of a point, times `rho`, that moves with the camera."""
    turned = cross((twist[0], twist[1], twist[2]), point)
    return mix(1.0, turned, rho, (twist[3], twist[4], twist[5]))


@kernel()
def _predict(
    table: Array, shutter: tuple[float, float], T: Array, twist: Array,
    hosts: Array, marks: Array, pixels: Array, warps: Array,
) -> None:  # fmt: skip
    readout_s, rows = shutter
    for i in range(len(marks)):
        mark = marks[i]
        host, rho = hosts[mark["host"]], mark["rho"]
        ray, by_x, by_y = ray_at(table, mark["x"], mark["y"])
        ray = mix(1.0, ray, readout_s, _swept(mark["sweep"][:], ray, rho))
        baseline = (host[0, 3] - T[0, 3], host[1, 3] - T[1, 3], host[2, 3] - T[2, 3])
        seen = _unrotate(T, mix(1.0, _rotate(host, ray), rho, baseline))
        k = 1 / math.sqrt(dot(seen, seen))
        x, y = pixel_of(table, mix(k, seen, 0.0, seen))
        if x == x:  # the patch is taken to face its host
            _, to_x, to_y = pixel_gradients(table, x, y)
            across, down = _unrotate(T, _rotate(host, by_x)), _unrotate(T, _rotate(host, by_y))
            warps[i, 0, 0], warps[i, 0, 1] = k * dot(to_x, across), k * dot(to_x, down)
            warps[i, 1, 0], warps[i, 1, 1] = k * dot(to_y, across), k * dot(to_y, down)
            flow, late_s = _swept(twist, seen, rho), readout_s * (y / rows - 0.5)
            x, y = x - k * late_s * dot(to_x, flow), y - k * late_s * dot(to_y, flow)
        pixels[i, 0], pixels[i, 1] = x, y


@kernel()
def _linearise(
    table: Array, shutter: tuple[float, float], cameras: Array, twists: Array, marks: Array,
    observer: Array, which: Array, pixels: Array,
    px: Array, jacobian_host: Array, jacobian_rho: Array, jacobian_readout: Array,
) -> None:  # fmt: skip
    readout_s, rows = shutter
    for i in range(len(which)):
        mark = marks[which[i]]
        host, T, rho = cameras[mark["host"]], cameras[observer[i]], mark["rho"]
        own = ray_at(table, mark["x"], mark["y"])[0]
        ray = _rotate(host, own)
        baseline = (host[0, 3] - T[0, 3], host[1, 3] - T[1, 3], host[2, 3] - T[2, 3])
        point = mix(1.0, ray, rho, (host[0, 3], host[1, 3], host[2, 3]))  # times rho
        seen = _unrotate(T, mix(1.0, ray, rho, baseline))
        skew = mix(
            1.0, _unrotate(T, _rotate(host, _swept(mark["sweep"][:], own, rho))),
            0.5 - pixels[i, 1] / rows, _swept(twists[observer[i]], seen, rho),
        )  # fmt: skip
        seen = mix(1.0, seen, readout_s, skew)
        # The error is taken in the plane that touches the measured ray, which suits any lens.
        measured, to_x, to_y = pixel_gradients(table, pixels[i, 0], pixels[i, 1])
        along = dot(measured, seen)
        if not along > 1e-3:
            px[i, 0] = px[i, 1] = 1e3
            continue
        for axis in range(2):
            gradient = to_y if axis else to_x
            px[i, axis] = error = dot(gradient, seen) / along
            slope = mix(1 / along, gradient, -error / along, measured)
            g = _rotate(T, slope)
            jacobian_rho[i, axis], jacobian_readout[i, axis] = dot(g, baseline), dot(slope, skew)
            turn = cross(point, g)
            for k in range(3):
                jacobian_host[i, axis, k], jacobian_host[i, axis, 3 + k] = turn[k], rho * g[k]
