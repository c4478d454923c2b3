"""Turn one motor for two seconds, with the propellers off."""

import argparse
import sys

from gcs.cli._vehicle import add_link_arguments, connected, require_confirmed
from onboard.common.cli import positive_number
from onboard.common.errors import MavdeckError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("motor", type=int, metavar="NUMBER", help="from 1")
    add_link_arguments(parser)
    parser.add_argument(
        "--throttle", type=positive_number, default=10.0, metavar="PERCENT", help="(default: 10)"
    )
    parser.add_argument("--propellers-off", action="store_true", help="they are; do not ask")


def run(args: argparse.Namespace) -> None:
    from gcs.live.ground_work import GroundWork

    if not (args.propellers_off or _is_told_so()):
        raise MavdeckError("take the propellers off first, and say so, or give --propellers-off")
    with connected(args) as (_, vehicle):
        require_confirmed(work := vehicle.service(GroundWork).test_motor(args.motor, args.throttle))
    print(work)


def _is_told_so() -> bool:
    try:
        return sys.stdin.isatty() and input("Are all propellers off? Type yes: ").strip() == "yes"
    except EOFError:
        return False
