"""The one kind of image that the algorithms take from a camera."""

import numpy as np

from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array
from onboard.geometry.camera import Camera


def require_grey(image: Array, camera: Camera) -> None:
    """Compiled loops check no bounds, so nothing else may reach them."""
    if not isinstance(image, np.ndarray) or image.ndim != 2 or image.dtype != np.uint8:
        raise MavdeckError("the camera's images must be grey, with 8 bits a pixel")
    if image.shape != (camera.height, camera.width):
        raise MavdeckError(
            f"the image is {image.shape[1]}×{image.shape[0]}, but its calibration is for "
            f"{camera.width}×{camera.height}"
        )
