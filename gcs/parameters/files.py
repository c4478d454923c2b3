"""The parameter files of Mission Planner, MAVProxy and QGroundControl."""

import csv
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gcs.telemetry.flight import Flight
from gcs.telemetry.table_names import PARAMETER_TABLES
from onboard.common.errors import MavdeckError, about
from onboard.common.files import read_text, write_atomically
from onboard.common.numbers import parse_number
from onboard.protocol.dialect import mav
from onboard.protocol.parameter_values import is_integer_type

STYLES = {".param": "mission-planner", ".parm": "mavproxy", ".params": "qgc"}

MAX_BYTES = 2 << 20

_MAX_LINE = 2000
_NAME = r"[A-Za-z_][\w.-]{0,15}"
_PAIR = re.compile(rf'"?({_NAME})"?(\s*[,;=]\s*|\s+)(.+)', re.ASCII)
_QGC_ROW = re.compile(rf"(\d{{1,3}})\s+(\d{{1,3}})\s+({_NAME})\s+(\S+)\s+(\d{{1,2}})", re.ASCII)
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


def number_text(value: float) -> str:
    """Exact, and without an exponent, which some stations cannot read."""
    return str(value) if isinstance(value, int) else np.format_float_positional(value, trim="0")


def write_parameters(
    path: str | Path,
    values: Mapping[str, float],
    style: str | None = None,
    types: Mapping[str, int] | None = None,
    address: tuple[int, int] = (1, 1),
) -> list[str]:
    """In the style that the file's ending stands for, or else Mission Planner's.

    Returns the names that no file can hold. `types` and `address` matter to QGroundControl.
    """
    style = style or STYLES.get(Path(path).suffix.lower(), STYLES[".param"])
    if style not in STYLES.values():
        raise MavdeckError(f"no style '{style}': choose from {', '.join(STYLES.values())}")
    lines, left_out = [], []
    if style == "qgc":
        lines += [f"# Onboard parameters for Vehicle {address[0]}", "#"]
        lines.append("# Vehicle-Id Component-Id Name Value Type")
    for name, value in sorted(values.items()):
        if not (math.isfinite(value) and re.fullmatch(_NAME, name, re.ASCII)):
            left_out.append(name)
        elif style == "qgc":
            usual = mav.MAV_PARAM_TYPE_INT32 if type(value) is int else mav.MAV_PARAM_TYPE_REAL32
            cells = (*address, name, number_text(value), (types or {}).get(name, usual))
            lines.append("\t".join(map(str, cells)))
        else:
            head = f"{name:16} " if style == "mavproxy" else f"{name},"
            lines.append(head + number_text(value))
    write_atomically(path, "\n".join(lines) + "\n")
    return left_out


def reported_types(flight: Flight) -> dict[str, int]:
    """Each parameter's MAV_PARAM_TYPE, where the flight came over MAVLink."""
    tables = filter(None, map(flight.store.table, PARAMETER_TABLES))
    reports = (
        row for t in tables for row in t.all_rows().data[["param_id", "param_type"]].tolist()
    )
    return {raw.partition(b"\0")[0].decode(errors="replace"): kind for raw, kind in reports}
