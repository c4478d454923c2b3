"""A ROS map as a world. Its south-west corner is north 0, east 0; its walls reach the ceiling."""

from pathlib import Path
from typing import Any

import numpy as np

from onboard.common.errors import MavdeckError
from onboard.common.ros_map import FREE, OCCUPIED, GridMap, read_ros_map
from onboard.geometry.arrays import Array

MAX_BOXES = 200_000
MAX_SIDE_M = 5000

_CEILING_M = 3.0
_ROOMY_M = 1.5  # from the walls, for a start


def with_map(path: Path, table: dict[str, Any]) -> dict[str, Any]:
    """A world file's `table`, with the map's walls added, and a size and start if it has none."""
    grid = read_ros_map(path)
    size = (*(cells * grid.cell_m for cells in grid.cells.shape), _CEILING_M)
    if max(size) > MAX_SIDE_M:
        raise MavdeckError(f"{path} is over {MAX_SIDE_M} m across: is its resolution in metres?")
    rectangles = _rectangles(grid.cells == OCCUPIED)
    if len(rectangles) > MAX_BOXES:
        raise MavdeckError(f"{path} has over {MAX_BOXES:,} pieces of wall: use a coarser map")
    walls = [
        {"north": (south, north), "east": (west, east)}
        for south, north, west, east in (np.array(rectangles) * grid.cell_m).tolist()
    ]
    boxes = table.get("box", [])
    start = table["start"] if "start" in table else _roomy_place(path, grid)
    return {
        "size": size,
        **table,
        "start": start,
        "box": boxes + walls if isinstance(boxes, list) else boxes,
    }


def _rectangles(solid: Array) -> list[tuple[int, int, int, int]]:
    """Runs along each row, joined with the same run in the rows that follow."""
    done = []
    growing: dict[tuple[int, int], int] = {}
    for index, row in enumerate(np.pad(solid, ((0, 1), (1, 1)))):
        edges = np.flatnonzero(row[1:] != row[:-1]).tolist()
        runs = {run: growing.pop(run, index) for run in zip(edges[::2], edges[1::2], strict=True)}
        done += [(first, index, *run) for run, first in growing.items()]
        growing = runs
        if len(done) > MAX_BOXES:
            break
    return done


def _roomy_place(path: Path, grid: GridMap) -> dict[str, float]:
    """The nearest to the map's own origin, which is where its maker started."""
    from scipy.ndimage import distance_transform_edt

    is_free = grid.cells == FREE
    if not is_free.any():
        raise MavdeckError(f"{path} has no free space")
    rows, columns = (np.flatnonzero(is_free.any(axis)) for axis in (1, 0))  # most is often unknown
    is_free = np.pad(is_free[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1], 1)
    room_m = distance_transform_edt(is_free)[1:-1, 1:-1] * grid.cell_m
    cells = np.argwhere(room_m >= min(room_m.max(), _ROOMY_M)) + np.array((rows[0], columns[0]))
    places_m = (cells + 0.5) * grid.cell_m
    north, east = places_m[np.linalg.norm(places_m + grid.corner_m, axis=1).argmin()].tolist()
    return {"north": north, "east": east}
