"""Run the benchmarks one after another: `scripts/benchmark [--quick] [NAME]...`.

Each prints its figures beside its peer's or its baseline's. Keep the machine otherwise idle.
`python -m benchmarks.NAME --help` shows what else one of them takes.
"""

import argparse
import pkgutil
import platform
import subprocess
import sys
import time
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
NAMES = [each.name for each in pkgutil.iter_modules([str(FOLDER)]) if each.name[0] != "_"]

# The arguments of each run, where docs/results.md does not use the defaults.
FULL = {
    "gain_proposals": ["--runs 40"],
    "navigation": ["barn", "reactive", "lab", "walkers"],
    "parameter_download": ["--seeds 30"],
}
QUICK = {
    "corridor": ["--seeds 2"],
    "droplet": ["--table speed --table methods --runs 2"],
    "firmware_flights": ["--table lab --table death --runs 1"],
    "firmware_orders": ["--runs 1"],
    "flow_hover": ["--seeds 1"],
    "gain_proposals": ["--runs 3"],
    "log_reading": ["--sizes 10 100 --tasks info series"],
    "navigation": ["barn --flights 5", "reactive --flights 5"],
    "parameter_download": ["--seeds 2"],
    "slam_accuracy": ["--sequences MH_01 rpy"],
    "slam_flight": ["--seeds 0"],
    "step_responses": ["--runs 4"],
    "transfers": ["--links 0"],
    "window_load": ["15"],
}


def succeeds(name: str, arguments: str) -> bool:
    print(f"\n== python -m benchmarks.{name} {arguments}".rstrip(), flush=True)
    began_s = time.monotonic()
    command = [sys.executable, "-m", f"benchmarks.{name}", *arguments.split()]
    status = subprocess.run(command, cwd=FOLDER.parent, check=False).returncode
    print(f"-- {'FAILED after ' if status else ''}{time.monotonic() - began_s:.0f} s", flush=True)
    return status == 0


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    parser.add_argument("--quick", action="store_true", help="few seeds: minutes, not hours")
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in NAMES]:
        parser.error(f"no benchmark is named {', '.join(unknown)}")
    runs = QUICK if args.quick else FULL
    print(f"{platform.system()} on {platform.machine()}, Python {platform.python_version()}")
    failed = [
        name
        for name in args.names or NAMES
        for arguments in runs.get(name, [""])
        if not succeeds(name, arguments)
    ]
    if failed:
        print(f"failed: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
