"""Parameterised trajectory generators (Blanco, González and Fernández-Madrigal), with their tables.

A generator is a family of paths from the vehicle, one for each α. Places are forward and right.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from onboard.common.kernels import kernel
from onboard.geometry.arrays import Array

ALPHAS_RAD = np.radians(np.linspace(-120, 120, 121))  # the scanner's field
REACH_M = 2.5
STEP_M = 0.025
TABLE_CELL_M = 0.02
# The shapes are drawn for the thesis's limits. Under others they are flown faster or slower.
DESIGN_SPEED_MPS, DESIGN_TURN_RPS = 0.5, math.radians(15)

_STEPS = round(REACH_M / STEP_M)
_SIDE, _LANES = len(ALPHAS_RAD) // 2, 64  # paths to one side; rounded up for vector instructions
_TIME_STEP_S, _LONGEST_S = 0.2, 16.0
_SETTLING_RAD = math.radians(14)

# From α and the turn so far: forward speed, speed to the right, turn rate; as shares of the limits.
Design = Callable[[Array, Array], tuple[Array, Array, Array]]


def _arc(alpha: Array, _turned: Array) -> tuple[Array, Array, Array]:
    """The tightest is a half circle, so that no place lies on two."""
    turn = alpha / ALPHAS_RAD[-1] * math.pi / REACH_M * DESIGN_SPEED_MPS / DESIGN_TURN_RPS
    speed = 1.0 / np.maximum(np.abs(turn), 1.0)
    return speed, np.zeros_like(alpha), turn * speed


def _to_heading(width_rad: float, alpha: Array, turned: Array) -> tuple[Array, Array, Array]:
    """Blanco's α-A: turn until the heading is α, and go the faster the nearer it is."""
    error = alpha - turned
    return np.exp(-((error / width_rad) ** 2)), np.zeros_like(alpha), np.tanh(error / _SETTLING_RAD)


def _sidestep(alpha: Array, turned: Array) -> tuple[Array, Array, Array]:
    """A straight line along α while the nose comes round, which a wheeled robot could not fly."""
    speed, _, turn = _to_heading(math.radians(60), alpha, turned)
    return speed * np.cos(alpha - turned), speed * np.sin(alpha - turned), turn


DESIGNS: dict[str, Design] = {
    "arc": _arc,
    "wide turn": partial(_to_heading, math.radians(70)),
    "tight turn": partial(_to_heading, math.radians(25)),
    "sidestep": _sidestep,
}


class TrajectoryGenerator:
    """A family of paths, with its collision table.

    `paths_m`, `headings_rad` and `times_s` are indexed by α, then by steps of `STEP_M`.
    """

    def __init__(self, name: str, radius_m: float) -> None:
        self.name = name
        design = DESIGNS[name]
        limits = (DESIGN_SPEED_MPS, DESIGN_SPEED_MPS, DESIGN_TURN_RPS)
        self.commands = np.column_stack(design(ALPHAS_RAD, np.zeros_like(ALPHAS_RAD))) * limits
        samples = _integrate(design)
        self.paths_m = np.ascontiguousarray(samples[:, :, :2])
        self.headings_rad, self.times_s = samples[:, :, 2], samples[:, :, 3]
        self._table = _tabulate(self.paths_m[_SIDE:], radius_m)

    def free_m(self, points_m: Array) -> Array:
        """The TP-obstacles: how far the vehicle gets along each path before it meets a point."""
        left, right = np.full((2, _LANES), _STEPS, np.uint8)
        _look_up(self._table, points_m, left, right)
        return np.concatenate((left[_SIDE:0:-1], right[: _SIDE + 1])) * STEP_M

    def nearest(self, place_m: Array) -> tuple[int, float]:
        """The inverse: the index of α, and the distance, at which a path comes nearest a place."""
        index, step = _nearest(self.paths_m, place_m[0], place_m[1])
        return index, step * STEP_M


