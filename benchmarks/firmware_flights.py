"""Real ArduCopter and PX4 fly the simulator, with no GPS and no motion capture.

`lab` and `droplet` count successes, `death` kills the agent in flight, and `window` compares the
simulated time with the wall clock beside the window. They need MAVDECK_ARDUCOPTER or MAVDECK_PX4.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import psutil

from onboard.common.paths import RESOURCES
from onboard.common.sitl import SITLS
from onboard.protocol.framing import Parser
from onboard.protocol.payloads.simulator_truth import COMPONENT, MOTION_MESSAGE
from onboard.sim.campaign.folder import load_result, run_campaign
from onboard.sim.campaign.jobs import Case, make_jobs
from onboard.sim.campaign.workers import fly_locally
from onboard.sim.firmware.rehearsal import load_rehearsal
from tests.support.rehearsals import cruise, hold, kill_agent, rehearsing

SEEDS = {"lab": 10, "droplet": 5}
# The firmwares' defaults for what the advice changes, as far as the agent will fly with them.
USUAL_FAILSAFES = {
    "arducopter": ["FS_GCS_ENABLE=0", "FS_OPTIONS=16"],
    "px4": ["COM_OBL_RC_ACT=0", "EKF2_NOAID_TOUT=5000000", "COM_FAIL_ACT_T=5", "NAV_DLL_ACT=0"],
}


def flights(scenario: str, firmware: str, args: argparse.Namespace, folder: Path) -> None:
    seeds, rehearse = range(args.runs or SEEDS[scenario]), partial(load_rehearsal, firmware)
    rows = make_jobs(scenario, [Case(firmware)], seeds, rehearse=rehearse)
    folder = folder / f"{scenario}-{firmware}"
    run_campaign(rows, folder, partial(fly_locally, processes=args.jobs))
    print("seed  completed  seconds  clearance m  SLAM's worst error m")
    for job in rows[firmware]:
        result = load_result(folder / "flights" / f"{job.key}.json")
        summary = result["summary"]
        print(
            f"{summary['seed']:4}  {summary['completed']!s:9}{summary['duration_s']:9.0f}"
            f"{summary['min_clearance_m']:13.2f}"
            f"{summary['estimators']['ekf-slam']['error_max_m'] or math.nan:22.2f}"
            f"  {result['failure'] or ''}"
        )


def death(firmware: str, args: argparse.Namespace) -> None:
    print("flown by   what dies  failsafes  seed  height m  down after s  drift m  touches at m/s")
    cases = [("board", "default"), ("board", "advised"), ("loop", "advised")]
    for flown_by in ("agent", "autopilot"):
        for dies, failsafes in cases:
            for seed in range(args.runs or 3):
                changes = USUAL_FAILSAFES[firmware] if failsafes == "default" else []
                with rehearsing(firmware, "lab", seed=seed, changes=changes) as simulation:
                    cruise(simulation)
                    if flown_by == "autopilot":
                        hold(simulation)
                    height_m = -simulation.plant.truth.position_world_m[2]
                    fall = kill_agent(simulation, has_route=dies == "loop")
                print(
                    f"{flown_by:11}{dies:11}{failsafes:11}{seed:4}{height_m:10.2f}"
                    f"{fall.down_s:14.1f}{fall.drift_m:9.2f}{fall.touch_mps:16.2f}",
                    flush=True,
                )


def window(firmware: str, folder: Path, seconds: float = 40.0) -> None:
    folder = folder / f"window-{firmware}-{os.getpid()}"
    command = [sys.executable, RESOURCES.parent / "main.py", "--sim", "lab", "--firmware", firmware]
    with psutil.Popen([*command, "--record", folder], stdin=subprocess.DEVNULL) as process:
        try:
            while simulated_s(folder) < 15.0:  # in flight
                assert process.poll() is None, "the window has ended"
                time.sleep(0.5)
            family = [process, *process.children(recursive=True)]
            before = [sum(each.cpu_times()[:2]) for each in family]
            began_s, flown_s = time.monotonic(), simulated_s(folder)
            time.sleep(seconds)
            flown_s, wall_s = simulated_s(folder) - flown_s, time.monotonic() - began_s
            own_s, *others_s = (
                sum(p.cpu_times()[:2]) - s for p, s in zip(family, before, strict=True)
            )
        finally:
            process.terminate()
    print(
        f"{flown_s / wall_s:.2f} of real time. Of a core: the window {own_s / wall_s:.0%}, "
        f"simulator and firmware {sum(others_s) / flown_s:.0%} at real time. "
        f"Load average {os.getloadavg()[0]:.1f}"
    )


def simulated_s(folder: Path) -> float:
    """By the newest report of the truth in the window's recording."""
    tail = b"".join(path.read_bytes()[-20_000:] for path in folder.glob("*.tlog"))
    reports = (
        m for m in Parser().feed(tail) if (m.name, m.component) == (MOTION_MESSAGE, COMPONENT)
    )
    return max((report["time_usec"] / 1e6 for report in reports), default=0.0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    tables = ["lab", "droplet", "death", "window"]
    parser.add_argument("--table", action="append", choices=tables)
    parser.add_argument("--firmware", action="append", choices=SITLS)
    parser.add_argument("--runs", type=int, help="seeds (default: 10, 5 and 3)")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--out", type=Path, help="keep the flights here, and resume")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = args.out or Path(temporary)
        for firmware in args.firmware or SITLS:
            if not os.environ.get(SITLS[firmware].variable):
                print(f"{firmware} is left out: {SITLS[firmware].variable} is not set")
                continue
            for table in args.table or tables:
                print(f"\n{firmware}, {table}", flush=True)
                if table == "death":
                    death(firmware, args)
                elif table == "window":
                    window(firmware, folder)
                else:
                    flights(table, firmware, args, folder)


if __name__ == "__main__":
    main()
