"""The parameter files of Mission Planner, MAVProxy and QGroundControl."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gcs.telemetry.flight import Flight
from gcs.telemetry.table_names import PARAMETER_TABLES
from onboard.common.errors import MavdeckError
from onboard.common.files import write_atomically
from onboard.protocol.dialect import mav
from onboard.protocol.parameter_files import NAME
from onboard.protocol.parameter_files import read_parameters as read_parameters

STYLES = {".param": "mission-planner", ".parm": "mavproxy", ".params": "qgc"}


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
        if not (math.isfinite(value) and re.fullmatch(NAME, name, re.ASCII)):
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
