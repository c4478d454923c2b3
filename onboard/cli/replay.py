"""Run an estimator over recorded data, and write the poses that the vehicle would have had."""

import argparse
import json
import math
import sys
import time
from pathlib import Path

from onboard.agent.stage import Notice
from onboard.common.cli import positive_number
from onboard.estimation.state import PoseFix
from onboard.geometry.tum import tum_line


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "dataset",
        type=Path,
        help="an EuRoC or TUM folder, a folder of images, an MCAP or a ROS bag",
    )
    add("--estimator", required=True, metavar="NAME",
        help="ekf-slam, keyframe-slam, visual-odometry or flow-direction")  # fmt: skip
    add("--camera", type=Path, metavar="CALIBRATION", help="instead of the data set's own")
    add("--out", type=Path, required=True, metavar="FILE.tum")
    add("--set", action="append", default=[], metavar="NAME=VALUE", dest="changes",
        help="an option or parameter of the estimator")  # fmt: skip
    add("--duration", type=positive_number, metavar="S", help="stop after this much of the data")
    add("--json", action="store_true", help="print the summary as JSON")


def run(args: argparse.Namespace) -> int:
    from onboard.hardware.datasets import open_dataset
    from onboard.hardware.replay import Replay

    console = _Console()
    dataset = open_dataset(args.dataset, args.camera, console.say)
    replay = Replay(dataset, args.estimator, args.changes, console.say)
    start_s, end_s = dataset.span_s
    stop_s = start_s + (args.duration or math.inf)
    span_s = max(min(end_s, stop_s) - start_s, 1e-9)
    poses, posed_s, began_s = 0, -math.inf, time.monotonic()
    args.out.parent.mkdir(parents=True, exist_ok=True)
    with args.out.open("w") as file:
        for sample, outputs in replay.run():
            if sample.t_s > stop_s:
                break
            for output in outputs:
                if isinstance(output, PoseFix) and output.t_s > posed_s + 1e-6:
                    poses, posed_s = poses + 1, output.t_s
                    file.write(tum_line(output.t_s, output.position_world_m, output.q_world_body))
                elif isinstance(output, Notice):
                    console.say(f"{sample.t_s - start_s:.2f} s: {output.text}")
            console.show_progress((sample.t_s - start_s) / span_s)
    console.clear()
    elapsed_s = time.monotonic() - began_s
    summary = {"poses": poses, "duration_s": round(span_s, 2), "elapsed_s": round(elapsed_s, 2)}
    if args.json:
        print(json.dumps(summary | replay.stage.summary()))
    else:
        print(f"{args.estimator}: {poses} poses over {span_s:.1f} s, in {elapsed_s:.1f} s")
    return 0


class _Console:
    """Progress on stderr: one line that is rewritten in a terminal, and each tenth elsewhere."""

    def __init__(self) -> None:
        self._in_place = sys.stderr.isatty()
        self._step = 1 if self._in_place else 10
        self._shown = 0

    def show_progress(self, fraction: float) -> None:
        percent = int(min(fraction, 1.0) * 100) // self._step * self._step
        if percent > self._shown:
            self._shown = percent
            end = "\r" if self._in_place else "\n"
            print(f"replay: {percent:3} %", end=end, file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._in_place:
            print(" " * 14, end="\r", file=sys.stderr)

    def say(self, text: str) -> None:
        self.clear()
        print(text, file=sys.stderr)
