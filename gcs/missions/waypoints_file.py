"""`.waypoints`: the plain-text missions of Mission Planner and MAVProxy."""

import csv
import math
import re
from itertools import islice

from gcs.missions.mission import Mission, checked, with_home, without_home
from onboard.common.errors import MavdeckError, about
from onboard.common.numbers import parse_number
from onboard.protocol import missions
from onboard.protocol.missions import Item

_HEADER = re.compile(r"QGC\s+WPL\s+(\d{1,9})\b", re.IGNORECASE | re.ASCII)
_VERSION = 110
_FIELDS = 12
_MAX_LINE = 2000


def parse(text: str) -> Mission:
    bare = (line.partition("#")[0].strip() for line in text.split("\n"))
    filled = ((number, line) for number, line in enumerate(bare, 1) if line.strip(",;\x1a"))
    lines = list(islice(filled, missions.MAX_ITEMS + 3))
    header = _HEADER.match(lines[0][1].strip('"')) if lines else None
    if header is None:
        raise MavdeckError("it is neither a .plan nor a file that begins with 'QGC WPL 110'")
    if int(header[1]) != _VERSION:
        raise MavdeckError(f"it has format version {header[1]}; this Mavdeck reads {_VERSION}")
    if len(lines) - 2 > missions.MAX_ITEMS:
        raise MavdeckError(f"it has over {missions.MAX_ITEMS} items")
    indices: dict[float, int] = {}
    items: list[Item] = []
    for number, line in lines[1:]:
        with about(f"line {number}"):
            seq, item = _item(line)
            if indices.setdefault(seq, len(items)) != len(items):
                raise MavdeckError(f"item number {seq:g} is used twice")
        items.append(item)
    items = [
        item.with_param(1, indices.get(item.params[0], -1))
        if item.command == missions.JUMP
        else item
        for item in items
    ]
    if indices.get(0) == 0 and _is_home(items[0]):
        return without_home(items)
    return Mission(tuple(items))


def render(mission: Mission) -> str:
    lines = [f"QGC WPL {_VERSION}"]
    for seq, item in enumerate(with_home(mission, mission.home)):
        numbers = (f"{value:.8f}" for value in (*item.params, item.x, item.y, item.z))
        fields = (seq, int(seq == 0), item.frame, item.command, *numbers, int(item.continues))
        lines.append("\t".join(map(str, fields)))
    return "\n".join(lines) + "\n"


def _is_home(item: Item) -> bool:
    """Scripts write files without one; then the first line is a take-off or a local waypoint."""
    return item.command in (0, missions.WAYPOINT) and item.frame in missions.GLOBAL


def _item(line: str) -> tuple[float, Item]:
    if len(line) > _MAX_LINE:
        raise MavdeckError(f"it is over {_MAX_LINE} characters long")
    splits = (line.split(), line.rstrip(";").split(";"), next(csv.reader([line.rstrip(",")])))
    words = next((words for words in splits if len(words) == _FIELDS), None)
    if words is None:
        raise MavdeckError(f"an item has {_FIELDS} fields, not {max(map(len, splits))}")
    values = [_number(word.strip().strip('",;')) for word in words]
    seq, _, frame, command, *params, x, y, z, continues = values
    if not (seq >= 0 and seq.is_integer() and frame in range(256) and continues in (0, 1)):
        raise MavdeckError("its number, frame or last field is not a usable whole number")
    if not (0 <= command <= 0xFFFF and command.is_integer()):
        raise MavdeckError(f"{command:g} is not a command's number")
    return seq, checked(Item(int(command), int(frame), tuple(params), x, y, z, bool(continues)))


def _number(word: str) -> float:
    return math.nan if word.lower().lstrip("+-") == "nan" else parse_number(word)
