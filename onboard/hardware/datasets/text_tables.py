"""The CSV and TUM text files of a data set, also as a spreadsheet saves them."""

import math
import re
from pathlib import Path

import numpy as np

from onboard.common.errors import MavdeckError
from onboard.common.files import read_text
from onboard.geometry.arrays import Array

Row = tuple[int, list[str]]  # with its line's number

_STARTS_WITH_NUMBER = re.compile(r"""[\s"']*[+-]?\d[\d.,eE+-]*["']?([\s,;]|$)""")
_HEADER_LINES = 8


def find(folder: Path, *names: str) -> Path | None:
    """The first of `names` in the folder, in any letter case."""
    present = {child.name.lower(): child for child in folder.iterdir()} if folder.is_dir() else {}
    return next((present[name] for name in names if name in present), None)


def read_rows(path: Path, columns: int) -> list[Row]:
    """The first `columns` fields of each line of data."""
    rows: list[Row] = []
    lines = read_text(path).split("\n")
    for number, line in enumerate(lines, 1):
        if not line.strip(' \t,;"') or line.lstrip(' \t"').startswith("#"):
            continue
        if not rows and number <= _HEADER_LINES and not _STARTS_WITH_NUMBER.match(line):
            continue
        fields = _split(line.strip())
        if len(fields) < columns:
            if rows and number == len(lines):
                break  # the recording was cut off within its last line
            raise MavdeckError(f"{path}, line {number}: {len(fields)} values instead of {columns}")
        rows.append((number, fields[:columns]))
    if not rows:
        raise MavdeckError(f"{path} holds no data")
    return rows


def to_numbers(path: Path, rows: list[Row], columns: int, time_unit_s: float) -> Array:
    """The first column is a time, which is put into seconds and must advance."""
    try:
        table = np.array([row[:columns] for _, row in rows], np.float64)
    except ValueError:
        table = np.array([np.nan])
    if not np.isfinite(table).all():  # the slow way takes decimal commas, and names the line
        table = np.array([[_number(path, n, text) for text in row[:columns]] for n, row in rows])
    table[:, 0] *= time_unit_s
    steps = np.diff(table[:, 0])
    if (steps < 0).any() or (steps == 0).sum() > 0.2 * len(rows):
        line = rows[1 + int(np.argmax(steps < 0 if (steps < 0).any() else steps == 0))][0]
        raise MavdeckError(f"{path}, line {line}: time does not advance (were digits lost?)")
    return table


def read_numbers(path: Path, columns: int, time_unit_s: float) -> Array:
    return to_numbers(path, read_rows(path, columns), columns, time_unit_s)


def _split(line: str) -> list[str]:
    if ";" in line or "\t" in line:
        fields = re.split(r"[;\t]", line)
    elif '"' in line:
        fields = re.findall(r'"[^"]*"|[^,\s]+', line)
    elif re.match(r"[^\s,]+(,\d+)? +[^\s,]", line):
        fields = line.split()
    else:
        fields = line.split(",")
    return [field.strip(" \"'\xa0") for field in fields]


def _number(path: Path, line: int, text: str) -> float:
    try:
        value = float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise MavdeckError(f"{path}, line {line}: '{text[:40]}' is not a number")
    return value
