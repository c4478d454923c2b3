"""Where an optic-flow sensor looks, and how it measures."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from onboard.geometry import rotations as rot
from onboard.geometry.arrays import Array


@dataclass(frozen=True, eq=False)
class FlowMount:
    """A flow sensor's extrinsics, gain and noise.

    The sensor looks along its z, and measures along its x and y.

    A vehicle's calibration holds a tuple of these, in the order of `FlowSample.sensor`.
    """

    R_body_sensor: Array
    noise_rps: float = 0.02
    window_s: float = 0.0  # a sample is the mean over this time before its stamp
    t_body_sensor_m: Array = field(default_factory=lambda: np.zeros(3))
    gain: float = 1.0  # what it reads, over the true flow

    @property
    def direction_body(self) -> Array:
        return self.R_body_sensor[:, 2]


def looking_along(direction: ArrayLike) -> Array:
    """A frame with its z along `direction`, and its x level wherever that is defined."""
    x, y, z = np.asarray(direction, dtype=np.float64).tolist()
    length = math.hypot(x, y, z)
    ahead = (x / length, y / length, z / length)
    side = (-y, x, 0.0) if abs(ahead[2]) < 0.999 else (0.0, z, -y)
    side = rot.scaled(side, 1.0 / math.hypot(*side))
    return np.array((side, rot.cross(ahead, side), ahead)).T
