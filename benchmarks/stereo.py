"""Sparse stereo beside OpenCV's StereoBM on the Middlebury pairs at 128×96, on one thread."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from onboard.geometry.arrays import Array
from onboard.geometry.camera import Camera, StereoRig
from onboard.vision.dense_stereo import dense_stereo
from onboard.vision.rectification import Rectifier
from onboard.vision.stereo import sparse_stereo

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "sensors"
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


def best_times_us(*calls: Callable[[], object]) -> list[float]:
    """In turns, so that a busy machine slows all alike."""
    best = [np.inf] * len(calls)
    for _ in range(15):
        for index, call in enumerate(calls):
            began = time.thread_time()
            for _ in range(50):
                call()
            best[index] = min(best[index], (time.thread_time() - began) / 50 * 1e6)
    return best


def main() -> None:
    cv2.setNumThreads(1)
    peer = cv2.StereoBM.create(DISPARITIES, 9)
    print(f"{'pair':11} matches  wrong %  StereoBM  ratio      µs  StereoBM  ratio")
    for name, left, right, truth in middlebury_pairs(DATA / "middlebury"):
        disparity = sparse_stereo(left, right, DISPARITIES)
        ours, theirs = (
            100 * wrong_share(d, truth) for d in (disparity, block_matching(left, right))
        )
        our_us, their_us = best_times_us(
            partial(sparse_stereo, left, right, DISPARITIES), partial(peer.compute, left, right)
        )
        print(
            f"{name:11} {np.isfinite(disparity).sum():7} {ours:8.2f} {theirs:9.2f} "
            f"{ours / theirs:6.2f} {our_us:7.0f} {their_us:9.0f} {our_us / their_us:6.2f}"
        )
    print(f"\n{'DelFly take':11}  frames  matches  over 1 px from SGBM, %")
    for take in sorted(DATA.glob("delfly_stereoboard/*/forward_camera/take*")):
        pairs = list(delfly_frames(take))
        sparse, dense = (np.array([m(*p) for p in pairs]) for m in (sparse_stereo, dense_stereo))
        print(
            f"{take.parents[1].name[-1]}/{take.name:9} {len(pairs):7} "
            f"{np.isfinite(sparse).sum() / len(pairs):8.0f} {100 * wrong_share(sparse, dense):8.1f}"
        )


if __name__ == "__main__":
    main()
