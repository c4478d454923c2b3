"""What each of the estimators reports."""

import math
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from onboard.geometry.arrays import Array
from onboard.slam.picture import Picture

MATCHED, NEW, MISSED, REJECTED = range(4)  # what became of a feature


class TrackingState(IntEnum):
    """How well an estimator is tracking."""

    STARTING = 0
    TRACKING = 1
    WEAK = 2  # the pose rests on few features, on no parallax, or on the IMU alone
    LOST = 3


@dataclass(frozen=True)
class Estimate:
    """The camera's pose at one image, if known, with its uncertainty and features."""

    state: TrackingState
    T_world_camera: Array | None = None  # None while starting or lost
    position_sigma: float = math.inf  # in the map's unit, drift included
    yaw_sigma_rad: float = math.inf
    # x, y, the search ellipse's half axes and angle, and what became of it
    features: Array = field(default_factory=lambda: np.zeros((0, 6)))
    resets: int = 0  # how often the pose has jumped, as at a loop closure

    @property
    def matched(self) -> int:
        return int((self.features[:, 5] <= NEW).sum())


class MapView(NamedTuple):
    """A map's landmarks and keyframes, to be shown or saved."""

    ids: Array
    points: Array
    sigmas: Array  # of each point's distance from where it was seen
    keyframe_ids: Array
    keyframes: Array  # camera poses


EMPTY_MAP = MapView(
    np.zeros(0, int), np.zeros((0, 3)), np.zeros(0), np.zeros(0, int), np.zeros((0, 4, 4))
)


class VisualEstimator(Protocol):
    """What a stage needs of SLAM or of visual odometry."""

    @property
    def is_metric(self) -> bool: ...

    def track(self, picture: Picture) -> Estimate: ...

    def map_view(self) -> MapView: ...


def feature_rows(pixels: Array, fates: Array | int, ellipses: Array | None = None) -> Array:
    rows = np.zeros((len(pixels), 6))
    rows[:, :2], rows[:, 5] = pixels, fates
    if ellipses is not None:
        rows[:, 2:5] = ellipses
    return rows
