"""How evenly the real agent's loop turns while a stage works on video, beside an idle agent."""

import gc
import sys
import tempfile
import threading
import time
from contextlib import closing
from pathlib import Path

import cv2
import numpy as np

from onboard.cli.run import SWITCH_S
from onboard.geometry import rotations as rot
from onboard.geometry.camera import Camera
from onboard.runtime.configuration import load_configuration
from onboard.runtime.loop import Runtime
from onboard.runtime.onboard_vehicle import OnboardVehicle
from onboard.sim.render import Renderer
from onboard.sim.scenario import load_scenario

SECONDS, RATE_HZ, SIZE = 8, 30, (640, 480)
CONFIG = """links = ["udpin:127.0.0.1:0"]
airframe = { mass_kg = 1.0, radius_m = 0.3 }
sensors.camera = { file = "walk.avi", hfov_deg = 80 }
"""


def render_walk(path: Path) -> None:
    world = load_scenario("mocap").world
    renderer = Renderer(world, Camera.from_fov(*SIZE, np.radians(80)))
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*"MJPG"), RATE_HZ, SIZE, False)
    for t_s in np.arange((SECONDS + 2) * RATE_HZ) / RATE_HZ:
        place_m = (world.start.north, world.start.east + 0.2 * t_s, -1.2 - 0.1 * np.sin(t_s))
        writer.write(renderer.render(place_m, rot.from_euler(0, 0, 0.1 * t_s)))
    writer.release()


def gaps_ms(folder: Path, stage: str) -> np.ndarray:
    (folder / "vehicle.toml").write_text(CONFIG + (f"[stages.{stage}]" if stage else ""))
    configuration, stop, times_s = (
        load_configuration(folder / "vehicle.toml"),
        threading.Event(),
        [],
    )
    for warm in OnboardVehicle(configuration, folder).stages.values():
        warm.warm_up()
    with closing(Runtime(configuration, folder)) as runtime:
        step = runtime.vehicle.step

        def timed_step(now_s: float) -> None:
            step(now_s)
            if runtime.vehicle.is_started:
                times_s.append(time.perf_counter())
                if times_s[-1] - times_s[0] > SECONDS:
                    stop.set()

        runtime.vehicle.step = timed_step
        gc.freeze()
        runtime.run(stop)
    return np.diff(times_s) * 1000


def main() -> None:
    sys.setswitchinterval(SWITCH_S)
    print(f"{'stage':18}{'median':>8}{'99 %':>8}{'longest':>9}  ms between turns; 10 is on time")
    with tempfile.TemporaryDirectory() as name:
        render_walk(Path(name, "walk.avi"))
        for stage in ("", "ekf-slam", "keyframe-slam"):
            median, high, longest = np.percentile(gaps_ms(Path(name), stage), (50, 99, 100))
            print(f"{stage or 'none':18}{median:8.1f}{high:8.1f}{longest:9.1f}")


if __name__ == "__main__":
    main()
