"""Reads the parameter files of Mission Planner, MAVProxy and QGroundControl."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

from onboard.common.errors import MavdeckError, about
from onboard.common.files import read_text
from onboard.common.numbers import parse_number
from onboard.protocol.parameter_values import is_integer_type

MAX_BYTES = 2 << 20

_MAX_LINE = 2000
NAME = r"[A-Za-z_][\w.-]{0,15}"
_PAIR = re.compile(rf'"?({NAME})"?(\s*[,;=]\s*|\s+)(.+)', re.ASCII)
_QGC_ROW = re.compile(rf"(\d{{1,3}})\s+(\d{{1,3}})\s+({NAME})\s+(\S+)\s+(\d{{1,2}})", re.ASCII)
_HEADING = re.compile(r'"?(name|param(eter)?)"?[\s,;]+"?value"?|sep=.?', re.IGNORECASE)
_WHOLE = re.compile(r"[+-]?\d{1,18}", re.ASCII)
_HEX = re.compile(r"0[xX][0-9a-fA-F]{1,8}")


class _Row(NamedTuple):
    name: str
    value: float
    system: int = 0  # 0 where the file does not say
    component: int = 0


def _number(text: str) -> float:
    """An `int` if it is written as one, so that large ones stay exact."""
    if _HEX.fullmatch(text):
        return int(text, 16)
    return int(text) if _WHOLE.fullmatch(text) else parse_number(text)


def _row(line: str) -> _Row:
    if len(line) > _MAX_LINE:
        raise MavdeckError(f"it is over {_MAX_LINE} characters long")
    if line.count('"') == 2 and line[0] == line[-1] == '"':  # a spreadsheet took it for one cell
        line = line[1:-1]
    if found := re.match(r'"?\d+"?([,;\t])', line):
        line = "\t".join(next(csv.reader([line], delimiter=found[1])))
    if match := _QGC_ROW.fullmatch(line):
        value = _number(match[4])
        if is_integer_type(int(match[5])) and value == int(value):
            value = int(value)
        return _Row(match[3].upper(), value, int(match[1]), int(match[2]))
    match = _PAIR.fullmatch(line.removesuffix("@READONLY").strip())
    if match is None:
        raise MavdeckError(f"{line[:60]!r} is not a name of up to 16 characters and a value")
    name, separator, text = match.groups()
    if len(text) > 1 and text[0] == text[-1] == '"':
        text = text[1:-1]
    elif "," in separator and "," in text:
        raise MavdeckError(f"{line[:60]!r} is ambiguous: write decimals with a point")
    return _Row(name.upper(), _number(text))


def _rows(path: str | Path) -> dict[tuple[int, str], _Row]:
    rows: dict[tuple[int, str], _Row] = {}
    lines_of: dict[tuple[int, str], int] = {}
    systems: set[int] = set()
    for number, whole_line in enumerate(read_text(path, MAX_BYTES).split("\n"), 1):
        line = whole_line.partition("#")[0].replace("\xa0", " ").strip(" \t\ufeff\x1a")
        line = line.rstrip(",; \t")  # a spreadsheet's empty cells
        if not line.strip('"') or (not rows and _HEADING.fullmatch(line)):
            continue
        with about(f"{path}, line {number}"):
            row = _row(line)
            key = (row.component, row.name)
            if rows.setdefault(key, row).value != row.value:
                raise MavdeckError(f"{row.name} has another value on line {lines_of[key]}")
            if len(systems := systems | {row.system}) > 1:
                raise MavdeckError("the file mixes vehicles, or formats")
        lines_of.setdefault(key, number)
    if not rows:
        raise MavdeckError(f"{path} holds no parameters")
    return rows


def read_parameters(path: str | Path, component: int | None = None) -> dict[str, float]:
    """Names are in upper case. One bad line refuses the whole file.

    Only QGroundControl's files name components. Without `component`, all of theirs are given,
    and where two have the same name, the autopilot's counts.
    """
    values: dict[str, float] = {}
    for row in sorted(_rows(path).values(), key=lambda row: row.component):
        if component is None or row.component in (0, component):
            values.setdefault(row.name, row.value)
    if not values:
        raise MavdeckError(f"{path} holds no parameters of component {component}")
    return values
