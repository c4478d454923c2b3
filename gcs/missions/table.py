"""A draft as a table: what each cell says, and what typing into it does."""

import math
from collections.abc import Callable
from dataclasses import replace
from enum import Enum
from functools import partial
from typing import NamedTuple

from gcs.missions.draft import Draft
from onboard.common.errors import MavdeckError
from onboard.common.numbers import parse_number
from onboard.protocol import missions

HEADINGS = ("Item", "North m", "East m", "Height m", "Heading °", "Value", "")


class Part(Enum):
    """A row that is not an item."""

    FENCE = "Fence"
    OTHER_FENCES = "Other fence shapes"
    RALLY_POINTS = "Rally points"


class MissionEntry(NamedTuple):
    text: str = ""
    write: Callable[[str], None] | None = None  # raises `MavdeckError`
    tip: str = ""


def rows(draft: Draft) -> list[int | Part]:
    mission = draft.mission
    return [*range(len(mission.items)), *(p for p in Part if getattr(mission, p.name.lower()))]


def entries(draft: Draft, row: int | Part) -> list[MissionEntry]:
    """For all columns but the last."""
    if isinstance(row, int):
        return _item_entries(draft, row)
    if row is Part.FENCE:
        return _fence_entries(draft)
    count = len(getattr(draft.mission, row.name.lower()))
    return [MissionEntry(row.value), *[MissionEntry()] * 4, MissionEntry(f"{count} points")]


def remove(draft: Draft, row: int | Part) -> None:
    if isinstance(row, int):
        draft.remove(row)
    elif row is Part.FENCE:
        draft.set_fence(None)
    elif row is Part.OTHER_FENCES:
        draft.set(replace(draft.mission, other_fences=()))
    else:
        draft.set(replace(draft.mission, rally_points=()))


def _text(value: float | None) -> str:
    return "" if value is None or math.isnan(value) else f"{round(value, 2) + 0.0:g}"


def _optional(text: str) -> float | None:
    return parse_number(text) if text.strip() else None


def _item_entries(draft: Draft, index: int) -> list[MissionEntry]:
    """An empty place or heading means "as it is"."""
    item, place = draft.mission.items[index], draft.place(index)

    def move(axis: int, text: str) -> None:
        north_m, east_m, height_m = (
            _optional(text) if i == axis else v for i, v in enumerate(place)
        )
        if axis < 2 and not text.strip():
            north_m = east_m = None
        draft.move(index, (north_m, east_m, height_m))

    def param(
        number: int, unit: str, tip: str, offset: int = 0, blank: float = 0.0, word: str = ""
    ) -> MissionEntry:
        def write(text: str) -> None:
            value = _optional(text.strip().removeprefix(word.strip()).removesuffix(unit.strip()))
            draft.change(index, item.with_param(number, blank if value is None else value - offset))

        text = _text(item.params[number - 1] + offset)
        return MissionEntry(text and word + text + unit, write, tip)

    entries = [MissionEntry(f"{index + 1}  {item.name}"), *[MissionEntry()] * 5]
    is_placed = item.command in missions.PLACED
    for axis, value in enumerate(place):
        entries[1 + axis] = MissionEntry(_text(value), partial(move, axis) if is_placed else None)
    if is_placed:
        entries[4] = param(4, "", "Clockwise from north; empty leaves it free", blank=math.nan)
    if item.command in (missions.WAYPOINT, missions.LOITER, missions.DELAY):
        entries[5] = param(1, " s", "Time to wait there")
    elif item.command == missions.SPEED:
        entries[5] = param(2, " m/s", "Speed from here on")
    elif item.command == missions.JUMP:
        entries[4] = param(1, "", "The item to jump to", offset=1, word="to ")
        entries[5] = param(2, " ×", "Times to jump; -1 is for ever")
    elif not is_placed and any(item.params):
        entries[5] = MissionEntry(
            " ".join(_text(value) or "–" for value in item.params), tip="Parameters 1 to 4"
        )
    return entries


def _fence_entries(draft: Draft) -> list[MissionEntry]:
    box = draft.mission.fence
    if box is None:
        return [MissionEntry()] * 6

    def span(low: str, high: str) -> MissionEntry:
        def write(text: str) -> None:
            ends = sorted(map(parse_number, text.replace("to", " ").split()))
            if len(ends) != 2:
                raise MavdeckError("give two numbers, such as '0.5 to 7'")
            draft.set_fence(box._replace(**{low: ends[0], high: ends[1]}))

        return MissionEntry(f"{_text(getattr(box, low))} to {_text(getattr(box, high))}", write)

    height = MissionEntry(
        _text(box.height_m), lambda text: draft.set_fence(box._replace(height_m=parse_number(text)))
    )
    return [
        MissionEntry("Fence"),
        span("south_m", "north_m"),
        span("west_m", "east_m"),
        height,
        MissionEntry(),
        MissionEntry(),
    ]
