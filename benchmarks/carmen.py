"""The grid and the reactive method on real laser scans: `python -m benchmarks.carmen [DIR]`.

At each scan the navigator is sent toward where the robot went next, and toward a random place.
With DIR, the grids are written there as ROS maps.
"""

import sys
from pathlib import Path

import numpy as np

from onboard.common.ros_map import write_ros_map
from tests.support.carmen import (
    crossings,
    read_scans,
    replay,
    share_on_walls,
)

DATA = Path(__file__).resolve().parents[2] / "shared/data/sensors/carmen"


def main():
    print(
        f"{'log':14}{'scans':>7}{'on walls':>10}{'trajectories':>14}{'crossing':>10}{'median':>10}"
    )
    for path in sorted(DATA.glob("*.log.gz")):
        name = path.name.removesuffix("-corrected.log.gz")
        navigator, rooms_m, times_s, hits_m = replay(list(read_scans(path)))
        print(
            f"{name:14}{len(times_s):7}{share_on_walls(navigator.grid, hits_m):10.1%}"
            f"{len(rooms_m):14}{crossings(rooms_m):10}{1000 * np.median(times_s):7.1f} ms"
        )
        if len(sys.argv) > 1:
            write_ros_map(Path(sys.argv[1], f"{name}.yaml"), navigator.grid.as_map())


if __name__ == "__main__":
    main()
