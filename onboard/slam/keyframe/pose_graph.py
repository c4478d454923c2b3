"""Spreads the error that a loop reveals over the path, with gtsam.

Nodes are similarities, since the scale of a camera alone drifts too.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from onboard.geometry.arrays import Array
from onboard.slam import poses
from onboard.slam.keyframe.library import load_gtsam
from onboard.slam.places import MapPlace

_TILT_SIGMA_RAD = 0.003
_HELD = 1e-4
_BREAK = np.repeat([1.0, 30.0, 1.0], [3, 3, 1])  # between sessions, nothing is known


@dataclass(eq=False)
class Node:
    """A vertex of the pose graph: a place, and the odometry's pose there."""

    number: int
    session: int  # each run of the odometry has a frame of its own
    T_odometry: Array
    place: MapPlace
    travelled: float = 0.0


class Loop(NamedTuple):
    """A loop closure: the measured similarity between two nodes."""

    old: Node
    new: Node
    S_old_new: Array
    information: Array  # 7×7, of the turn, shift and logarithm of scale in the new one's frame


def optimise(nodes: list[Node], loops: list[Loop], is_inertial: bool) -> None:
    """Moves each node's place. The first stays."""
    gtsam = load_gtsam()
    diagonal, full = gtsam.noiseModel.Diagonal.Sigmas, gtsam.noiseModel.Gaussian.Information
    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    for node in nodes:
        values.insert(node.number, _to_gtsam(node.place.S_map))
        if is_inertial:
            level = _to_gtsam(node.T_odometry)
            graph.add(gtsam.PriorFactorSimilarity3(node.number, level, full(_uprightness(node))))
    first = nodes[0]
    held = diagonal(np.full(7, _HELD))
    graph.add(gtsam.PriorFactorSimilarity3(first.number, _to_gtsam(first.place.S_map), held))
    for a, b in pairwise(nodes):
        step, sigmas = np.linalg.inv(a.place.S_map) @ b.place.S_map, _BREAK
        if a.session == b.session:
            step = poses.inverse(a.T_odometry) @ b.T_odometry
            sigmas = _drift(step, a.place.rho, is_inertial)
        graph.add(
            gtsam.BetweenFactorSimilarity3(a.number, b.number, _to_gtsam(step), diagonal(sigmas))
        )
    for old, new, step, information in loops:
        noise = gtsam.noiseModel.Robust.Create(
            gtsam.noiseModel.mEstimator.Huber(4.0), full(information)
        )
        graph.add(gtsam.BetweenFactorSimilarity3(old.number, new.number, _to_gtsam(step), noise))
    settings = gtsam.LevenbergMarquardtParams()
    settings.setMaxIterations(8)
    settings.setRelativeErrorTol(1e-2)
    result = gtsam.LevenbergMarquardtOptimizer(graph, values, settings).optimize()
    for node in nodes:
        S = result.atSimilarity3(node.number)
        node.place.S_map = poses.pose(
            S.scale() * S.rotation().matrix(), S.scale() * S.translation()
        )


def _to_gtsam(S: Array) -> Any:
    """gtsam scales the translation too."""
    scale = poses.scale_of(S)
    return load_gtsam().Similarity3(S[:3, :3] / scale, S[:3, 3] / scale, scale)


def _drift(step: Array, rho: float, is_inertial: bool) -> Array:
    length = float(np.linalg.norm(step[:3, 3]))
    scale = _HELD if is_inertial else 0.01
    return np.repeat([0.002, 0.001 / rho + 0.02 * length, scale], [3, 3, 1])


def _uprightness(node: Node) -> Array:
    """An IMU knows tilt and scale, and nothing else."""
    down = node.T_odometry[2, :3]
    information = np.eye(7) * 1e-8
    information[:3, :3] += (np.eye(3) - np.outer(down, down)) / _TILT_SIGMA_RAD**2
    information[6, 6] = _HELD**-2
    return information
