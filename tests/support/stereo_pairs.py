"""Real stereo pairs at 128×96, and OpenCV's StereoBM as the peer on them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from onboard.geometry.arrays import Array
from onboard.geometry.camera import Camera, StereoRig
from onboard.vision.rectification import Rectifier

SIZE, DISPARITIES = (128, 96), 16


def middlebury_pairs(folder: Path) -> Iterator[tuple[str, Array, Array, Array]]:
    """Name, left, right and true disparity (NaN where unknown), shrunk. Occlusions count."""
    for name in ("tsukuba", "teddy", "motorcycle"):
        place = folder / name
        if name == "motorcycle":
            files = ("motorcycle_left.png", "motorcycle_right.png")
            truth = np.load(place / "motorcycle_disp.npz")["arr_0"].astype(np.float32)
        else:
            files = ("imL.png", "imR.png")
            scale = int((place / "info.txt").read_text().split()[0])
            truth = cv2.imread(str(place / "groundtruth.png"), cv2.IMREAD_GRAYSCALE) / scale
        truth = np.where(np.isfinite(truth) & (truth > 0), truth * SIZE[0] / truth.shape[1], np.nan)
        left, right = (
            cv2.resize(
                cv2.imread(str(place / file), cv2.IMREAD_GRAYSCALE),
                SIZE,
                None,
                0,
                0,
                cv2.INTER_AREA,
            )
            for file in files
        )
        yield name, left, right, cv2.resize(truth, SIZE, None, 0, 0, cv2.INTER_NEAREST_EXACT)


def delfly_frames(take: Path) -> Iterator[tuple[Array, Array]]:
    """Rectified pairs. Each file holds the right image first, and its last two rows are black."""
    offset_px = float((take.parents[1] / "calibration_data.txt").read_text().split()[-1])
    left = Camera.from_fov(128, 94, math.radians(57.4))
    right = replace(left, cx=left.cx - offset_px, t_body_camera_m=np.array((0, 0.06, 0)))
    rectifier = Rectifier(StereoRig(left, right))
    for path in sorted(take.glob("*.png"), key=lambda path: int(path.stem)):
        both = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)[:94]
        yield rectifier.rectify(both[:, 128:], both[:, :128])


def block_matching(left: Array, right: Array) -> Array:
    sixteenths = cv2.StereoBM.create(DISPARITIES, 9).compute(left, right)
    return np.where(sixteenths >= 0, sixteenths / 16, np.nan)


def wrong_share(disparity: Array, truth: Array) -> float:
    error = np.abs(disparity - truth)
    return float((error[np.isfinite(error)] > 1).mean())
