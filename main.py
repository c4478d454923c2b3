"""`mavdeck`: a command, or else the window."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from onboard.common.cli import (
    CommandParser,
    describe_commands,
    positive_number,
    report_failures,
    run_command,
    version_line,
)
from onboard.common.sitl import SITLS

PROGRAM = "mavdeck"
COMMANDS = "gcs.cli"


def window_arguments(words: list[str]) -> argparse.Namespace:
    parser = CommandParser(
        prog=PROGRAM,
        description="A ground station for flight-testing small indoor aircraft.",
        epilog=describe_commands(COMMANDS) if {"-h", "--help"} & set(words) else None,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    source = parser.add_mutually_exclusive_group().add_argument
    source("--sim", nargs="?", const="lab", metavar="SCENARIO", help="fly a simulated vehicle")
    source("--connect", metavar="URL", help="such as serial:/dev/ttyUSB0:57600")
    source("--open", type=Path, metavar="LOG", help="replay a tlog, DataFlash log or ULog")
    source("--replay", type=Path, metavar="DATASET", help="watch an estimator run on a data set")
    add = parser.add_argument
    add("--firmware", choices=SITLS, help="with --sim: its SITL program flies, with the agent")
    add("--config", type=Path, metavar="FILE", help="with --firmware: a vehicle's configuration")
    add("--params", type=Path, metavar="FILE", help="with --firmware: the autopilot's parameters")
    add("--estimator", default="keyframe-slam", metavar="NAME", help="with --replay")
    add("--camera", type=Path, metavar="CALIBRATION", help="with --replay")
    add("--record", type=Path, metavar="DIR", help="record here, not in the user's folder")
    add("--forward", action="append", default=[], metavar="URL", help="to a second station")
    add("--forward-control", action="store_true", help="which may then command, not only watch")
    add("--layout", choices=("fly", "tune", "review"), help="start in this layout")
    add("--screenshot", type=Path, metavar="FILE.png", help="save the window, then quit")
    add("--after", type=positive_number, default=5.0, metavar="SECONDS", help="(default: 5)")
    add(
        "--version", action="version", version=version_line(PROGRAM) if "--version" in words else ""
    )
    args = parser.parse_args(words)
    if args.forward and not (args.sim or args.connect):
        parser.error("--forward needs --connect or --sim")
    if args.firmware and not args.sim:
        parser.error("--firmware needs --sim")
    if (args.config or args.params) and not args.firmware:
        parser.error("--config and --params need --firmware")
    return args


def run(words: list[str]) -> int:
    if words and not words[0].startswith("-"):
        return run_command(PROGRAM, COMMANDS, words)
    args = window_arguments(words)
    from widgets.window.application import run_window

    return run_window(args)


def main(argv: Sequence[str] | None = None) -> int:
    return report_failures(PROGRAM, lambda: run(list(sys.argv[1:] if argv is None else argv)))


if __name__ == "__main__":
    sys.exit(main())
