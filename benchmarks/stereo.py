"""Sparse stereo beside OpenCV's StereoBM on the Middlebury pairs at 128×96, on one thread."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from onboard.vision.dense_stereo import dense_stereo
from onboard.vision.stereo import sparse_stereo
from tests.support.stereo_pairs import (
    DISPARITIES,
    block_matching,
    delfly_frames,
    middlebury_pairs,
    wrong_share,
)

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "sensors"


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
