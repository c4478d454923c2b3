"""Compiles each kernel on a blank picture, so that no image in flight waits for it."""

import numpy as np

from onboard.slam import landmarks, patches
from onboard.slam.ekf.algebra import SparseRows
from onboard.slam.inertial import Motion
from onboard.slam.keyframe import gauge_fixing
from onboard.slam.keyframe.bundle import Bundle, BundleFrame
from onboard.slam.lens import Lens
from onboard.slam.observations import no_observations
from onboard.slam.picture import Picture


def compile_kernels(lens: Lens) -> None:
    picture = Picture(0.0, np.zeros((lens.camera.height, lens.camera.width), np.uint8))
    marks = landmarks.cut(picture, np.array([[lens.camera.cx, lens.camera.cy]]))
    frame = BundleFrame(picture, Motion(np.eye(4)), no_observations())
    bundle = Bundle(lens, [frame], gauge_fixing.prior_on(frame.motion, np.ones(6)), marks)
    bundle.adjust(0)
    pixels, warps = landmarks.predict(lens, np.eye(4), bundle.cameras(), marks)
    patches.search(picture, marks, pixels, warps, np.eye(2)[None])
    lens.rays(pixels)
    SparseRows(np.zeros((1, 1), np.int64), np.ones((1, 1))).times(pixels)
