"""Occupancy grids as ROS's map_server stores them: a YAML file that names an image.

ROS's x is east and its y is north.
"""

import math
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np
import yaml
from numpy.typing import NDArray

from onboard.common.errors import MavdeckError
from onboard.common.files import read_text, write_atomically
from onboard.common.numbers import parse_number

UNKNOWN, FREE, OCCUPIED = 0, 1, 2
MAX_CELLS = 64_000_000

_GREYS = np.array([205, 254, 0], np.uint8)  # of the three states, as map_saver writes them
_OCCUPIED_ABOVE, _FREE_BELOW = 0.65, 0.196
_MAX_YAML_CHARACTERS = 65_536


class GridMap(NamedTuple):
    cells: NDArray[np.uint8]  # indexed by north, then east
    cell_m: float
    corner_m: tuple[float, float]  # north and east of the south-west corner


def read_ros_map(path: str | Path) -> GridMap:
    """The origin's yaw is ignored, as most of ROS ignores it."""
    keys = _read_keys(Path(path))

    def number(key: str, value: Any) -> float:
        if value is None:
            raise MavdeckError(f"{path}: '{key}' is missing")
        try:
            return parse_number(value if isinstance(value, str) else "")
        except MavdeckError as error:
            raise MavdeckError(f"{path}: {key}: {error}") from error

    cell_m = number("resolution", keys.get("resolution"))
    if not 0.001 <= cell_m <= 10:
        raise MavdeckError(f"{path}: the resolution must be 0.001 to 10 m, not {cell_m:g}")
    origin = keys.get("origin", ["0", "0"])
    if not isinstance(origin, list) or len(origin) not in (2, 3):
        raise MavdeckError(f"{path}: the origin must be [x, y, yaw], with decimal points")
    occupied_above = number("occupied_thresh", keys.get("occupied_thresh", str(_OCCUPIED_ABOVE)))
    free_below = number("free_thresh", keys.get("free_thresh", str(_FREE_BELOW)))
    if not 0 <= free_below <= occupied_above <= 1:
        raise MavdeckError(f"{path}: the thresholds must be 0 to 1, with free below occupied")
    grey = _read_image(Path(path), keys.get("image"))
    if keys.get("mode") in ("raw", "Raw", "RAW"):
        share = np.where(np.arange(256) <= 100, np.arange(256) / 100, math.nan)
    else:
        share = np.arange(256) / 255
        if keys.get("negate") not in ("1", "true", "True", "TRUE"):
            share = 1 - share
    states = np.select([share > occupied_above, share < free_below], [OCCUPIED, FREE], UNKNOWN)
    corner_m = (number("origin", origin[1]), number("origin", origin[0]))
    return GridMap(states.astype(np.uint8)[grey[::-1]], cell_m, corner_m)


def write_ros_map(path: str | Path, grid: GridMap) -> None:
    """`path` is the YAML file; a PGM image of the same name goes beside it."""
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


def _read_keys(path: Path) -> dict[str, Any]:
    text = read_text(path)
    if len(text) > _MAX_YAML_CHARACTERS:
        raise MavdeckError(f"{path} is too long for a ROS map's YAML file")
    try:
        keys = yaml.load(text.replace("\t", " "), yaml.BaseLoader)  # every value stays text
    except (yaml.YAMLError, RecursionError) as error:
        raise MavdeckError(f"{path} is not YAML: {' '.join(str(error).split())}") from error
    if not isinstance(keys, dict):
        raise MavdeckError(f"{path} is not a ROS map: it has no 'image' and 'resolution'")
    return {key.lower(): value for key, value in keys.items()}


def _read_image(yaml_path: Path, name: object) -> NDArray[Any]:
    import cv2

    if not isinstance(name, str) or not name:
        raise MavdeckError(f"{yaml_path}: 'image' is missing")
    # map_saver writes the full path that the image had on the robot.
    places = (yaml_path.parent / name, yaml_path.parent / PureWindowsPath(name).name)
    path = next((place for place in places if place.is_file()), None)
    if path is None:
        raise MavdeckError(f"{yaml_path}: its image {name} is not there")
    try:
        grey = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_GRAYSCALE)
    except (cv2.error, OSError):
        grey = None
    if grey is None:
        raise MavdeckError(f"cannot read {path} as an image")
    if grey.size > MAX_CELLS:
        raise MavdeckError(f"{path} is over the limit of {MAX_CELLS:,} cells")
    return grey
