"""Occupancy grids as ROS's map_server stores them: a YAML file that names an image.

ROS's x is east and its y is north.
"""

import math
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.common.errors import MavdeckError, about
from onboard.common.files import read_text, write_atomically
from onboard.common.images import read_grey_image
from onboard.common.numbers import parse_number
from onboard.common.paths import find_file

UNKNOWN, FREE, OCCUPIED = 0, 1, 2
MAX_CELLS = 64_000_000

_GREYS = np.array([205, 254, 0], np.uint8)  # of the three states, as map_saver writes them
_OCCUPIED_ABOVE, _FREE_BELOW = 0.65, 0.196
_MAX_YAML_BYTES = 1 << 20
_MAX_ORIGIN_M = 100_000_000
_NO, _YES = ("0", "0.0", "false", "no", "off"), ("1", "1.0", "true", "yes", "on")


class GridMap(NamedTuple):
    """A grid of cells, with their size and the place of its corner."""

    cells: NDArray[np.uint8]  # indexed by north, then east
    cell_m: float
    corner_m: tuple[float, float]  # north and east of the south-west corner


def read_ros_map(path: str | Path) -> GridMap:
    """The origin's yaw is ignored, as most of ROS ignores it."""
    from onboard.common.syntax.yaml import parse_yaml

    text = read_text(path, _MAX_YAML_BYTES)
    with about(path):
        if not isinstance(keys := parse_yaml(text), dict):
            raise MavdeckError("it is not a ROS map: it has no 'image' and 'resolution'")
        cell_m = _number("resolution", keys.get("resolution"))
        if not 0.001 <= cell_m <= 10:
            raise MavdeckError(f"the resolution must be 0.001 to 10 m, not {cell_m:g}")
        origin = keys.get("origin", ["0", "0"])
        if not isinstance(origin, list) or len(origin) not in (2, 3):
            raise MavdeckError("the origin must be [x, y, yaw], with decimal points")
        corner_m = (_number("origin", origin[1]), _number("origin", origin[0]))
        if max(map(abs, corner_m)) > _MAX_ORIGIN_M:
            raise MavdeckError(f"the origin must lie within {_MAX_ORIGIN_M:,} m")
        states = _states(keys)
        grey = _read_image(Path(path).parent, keys.get("image"))
    return GridMap(states[grey[::-1]], cell_m, corner_m)


def write_ros_map(path: str | Path, grid: GridMap) -> None:
    """`path` is the YAML file; a PGM image of the same name goes beside it."""
    import yaml

    if Path(path).suffix.lower() not in (".yaml", ".yml"):
        raise MavdeckError(f"a ROS map's name must end in .yaml, and {path} does not")
    image = Path(path).with_suffix(".pgm")
    rows, columns = grid.cells.shape
    write_atomically(
        image, b"P5\n%d %d\n255\n" % (columns, rows) + _GREYS[grid.cells[::-1]].tobytes()
    )
    north_m, east_m = (round(float(x), 6) for x in grid.corner_m)
    keys = {
        "image": image.name,
        "resolution": grid.cell_m,
        "origin": [east_m, north_m, 0.0],
        "negate": 0,
        "occupied_thresh": _OCCUPIED_ABOVE,
        "free_thresh": _FREE_BELOW,
    }
    write_atomically(path, yaml.safe_dump(keys, sort_keys=False, default_flow_style=None))


def _number(key: str, value: object) -> float:
    if value is None:
        raise MavdeckError(f"'{key}' is missing")
    with about(key):
        return parse_number(str(value))


def _choice(keys: dict[str, Any], key: str, *choices: str) -> str:
    if (word := str(keys.get(key, choices[0])).strip().lower()) not in choices:
        raise MavdeckError(f"{key} must be one of {', '.join(choices)}, not '{word[:40]}'")
    return word


def _states(keys: dict[str, Any]) -> NDArray[np.uint8]:
    """For each grey."""
    occupied_above = _number("occupied_thresh", keys.get("occupied_thresh", _OCCUPIED_ABOVE))
    free_below = _number("free_thresh", keys.get("free_thresh", _FREE_BELOW))
    if not 0 <= free_below <= occupied_above <= 1:
        raise MavdeckError("the thresholds must be 0 to 1, with free below occupied")
    greys = np.arange(256)
    if _choice(keys, "mode", "trinary", "scale", "raw") == "raw":
        share = np.where(greys <= 100, greys / 100, math.nan)
    elif _choice(keys, "negate", *_NO, *_YES) in _YES:
        share = greys / 255
    else:
        share = 1 - greys / 255
    states = np.select([share > occupied_above, share < free_below], [OCCUPIED, FREE], UNKNOWN)
    return states.astype(np.uint8)


def _read_image(folder: Path, name: object) -> NDArray[Any]:
    if not isinstance(name, str) or not name:
        raise MavdeckError("'image' is missing")
    # map_saver writes the full path that the image had on the robot.
    path = find_file(folder, name) or find_file(folder, PureWindowsPath(name).name)
    if path is None:
        raise MavdeckError(f"its image {name[:200]} is not there")
    return read_grey_image(path, MAX_CELLS)
