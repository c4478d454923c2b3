"""Export the occupancy grid in a flight log as a ROS map."""

import argparse
import math

from onboard.common.errors import MavdeckError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", metavar="LOG", help="a .tlog")
    parser.add_argument("--out", required=True, metavar="FILE.yaml", help="a .pgm goes beside it")
    parser.add_argument(
        "--vehicle", type=int, metavar="SYSTEM", help="default: the one that sent the most"
    )


def run(args: argparse.Namespace) -> None:
    from gcs.logs import load
    from gcs.telemetry.navigation import ReceivedGrid
    from onboard.common.ros_map import write_ros_map

    flight = next((f for f in load(args.log).flights if args.vehicle in (None, f.system)), None)
    if flight is None:
        raise MavdeckError(f"{args.log} has no vehicle {args.vehicle}")
    grid = ReceivedGrid(flight)
    grid.update(math.inf)
    write_ros_map(args.out, grid.as_map())
