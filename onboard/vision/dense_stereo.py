"""OpenCV's semi-global block matching, with the interface of `sparse_stereo`."""

import cv2
import numpy as np

from onboard.geometry.arrays import Array
from onboard.vision.stereo import grey_pair

_BLOCK = 5
_MIN_TEXTURE = 14  # mean |Sobel|, above what a camera's noise gives


def dense_stereo(left: Array, right: Array, max_disparity: int = 16) -> Array:
    """Blank areas stay NaN: the disparity that smoothing invents there would hide a white wall."""
    left, right = grey_pair(left, right)
    count = -(-max_disparity // 16) * 16
    matcher = cv2.StereoSGBM.create(
        0, count, _BLOCK, P1=8 * _BLOCK**2, P2=32 * _BLOCK**2, disp12MaxDiff=1,
        uniquenessRatio=10, speckleWindowSize=30, speckleRange=1,
    )  # fmt: skip
    # The matcher gives up the first `count` columns, so let those be padding.
    padded = (cv2.copyMakeBorder(i, 0, 0, count, 0, cv2.BORDER_REPLICATE) for i in (left, right))
    disparity = matcher.compute(*padded)[:, count:].astype(np.float32) / 16
    texture = cv2.blur(np.abs(cv2.Sobel(left, cv2.CV_32F, 1, 0)), (_BLOCK, _BLOCK))
    reach = np.minimum(np.arange(left.shape[1]) - _BLOCK, max_disparity)
    disparity[(disparity < 0) | (disparity > reach) | (texture < _MIN_TEXTURE)] = np.nan
    return disparity
