"""Export the occupancy grid in a flight log as a ROS map."""

import argparse
import math
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", metavar="LOG", help="a .tlog")
    parser.add_argument("--out", required=True, metavar="FILE.yaml", help="a .pgm goes beside it")
    parser.add_argument(
        "--vehicle", type=int, metavar="SYSTEM", help="default: the one that sent the most"
    )


def run(args: argparse.Namespace) -> None:
    from gcs.logs import load
    from gcs.logs.export import require_other_file
    from gcs.views.navigation import ReceivedGrid
    from onboard.common.ros_map import write_ros_map

    require_other_file(Path(args.out), Path(args.log))
    grid = ReceivedGrid(load(args.log).flight(args.vehicle))
    grid.update(math.inf)
    write_ros_map(args.out, grid.as_map())
