"""Real laser scans in CARMEN's format, replayed through the navigator."""

import gzip
import math
import time

import numpy as np
from scipy.spatial import KDTree

from onboard.avoidance.lidar.navigator import Navigator, PlanarState
from onboard.avoidance.lidar.reactive import Limits
from onboard.geometry import rotations as rot
from onboard.mapping.sweep import flatten
from onboard.samples import ScanSample

RADIUS_M, MARGIN_M, RANGE_M = 0.44, 0.145, 8.0
LIMITS = Limits(0.5, math.radians(15))


def read_scans(path):
    """Each scan, with its place and heading. CARMEN's x is east, and its angles run to the left."""
    with gzip.open(path, "rt") as file:
        rows = (line.split() for line in file if line.startswith("FLASER"))
        for number, words in enumerate(rows):
            count = int(words[1])
            ranges_m = np.array(words[2 : 2 + count], float)[::-1]
            x, y, theta = map(float, words[2 + count : 5 + count])
            step_rad = math.pi / (count - count % 2)
            first_rad = math.pi / 2 - (count - 1) * step_rad
            ranges_m = np.where(
                ranges_m > 50, np.nan, np.where(ranges_m > RANGE_M, np.inf, ranges_m)
            )
            scan = ScanSample(0.1 * number, first_rad, step_rad, ranges_m, RANGE_M)
            yield scan, np.array([y, x]), math.pi / 2 - theta


def replay(scans):
    """The navigator; for each trajectory, its room at the start and its least room; step times."""
    navigator, chance = Navigator(RADIUS_M, MARGIN_M), np.random.default_rng(0)
    navigator.warm_up()
    navigator.uses_planner = False
    rooms_m, times_s, hits_m = [], [], []
    for number, (scan, place_m, yaw_rad) in enumerate(scans):
        began_s = time.thread_time()
        sweep = flatten(scan, (*place_m, -1.0), rot.from_euler(0.0, 0.0, yaw_rad))
        navigator.observe(sweep)
        navigator.movers = []  # the scans are not evenly spaced in time
        ahead = (later_m for _, later_m, _ in scans[number:] if math.dist(later_m, place_m) > 2)
        motions = [
            navigator.steer(
                PlanarState(place_m, yaw_rad, np.zeros(2)), next(ahead, place_m), LIMITS
            )
        ]
        times_s.append(time.thread_time() - began_s)
        anywhere_m = place_m + chance.uniform(-4, 4, 2)
        motions.append(
            navigator.steer(PlanarState(place_m, yaw_rad, np.zeros(2)), anywhere_m, LIMITS)
        )
        hits_m.append(sweep.hits_m)
        returns = KDTree(sweep.hits_m)
        for path_m in (m.trajectory_m for m in motions if len(m.trajectory_m)):
            if len(path_m) == 2:
                path_m = np.linspace(*path_m, 30)
            room_m = returns.query(path_m)[0]
            rooms_m.append((room_m[0], room_m.min()))
    return navigator, np.array(rooms_m), np.array(times_s), np.vstack(hits_m)


def crossings(rooms_m):
    """The robots were smaller, so a trajectory may start too near; it must then come no nearer."""
    return int((rooms_m[:, 1] < np.minimum(rooms_m[:, 0] - 0.005, RADIUS_M)).sum())


def share_on_walls(grid, hits_m):
    """Of all returns, those within 10 cm of a cell that is occupied at the end."""
    cells, cell_m, corner_m = grid.as_map()
    walls = KDTree((np.argwhere(cells == 2) + 0.5) * cell_m + corner_m)
    return float(np.mean(walls.query(hits_m[::7])[0] < 0.1))
