"""A disparity map as a sample, which the stereo stage hands to avoiders."""

from dataclasses import dataclass

from onboard.geometry.arrays import Array
from onboard.geometry.camera import Camera
from onboard.samples import Sample


@dataclass(slots=True)
class DisparitySample(Sample):
    """The disparities of one stereo pair, with the camera and baseline that give them depth."""

    disparity_px: Array  # float32, NaN where there is no match
    camera: Camera  # the rectified left one
    baseline_m: float
