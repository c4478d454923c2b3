"""How evenly the real agent's loop turns while stages work, and the memory of all its processes."""

import gc
import os
import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from multiprocessing import get_context
from pathlib import Path

import cv2
import numpy as np
import psutil

from onboard.cli.run import SWITCH_S
from onboard.geometry import rotations as rot
from onboard.geometry.camera import Camera
from onboard.runtime.configuration import load_configuration
from onboard.runtime.loop import Runtime

SECONDS, RATE_HZ, SIZE = 8, 30, (640, 480)
CONFIG = """links = ["udpin:127.0.0.1:0"]
airframe = { mass_kg = 1.0, radius_m = 0.3 }
sensors.camera = { file = "walk.avi", hfov_deg = 80 }
"""
LAB = """
sensors.stereo = { file = "pair.avi", width = 128, height = 96, hfov_deg = 60, baseline_m = 0.12 }
sensors.lidar = { kind = "scans.py" }
stages = { ekf-slam = {}, lidar-nav = {}, disparity = {} }
"""
ROWS = {
    "none": "",
    "ekf-slam": "stages.ekf-slam = {}",
    "keyframe-slam": "stages.keyframe-slam = {}",
    "lab's three": LAB,
}
SCANS = """
import time
import numpy as np
from onboard.api import Driver, ScanSample

class Scans(Driver):
    def read(self, clock):
        time.sleep(0.1)
        return [ScanSample(clock(), -2.09, 0.00614, np.full(682, 3.0), 4.0)]

SENSOR = Scans
"""


def render_walk(folder: Path) -> None:
    """It is longer than the run, since a video begins to play while the stages still warm up."""
    from onboard.sim.render import Renderer  # not in the process whose memory is measured
    from onboard.sim.scenario import load_scenario

    world = load_scenario("mocap").world
    renderer = Renderer(world, Camera.from_fov(*SIZE, np.radians(80)))
    codec = cv2.VideoWriter_fourcc(*"MJPG")
    walk = cv2.VideoWriter(str(folder / "walk.avi"), codec, RATE_HZ, SIZE, False)
    pair = cv2.VideoWriter(str(folder / "pair.avi"), codec, 5, (256, 96), False)
    for frame, t_s in enumerate(np.arange((SECONDS + 8) * RATE_HZ) / RATE_HZ):
        east_m = world.start.east + 0.2 * min(t_s, SECONDS + 2) - 0.2 * max(t_s - SECONDS - 2, 0)
        place_m = (world.start.north, east_m, -1.2 - 0.1 * np.sin(t_s))
        walk.write(grey := renderer.render(place_m, rot.from_euler(0, 0, 0.1 * t_s)))
        if frame % 6 == 0:
            left = cv2.resize(grey, (128, 96), interpolation=cv2.INTER_AREA)
            pair.write(np.hstack([left, np.roll(left, -5, axis=1)]))
    walk.release()
    pair.release()


def measure(folder: Path, tables: str, seconds: float) -> tuple[np.ndarray, float]:
    """The gaps between turns in ms, and the sum of the processes' resident memory in MB."""
    (folder / "vehicle.toml").write_text(CONFIG + tables)
    sys.setswitchinterval(SWITCH_S)
    stop, times_s = threading.Event(), []
    with closing(Runtime(load_configuration(folder / "vehicle.toml"), folder)) as runtime:
        step, agent = runtime.vehicle.step, runtime.vehicle.agent
        memory_mb = []

        def timed_step(now_s: float) -> None:
            step(now_s)
            if agent.supervisor.is_started:
                times_s.append(time.perf_counter())
                if times_s[-1] - times_s[0] > seconds:
                    processes = [psutil.Process(), *psutil.Process().children()]
                    memory_mb.append(sum(each.memory_info().rss for each in processes) / 1e6)
                    stop.set()

        runtime.vehicle.step = timed_step
        gc.freeze()
        runtime.run(stop)
        assert not any(record.failures for record in agent.supervisor.records.values())
        assert not (seconds and any(source.fault for source in runtime.vehicle.sources.values()))
    return np.diff(times_s) * 1000, memory_mb[0]


def main() -> None:
    """Each row's loop is a fresh process, as on a vehicle. A first run fills numba's cache."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")
    print(f"{'stages':18}{'median':>8}{'99 %':>8}{'longest':>9}  ms between turns{'MB':>8}")
    with tempfile.TemporaryDirectory() as name:
        render_walk(folder := Path(name))
        (folder / "scans.py").write_text(SCANS)
        for label, tables in ROWS.items():
            for seconds in (0, SECONDS):
                with ProcessPoolExecutor(1, get_context("spawn")) as loop:
                    gaps_ms, memory_mb = loop.submit(measure, folder, tables, seconds).result()
            median, high, longest = np.percentile(gaps_ms, (50, 99, 100))
            print(f"{label:18}{median:8.1f}{high:8.1f}{longest:9.1f}{memory_mb:26.0f}", flush=True)


if __name__ == "__main__":
    main()
