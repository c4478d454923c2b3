"""Absolute trajectory error by evo, and speed, of `mavdeck-agent replay` with its defaults.

Speed is the data's duration over the CPU time of the whole process, start-up and decoding included.
Rendered sequences are made on the first run.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import _rendered_sequences as sequences

ESTIMATORS = ("ekf-slam", "keyframe-slam", "visual-odometry")
SEQUENCES = {
    "MH_01": lambda seed: sequences.MH_01,
    "MH_05": sequences.machine_hall,
    "desk": lambda seed: sequences.desk(2 * seed),
    "desk-brisk": lambda seed: sequences.desk(2 * seed + 1),
    "SceneLib": lambda seed: sequences.SCENELIB,
    "rpy": lambda seed: sequences.RPY,
}


def output_of(*words):
    return subprocess.run(list(map(str, words)), capture_output=True, text=True, check=True).stdout


def cpu_s():
    return os.times().children_user + os.times().children_system


def error_m(folder, poses, is_metric):
    """Without an IMU the scale is fitted too."""
    truth = next(folder.glob("groundtruth*.txt"), None)
    if truth is None or not poses.stat().st_size:
        return "-"
    evo = Path(sys.executable).with_name("evo_ape")
    report = output_of(evo, "tum", truth, poses, "-a" if is_metric else "-as")
    return format(float(re.search(r"rmse\s+(\S+)", report)[1]), ".3f")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sequences", nargs="+", choices=SEQUENCES, default=list(SEQUENCES))
    parser.add_argument("--estimators", nargs="+", choices=ESTIMATORS, default=ESTIMATORS)
    parser.add_argument("--seed", type=int, default=0, help="of the rendered scenes")
    args = parser.parse_args()
    print(f"{'':28}  ATE m  × real time  starting tracking weak lost")
    with tempfile.TemporaryDirectory() as scratch:
        poses = Path(scratch, "poses.tum")
        for name in args.sequences:
            folder = SEQUENCES[name](args.seed)
            for estimator in args.estimators:
                before_s = cpu_s()
                command = ("replay", folder, "--estimator", estimator, "--out", poses, "--json")
                summary = json.loads(output_of(sys.executable, "-m", "onboard", *command))
                speed = summary["duration_s"] / (cpu_s() - before_s)
                error = error_m(folder, poses, summary["is_metric"])
                frames = "{:9} {:8} {:4} {:4}".format(*summary["frames"].values())
                print(f"{name:11} {estimator:16} {error:>6} {speed:12.1f} {frames}", flush=True)


if __name__ == "__main__":
    main()
