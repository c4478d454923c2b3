"""Run an estimator over recorded data, and write the poses that the vehicle would have had."""

import argparse
import math
import re
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import IO, TYPE_CHECKING

from onboard.agent.stage import Notice, Output, Stage
from onboard.common.cli import positive_number, stop_event
from onboard.common.compiling import compilation_reported
from onboard.common.errors import MavdeckError
from onboard.common.files import replacing, require_writable, write_atomically
from onboard.common.terminal import printable, strict_json
from onboard.estimation.state import PoseFix
from onboard.geometry.ply import ply_text
from onboard.geometry.tum import tum_line
from onboard.notices import Severity
from onboard.protocol.links import open_link
from onboard.samples import Sample
from onboard.sim.pacing import Pacer

if TYPE_CHECKING:
    from onboard.replay.broadcast import Broadcast

_LAST_WORDS_S, _IDLE_STEP_S = 2.0, 0.04
_DATA_FILES = re.compile(r"data\.csv|(rgb|groundtruth.*)\.txt|.*\.(ya?ml|mcap|db3)", re.IGNORECASE)

Steps = Iterator[tuple[float, list[Output]]]  # by the time since the data began


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("dataset", type=Path, help="an EuRoC, TUM or image folder, an MCAP or a ROS bag")
    add("--estimator", required=True, metavar="NAME",
        help="ekf-slam, keyframe-slam, flow-direction and the like, or your FILE.py")  # fmt: skip
    add("--camera", type=Path, metavar="CALIBRATION", help="instead of the data set's own")
    add("--out", type=Path, metavar="FILE.tum", help="the poses (needed, unless with --link)")
    add("--ply", type=Path, metavar="FILE.ply", help="write SLAM's landmarks too")
    add("--set", action="append", default=[], metavar="NAME=VALUE", dest="changes",
        help="an option or parameter of the estimator, such as save_map=room.npz")  # fmt: skip
    add("--link", metavar="URL", help="play in real time to a station here")
    add("--duration", type=positive_number, metavar="S", help="stop after this much of the data")
    add("--json", action="store_true", help="print the summary as JSON")
    add("--child", action="store_true", help=argparse.SUPPRESS)  # end when stdin closes


def run(args: argparse.Namespace) -> int:
    import cv2
    import numba  # noqa: F401 (its compiling is reported only once it is imported)

    from onboard.replay.broadcast import Broadcast
    from onboard.replay.opening import open_dataset
    from onboard.replay.player import Replay

    if not (args.out or args.link):
        raise MavdeckError("name the file for the poses with --out")
    for path in filter(None, (args.out, args.ply)):
        _require_free(path, args.dataset, args.camera)
    cv2.setNumThreads(1)  # on images this small, its threads cost more than they gain
    console = _Console()
    dataset = open_dataset(args.dataset, args.camera, console.say)
    with ExitStack() as stack:
        stack.enter_context(compilation_reported(always=True))
        station = None
        if args.link:
            station = Broadcast(stack.enter_context(closing(open_link(args.link))), dataset)
        radio = [station.frames_waiting] if station else []
        replay = Replay(dataset, args.estimator, args.changes, console.say, *radio)
        stage = replay.stage
        if args.ply and not hasattr(stage, "map_view"):
            raise MavdeckError(f"{args.estimator} makes no map for --ply")
        start_s, end_s = dataset.span_s
        steps = _steps(replay.run(), start_s, args.duration or math.inf)
        if station:
            linger_s = math.inf if args.child else _LAST_WORDS_S
            steps = _broadcast(steps, station, stage, stop_event(args.child), linger_s)
        poses = _Poses(stack.enter_context(replacing(args.out)) if args.out else None)
        span_s, began_s = min(end_s - start_s, args.duration or math.inf), time.monotonic()
        for now_s, outputs in steps:
            for output in outputs:
                if isinstance(output, PoseFix):
                    poses.write(output)
                elif isinstance(output, Notice):
                    console.say(f"{now_s:.2f} s: {output.text}")
            console.show_progress(now_s / max(span_s, 1e-9))
        console.clear()
    elapsed_s = time.monotonic() - began_s
    _save_maps(stage, args.ply)
    if not poses.count:
        console.say(f"no poses: {args.estimator} never saw enough texture and parallax to start")
    summary = {
        "poses": poses.count,
        "duration_s": round(span_s, 2),
        "elapsed_s": round(elapsed_s, 2),
    }
    if args.json:
        print(strict_json(summary | replay.summary()))
    else:
        print(f"{args.estimator}: {poses.count} poses over {span_s:.1f} s, in {elapsed_s:.1f} s")
    return 0


def _require_free(target: Path, dataset: Path, camera: Path | None) -> None:
    require_writable(target)
    if target.is_file():
        is_read = any(p and p.exists() and target.samefile(p) for p in (dataset, camera))
        is_inside = dataset.resolve() in target.resolve().parents
        if is_read or (is_inside and _DATA_FILES.fullmatch(target.name)):
            raise MavdeckError(f"cannot write {target}: it is part of the data set")


def _steps(results: Iterator[tuple[Sample, list[Output]]], start_s: float, until_s: float) -> Steps:
    for sample, outputs in results:
        if sample.t_s - start_s > until_s:
            return
        yield sample.t_s - start_s, outputs


def _broadcast(
    steps: Steps, station: "Broadcast", stage: Stage, stop: threading.Event, linger_s: float
) -> Steps:
    """In real time. After the data's end the rest of the map is still sent."""
    pacer, now_s = Pacer(), 0.0
    for now_s, outputs in steps:
        if stop.wait(pacer.spare_s(now_s)):
            return
        station.send(now_s, outputs, getattr(stage, "is_metric", True))
        yield now_s, outputs
    station.send(now_s, [Notice(Severity.INFO, "The data set has ended")], True)
    until_s = now_s + linger_s
    while now_s < until_s and not stop.wait(_IDLE_STEP_S):
        now_s += _IDLE_STEP_S
        station.send(now_s, getattr(stage, "idle", list)(), True)


def _save_maps(stage: Stage, ply: Path | None) -> None:
    from onboard.stages._slam_stage import SlamStage

    if isinstance(stage, SlamStage):
        stage.finish()
        if ply:
            view = stage.map_view()
            write_atomically(ply, ply_text(view.points, view.sigmas))


class _Poses:
    def __init__(self, file: IO[bytes] | None) -> None:
        self.count = 0
        self._file = file
        self._last_s = -math.inf

    def write(self, fix: PoseFix) -> None:
        if fix.t_s > self._last_s + 1e-6:
            self.count, self._last_s = self.count + 1, fix.t_s
            if self._file:
                self._file.write(tum_line(fix.t_s, fix.position_world_m, fix.q_world_body).encode())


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
        print(printable(text), file=sys.stderr)
