"""Starts in motion: MH_05's flight, with rendered images, cut into clips that each begin afresh."""

from dataclasses import replace
from itertools import groupby

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks._rendered_sequences import machine_hall
from onboard.estimation.state import PoseFix
from onboard.replay.datasets.dataset import SampleStream
from onboard.replay.opening import open_dataset
from onboard.replay.player import Replay
from onboard.samples import ImageSample, ImuSample

TAKE_OFF_S, CLIP_S, CLIPS = 22.0, 7.0, 12


def errors(dataset, clip, estimator):
    """The wait for the first pose, the error of scale in per cent, and the trajectory's error."""
    stream = SampleStream((ImuSample, ImageSample), lambda: iter(clip), clip[0].t_s, clip[-1].t_s)
    results = Replay(replace(dataset, streams=[stream]), estimator).run()
    fixes = [out for _, outputs in results for out in outputs if isinstance(out, PoseFix)]
    t_s, truth = [fix.t_s for fix in fixes], dataset.truth
    found = np.array([fix.position_world_m for fix in fixes])
    true = np.column_stack([np.interp(t_s, truth[:, 0], axis) for axis in truth.T[1:4]])
    found, true = found - found.mean(axis=0), true - true.mean(axis=0)
    found = Rotation.align_vectors(true, found)[0].apply(found)
    scale = (found * found).sum() / (found * true).sum()
    error_m = np.sqrt(((found - true) ** 2).sum(axis=1).mean())
    return t_s[0] - clip[0].t_s, 100 * abs(scale - 1), error_m


def main():
    cv2.setNumThreads(1)
    dataset = open_dataset(machine_hall())
    first_s, rows = dataset.truth[0, 0] + TAKE_OFF_S, {"ekf-slam": [], "keyframe-slam": []}
    samples = dataset.samples((ImuSample, ImageSample))
    for index, group in groupby(samples, lambda sample: (sample.t_s - first_s) // CLIP_S):
        if 0 <= index < CLIPS:
            clip = list(group)
            for estimator, found in rows.items():
                found.append(errors(dataset, clip, estimator))
    print(f"{'':20}wait s  scale %   ATE m")
    for estimator, found in rows.items():
        for name, summary in (("mean", np.mean), ("worst", np.max)):
            print("{:14}{:6}{:6.1f}{:9.1f}{:8.3f}".format(estimator, name, *summary(found, axis=0)))


if __name__ == "__main__":
    main()
