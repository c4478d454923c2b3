"""One measurement of optic flow, and what a filter made of it."""

import math
from dataclasses import dataclass

import numpy as np

from onboard.geometry.arrays import Array
from onboard.geometry.flow_mount import FlowMount
from onboard.samples import Sample

_QUARTER_TURN = np.array(((0.0, -1.0, 0.0), (1.0, 0.0, 0.0)))


@dataclass(slots=True)
class FlowReading:
    """One flow, from a flow sensor or from a region of an image."""

    t_s: float
    source: int  # the same for all readings of one sensor or region
    mount: FlowMount
    flow_rps: Array  # along the mount's x and y, the vehicle's rotation included
    quality: float = 1.0


@dataclass(slots=True)
class FlowVerdict:
    """One reading after the update: de-rotated, with its chance of being an inlier."""

    source: int
    direction_body: Array
    translation_body_rps: Array  # the de-rotated flow, tangent to the sphere of view
    trust: float  # the chance that it came from the still scene, or NaN if it was not used
    distance_m: float = math.nan  # from the flow's size, where that is large enough to tell


@dataclass(slots=True)
class FlowVerdicts(Sample):
    """The verdicts of one update, for stages that steer by the flow's size."""

    verdicts: list[FlowVerdict]


def rotational_flow(R_body_sensor: Array) -> Array:
    """The 2×3 matrix from the body's rate to the flow that it causes, −ω × d. It broadcasts."""
    return _QUARTER_TURN @ R_body_sensor.swapaxes(-1, -2)


def distance_from_size(speed_across_mps: float, flow_rps: float, noise_rps: float) -> float:
    """Briod's equation 8. NaN where too little motion or flow would make it a guess."""
    if speed_across_mps < 0.08 or max(flow_rps, speed_across_mps) < 5.0 * noise_rps:
        return math.nan
    return speed_across_mps / max(flow_rps, noise_rps)
