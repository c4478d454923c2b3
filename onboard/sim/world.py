"""A room with poles and boxes. Files give heights up from the floor, in metres."""

import math
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import numpy as np

from onboard.common.config import Config, ConfigFile, NonNegative, Positive
from onboard.common.paths import find_file
from onboard.geometry.arrays import Array
from onboard.geometry.rotations import Vec3
from onboard.sim.map_world import MAX_SIDE_M, with_map
from onboard.sim.walker import Walker

Surface = Literal["south", "north", "west", "east", "ceiling", "floor"]
Side = Annotated[float, msgspec.Meta(gt=0, le=MAX_SIDE_M)]

MAX_PLACES = 2000
MAX_WALKERS = 100


class Place(Config):
    north: float
    east: float


class Start(Place):
    heading_deg: float = 0.0


class Pole(Place):
    radius: Positive
    bottom: NonNegative = 0.0
    top: Positive = math.inf
    blank: bool = False  # plain white, which cameras cannot match


class SolidBox(Config):
    north: tuple[float, float]
    east: tuple[float, float]
    bottom: NonNegative = 0.0
    top: Positive = math.inf
    blank: bool = False  # plain white, which cameras cannot match


class World(Config, dict=True):
    size: tuple[Side, Side, Side]
    start: Start
    goal: Place | None = None
    route: Annotated[list[Place], msgspec.Meta(max_length=MAX_PLACES)] = []
    pole: list[Pole] = []
    box: list[SolidBox] = []
    walker: Annotated[list[Walker], msgspec.Meta(max_length=MAX_WALKERS)] = []
    blank: list[Surface] = []
    texture_seed: int = 0

    @cached_property
    def solids(self) -> Array:
        """Poles and boxes alike as rounded rectangles, one to a row.

        Columns: north and east of the centre, half the two sides, corner radius, bottom, top.
        """
        rows = [(p.north, p.east, 0.0, 0.0, p.radius, p.bottom, p.top) for p in self.pole]
        for box in self.box:
            (south, north), (west, east) = sorted(box.north), sorted(box.east)
            centre = ((south + north) / 2, (west + east) / 2)
            rows.append((*centre, (north - south) / 2, (east - west) / 2, 0.0, box.bottom, box.top))
        return np.array(rows).reshape(-1, 7)

    def solids_at(self, t_s: float) -> Array:
        """`solids`, and after them the walkers."""
        if not self.walker:
            return self.solids
        return np.vstack([self.solids, *(walker.solid_at(t_s) for walker in self.walker)])

    @cached_property
    def _rows(self) -> list[tuple[float, ...]]:
        return [tuple(row) for row in self.solids.tolist()]

    @cached_property
    def _standable(self) -> list[list[float]]:
        return self.solids[self.solids[:, 6] < self.size[2]].tolist()

    def clearance_m(self, position_world_m: Vec3, radius_m: float, t_s: float = 0.0) -> float:
        """From a level disc to the nearest wall, ceiling or obstacle; at most 0 in contact."""
        north, east, down = position_world_m
        walls_m = min(north, self.size[0] - north, east, self.size[1] - east) - radius_m
        nearest_m = min(walls_m, self.size[2] + down)
        walkers = [walker.solid_at(t_s) for walker in self.walker]
        for mid_north, mid_east, half_north, half_east, corner, bottom, top in self._rows + walkers:
            off_north, reach_m = abs(north - mid_north) - half_north, corner + radius_m
            if off_north - reach_m < nearest_m:
                off_east = abs(east - mid_east) - half_east
                beside = math.hypot(max(off_north, 0.0), max(off_east, 0.0)) - reach_m
                over = max(bottom + down, -down - top, 0.0)
                nearest_m = min(nearest_m, math.hypot(max(beside, 0.0), over))
        return nearest_m

    def ground_below(self, position_world_m: Vec3) -> float:
        """The down coordinate of the floor, or of the top of what stands below."""
        north, east, down = position_world_m
        ground_down_m = 0.0
        for mid_north, mid_east, half_north, half_east, corner, _, top in self._standable:
            off_north = abs(north - mid_north) - half_north
            if off_north > corner or top > -down:
                continue
            off_east = abs(east - mid_east) - half_east
            if math.hypot(max(off_north, 0.0), max(off_east, 0.0)) <= corner:
                ground_down_m = min(ground_down_m, -top)
        return ground_down_m


def load_world(path: str | Path) -> World:
    """A world file, which may name a ROS map as `map`, or a ROS map by itself."""
    if Path(path).suffix.lower() in (".yaml", ".yml"):
        return msgspec.convert(with_map(Path(path), {}), World)
    file = ConfigFile(path)
    if name := file.take(str, "map"):
        if (map_path := find_file(file.path.parent, name)) is None:
            raise file.error(f"there is no {name}", "map")
        file.table = with_map(map_path, file.table)
    world = file.convert(World)
    places: dict[tuple[str, ...], Place | None] = {("start",): world.start, ("goal",): world.goal}
    places |= {("route", str(index)): place for index, place in enumerate(world.route)}
    for keys, place in places.items():
        if place and not (0 < place.north < world.size[0] and 0 < place.east < world.size[1]):
            raise file.error("lies outside the room", *keys)
    solids: dict[str, Sequence[Pole | SolidBox]] = {"pole": world.pole, "box": world.box}
    for key, items in solids.items():
        for index, solid in enumerate(items):
            if solid.top <= solid.bottom:
                raise file.error("its top must be above its bottom", key, str(index))
    return world