def _integrate(design: Design) -> Array:
    """Forward, right, heading and time, at equal steps of distance."""
    states = np.zeros((round(_LONGEST_S / _TIME_STEP_S), 5, len(ALPHAS_RAD)))
    for index, state in enumerate(states[:-1]):
        forward, right, turn = design(ALPHAS_RAD, state[2])
        middle_rad = state[2] + 0.5 * _TIME_STEP_S * DESIGN_TURN_RPS * turn
        velocity = DESIGN_SPEED_MPS * (forward + 1j * right) * np.exp(1j * middle_rad)
        rates = (
            velocity.real,
            velocity.imag,
            DESIGN_TURN_RPS * turn,
            np.ones_like(turn),
            np.abs(velocity),
        )
        states[index + 1] = state + _TIME_STEP_S * np.array(rates)
    along_m = np.arange(_STEPS + 1) * STEP_M
    paths = [[np.interp(along_m, path[4], column) for column in path[:4]] for path in states.T]
    return np.array(paths).transpose(0, 2, 1)


def _tabulate(paths_m: Array, radius_m: float) -> Array:
    """For each cell and path, the steps that can be taken before the circle meets the cell.

    Only the paths to the right are tabulated: those to the left are their mirror images.
    A cell that is in the circle already stops only the paths that come nearer to it.
    """
    radius_m += TABLE_CELL_M * math.sqrt(0.5)
    half = int((REACH_M + radius_m) / TABLE_CELL_M) + 2
    centres_m = ((np.arange(2 * half) - half + 0.5) * TABLE_CELL_M).astype(np.float32)
    ranges_m2 = np.add.outer(centres_m**2, centres_m**2).astype(np.float64)
    limits_m2 = np.minimum(ranges_m2 - 1e-5, radius_m**2).astype(np.float32)
    layers = np.zeros((_LANES, 2 * half, 2 * half), np.uint8)
    layers[: len(paths_m)] = _STEPS
    for path_m, layer in zip(paths_m, layers, strict=False):
        _sweep_path(path_m, int(radius_m / TABLE_CELL_M) + 1, centres_m, limits_m2, layer)
    return np.ascontiguousarray(layers.transpose(1, 2, 0))


@kernel()
def _sweep_path(path_m: Array, span: int, centres_m: Array, limits_m2: Array, layer: Array) -> None:
    half = len(centres_m) // 2
    for step in range(_STEPS, 0, -1):
        x, y = np.float32(path_m[step, 0]), np.float32(path_m[step, 1])
        row, first = int(x / TABLE_CELL_M + half), int(y / TABLE_CELL_M + half) - span
        last = first + 2 * span + 1
        across_m, taken = centres_m[first:last], np.uint8(step - 1)
        for i in range(row - span, row + span + 1):
            steps, limits, ahead_m = (
                layer[i, first:last],
                limits_m2[i, first:last],
                centres_m[i] - x,
            )
            for j in range(len(steps)):
                aside_m = across_m[j] - y
                meets = ahead_m * ahead_m + aside_m * aside_m < limits[j]
                steps[j] = taken if meets else steps[j]


@kernel()
def _look_up(table: Array, points_m: Array, left: Array, right: Array) -> None:
    size = len(table)
    for point in range(len(points_m)):
        row = points_m[point, 0] / TABLE_CELL_M + size // 2
        column = points_m[point, 1] / TABLE_CELL_M + size // 2
        if 0 <= row < size and 0 <= column < size:
            i, j = np.uint64(row), np.uint64(column)  # unsigned, or each index would be tested
            mirrored = np.uint64(size - 1 - int(column))
            for path in range(_LANES):
                right[path] = min(right[path], table[i, j, path])
            for path in range(_LANES):
                left[path] = min(left[path], table[i, mirrored, path])


@kernel()
def _nearest(paths_m: Array, x: float, y: float) -> tuple[int, int]:
    best, least_m2 = (0, 0), np.inf
    for path in range(paths_m.shape[0]):
        for step in range(1, paths_m.shape[1]):
            miss_m2 = (paths_m[path, step, 0] - x) ** 2 + (paths_m[path, step, 1] - y) ** 2
            if miss_m2 < least_m2:
                best, least_m2 = (path, step), miss_m2
    return best
