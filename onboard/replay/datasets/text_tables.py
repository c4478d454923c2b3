"""The CSV and TUM text files of a data set, also as a spreadsheet saves them."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from onboard.common.errors import MavdeckError
from onboard.common.files import read_text
from onboard.geometry.arrays import Array

Row = tuple[int, list[str]]  # with its line's number

SECONDS, NANOSECONDS = 1.0, 1e-9

_UNIT_NAMES = {SECONDS: "seconds", NANOSECONDS: "nanoseconds"}
_USUAL_STEPS_S = (1e-4, 10.0)
_STARTS_WITH_NUMBER = re.compile(r"""[\s"']*[+-]?\d[\d.,eE+-]*["']?([\s,;]|$)""")
_SPACED = re.compile(r"[^\s,]+(,\d+)? +[^\s,]")
_COMMENT = re.compile(r'(?:^[ \t"]*| )#(?!N/A|[A-Z/0]+[!?]).*')  # not a spreadsheet's error
_UNIT = re.compile(r"\[[^\[\]]*\]")
_HEADER_LINES = 8
_LARGEST = 2.0**64  # as a time in nanoseconds may be


def read_rows(path: Path, names: Sequence[str]) -> list[Row]:
    """The first fields of each line of data, or those of these names if a header has them all."""
    rows: list[Row] = []
    places: list[int] | None = None
    needed, width = len(names), 0
    lines = read_text(path).split("\n")
    for number, line in enumerate(lines, 1):
        if not line.strip(' \t,;"'):
            continue
        if not rows and (found := _places(line, names)):
            places, needed = found, max(found) + 1
            continue
        if "#" in line and not (line := _COMMENT.sub("", line)):
            continue
        fields = _split(line)
        if not rows and number <= _HEADER_LINES:
            time = "".join(fields[places[0] : places[0] + 1]) if places else line
            if not _STARTS_WITH_NUMBER.match(time):
                continue  # a title, or a row of units
        width = width or len(fields)
        # Lines that differ in length have decimal commas between commas, or have run together.
        if len(fields) < needed or len(fields) != width:
            if rows and number == len(lines) and len(fields) < width:
                break  # the recording was cut off within its last line
            expected = max(width, needed)
            raise MavdeckError(f"{path}, line {number}: {len(fields)} values instead of {expected}")
        rows.append((number, [fields[i] for i in places] if places else fields[:needed]))
    if not rows:
        raise MavdeckError(f"{path} holds no data")
    return rows


def to_numbers(path: Path, rows: list[Row], columns: int, time_unit_s: float) -> Array:
    """The first column is a time, which is put into seconds and must advance."""
    try:
        table = np.array([row[:columns] for _, row in rows], np.float64)
    except ValueError:
        table = np.array([np.nan])
    if not (
        np.abs(table) < _LARGEST
    ).all():  # the slow way takes decimal commas, and names the line
        table = np.array([[_number(path, n, text) for text in row[:columns]] for n, row in rows])
    table[:, 0] *= time_unit_s
    steps = np.diff(table[:, 0])
    if (steps < 0).any() or (steps == 0).sum() > 0.2 * len(rows):
        line = rows[1 + int(np.argmax(steps < 0 if (steps < 0).any() else steps == 0))][0]
        raise MavdeckError(f"{path}, line {line}: time does not advance (were digits lost?)")
    if len(steps) and not _USUAL_STEPS_S[0] <= (step_s := np.median(steps)) <= _USUAL_STEPS_S[1]:
        unit = _UNIT_NAMES[time_unit_s]
        raise MavdeckError(f"{path}: its lines are {step_s:.3g} s apart. Times must be in {unit}")
    return table


def read_numbers(path: Path, names: Sequence[str], time_unit_s: float) -> Array:
    return to_numbers(path, read_rows(path, names), len(names), time_unit_s)


def _places(line: str, names: Sequence[str]) -> list[int] | None:
    labels = _split(_UNIT.sub("", line.lower()).replace("#", ""))
    return [labels.index(name) for name in names] if set(names) <= set(labels) else None


def _split(line: str) -> list[str]:
    line = line.strip(" ")
    if ";" in line or "\t" in line:
        fields = line.replace("\t", ";").split(";")
    elif '"' in line:
        fields = re.findall(r'"[^"]*"|[^,\s]+', line)
    elif _SPACED.match(line):
        fields = line.split()
    else:
        fields = line.split(",")
    fields = [field.strip(" \"'\xa0") for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _number(path: Path, line: int, text: str) -> float:
    try:
        value = float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        value = math.nan
    if not abs(value) < _LARGEST:
        raise MavdeckError(f"{path}, line {line}: '{text[:40]}' is not a number")
    return value
