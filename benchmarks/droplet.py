"""The simulations of Tijmons et al., ours beside theirs. It resumes from what `--out` holds."""

import argparse
import math
import os
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gcs.logs import load
from gcs.logs.playback import Playback
from gcs.telemetry.tunnel_frames import tunnel_frames
from onboard.cli import main as agent_main
from onboard.geometry.droplet import View
from onboard.protocol.payloads import disparity
from onboard.sim.campaign.folder import run_campaign
from onboard.sim.campaign.jobs import Case, make_jobs
from onboard.sim.campaign.table import in_words, success_in_words
from onboard.sim.campaign.workers import fly_locally


class Table(NamedTuple):
    runs: int
    figures: tuple[str, ...]
    rows: dict[str, tuple[tuple[str, ...], str]]  # the settings, and what the paper reports


BARE = "DROP_RULES=0"
AHEAD = "sensors.stereo.yaw_deg=0"
TURNS = ("coverage_pct", "avoider.turning_pct", "avoider.turns")
# Without the landing, which might be on a low pole: Droplet does not look straight down.
FLIGHT_ONLY = ('plan=[{do="takeoff", height_m=1.5}, {do="auto"}]', "duration_s=607")
# With room at the start, so that the draft is not judged by the take-off.
DRAFT = ("wind.draft_mps=[0.06, 0.08, 0]", "world.free_start=0.8", *FLIGHT_ONLY)


def shaped(speed_mps: float, turn_dps: float, hfov_deg: float) -> tuple[str, ...]:
    """With the camera mounted as (6) asks."""
    radius_m, half_rad = speed_mps / math.radians(turn_dps), math.radians(hfov_deg / 2)
    yaw_rad = View(-half_rad, half_rad, 0.06).best_yaw_rad(radius_m, radius_m + 0.44)
    return (
        BARE,
        f"AVOID_SPEED={speed_mps}",
        f"AVOID_TURN_RATE={turn_dps}",
        f"sensors.stereo.hfov_deg={hfov_deg}",
        f"sensors.stereo.yaw_deg={math.degrees(yaw_rad):.2f}",
    )


def poles(long: int, low: int, high: int) -> tuple[str, ...]:
    counts = (f"world.long_poles={long}", f"world.low_poles={low}", f"world.high_poles={high}")
    return ("DROP_VERTICAL=1", *counts, *FLIGHT_ONLY)


RULES = {"standard": (BARE,), "added": ()}
TEXTURES = {  # coverage and success, with the standard rule and with the added ones
    "textured": ((), "46.5, 100 %", "37.8, 100 %"),
    "one white wall": (("world.white_walls=1",), "45.3, 65 %", "37.4, 100 %"),
    "two white walls": (("world.white_walls=2",), "26.7, 25 %", "18.8, 100 %"),
    "four white walls": (("world.white_walls=4",), "0, 0 %", "5.1, 100 %"),
    "white poles": (("world.white_poles=true",), "56.5, 60 %", "51.2, 95 %"),
}
HEIGHTS = {  # long, low and high poles: coverage, climbs, descents, height
    (5, 0, 0): "59.2, 2.7, 2.1, 1.5",
    (4, 1, 0): "64.4, 4.1, 2.4, 1.7",
    (3, 2, 0): "70.3, 4.8, 3.1, 1.8",
    (2, 3, 0): "78.9, 5.9, 3.3, 1.9",
    (1, 4, 0): "85.0, 6.0, 2.8, 2.0",
    (0, 5, 0): "86.2, 7.3, 3.1, 2.0",
    (0, 4, 1): "84.0, 8.6, 5.7, 1.9",
    (0, 3, 2): "83.1, 9.6, 8.3, 1.7",
    (0, 2, 3): "83.9, 8.1, 8.3, 1.4",
    (0, 1, 4): "84.5, 7.2, 7.4, 1.2",
    (0, 0, 5): "84.4, 6.9, 7.2, 1.0",
}
TABLES = {
    "methods": Table(100, ("coverage_pct", "duration_s", "min_clearance_m"), {
        "Droplet": ((), "100 %"),
        "balancing": (("stages.avoider.kind=balancing", AHEAD), "fails in most flights"),
        "left-right": (("stages.avoider.kind=left-right", AHEAD), "between the two"),
    }),
    "I": Table(20, TURNS, {
        "base": ((BARE,), "52.3, 38.2, 118"),
        "faster": (shaped(0.66, 144, 60), "44.9, 49.4, 117"),
        "slower": (shaped(0.36, 120, 60), "58.0, 24.4, 138"),
        "wider view": (shaped(0.55, 120, 90), "53.8, 35.1, 270"),
    }),
    "II": Table(20, ("coverage_pct",), {
        f"{room}, {rules}": ((*changes, *setting), paper)
        for room, (changes, *papers) in TEXTURES.items()
        for (rules, setting), paper in zip(RULES.items(), papers, strict=True)
    }),
    "IV": Table(20, ("coverage_pct", "avoider.climbs", "avoider.descents", "mean_height_m"), {
        "{} long, {} low, {} high".format(*counts): (poles(*counts), paper)
        for counts, paper in HEIGHTS.items()
    }),
    "draft": Table(20, ("coverage_pct", "duration_s", "min_clearance_m"), {
        "timed": (DRAFT, "-"),
        "tracked": ((*DRAFT, "sensors.mocap.rate_hz=20"), "-"),
    }),
}  # fmt: skip


def print_speed() -> None:
    """Of the whole command, with its radio and its files, once its code is loaded."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["sim", "droplet", "--fast", "--out", folder, "--duration"]
        agent_main([*command, "1"])
        began = time.process_time()
        agent_main([*command, "600"])
        print(f"{600 / (time.process_time() - began):.0f} times real time on one core")
        (flight,) = Playback(load(Path(folder, "flight.tlog"))).flights()
        frames = tunnel_frames(flight.store, disparity.PAYLOAD_TYPE, 10.0)
    maps = [disparity.decode(frame.version, frame.data) for frame in frames]
    gaps_s = np.diff([frame.t_s for frame in frames])
    print(
        f"{1 / gaps_s.mean():.1f} maps a second on the radio, at most {gaps_s.max():.2f} s apart, "
        f"in cells of {np.median([each.cell_px for each in maps]):g} px"
    )


def print_table(name: str, runs: int | None, folder: Path, processes: int) -> None:
    table = TABLES[name]
    cases = [Case(label, changes) for label, (changes, _) in table.rows.items()]
    jobs = make_jobs("droplet", cases, range(runs or table.runs))
    rows = run_campaign(jobs, folder, partial(fly_locally, processes=processes))
    print(f"\n| {name} | success | {' | '.join(table.figures)} | paper |")
    for row in rows:
        figures = " | ".join(in_words(row.figures.get(figure)) for figure in table.figures)
        paper = table.rows[row.label][1]
        print(f"| {row.label} | {success_in_words(row)} | {figures} | {paper} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--table", action="append", choices=["speed", *TABLES])
    parser.add_argument("--runs", type=int, help="for each row")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--out", type=Path)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in args.table or ["speed", *TABLES]:
            if name == "speed":
                print_speed()
            else:
                print_table(name, args.runs, args.out or Path(scratch), args.jobs)


if __name__ == "__main__":
    main()
