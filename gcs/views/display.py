"""Series as they go on screen: in the units that people read, and no more points than pixels."""

import math
from typing import Any

import numpy as np

from gcs.telemetry.store import Store
from gcs.views.named_values import named_unit
from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array

_DEGREES = math.degrees(1)
_DISPLAY_UNITS = {
    "rad": ("°", _DEGREES),
    "rad/s": ("°/s", _DEGREES),
    "mrad/s": ("°/s", _DEGREES / 1000),
    "deg": ("°", 1.0),
    "deg/s": ("°/s", 1.0),
    "cdeg": ("°", 0.01),
    "degE7": ("°", 1e-7),
    "cdegC": ("°C", 0.01),
    "mV": ("V", 0.001),
    "cA": ("A", 0.01),
    "cm": ("m", 0.01),
    "mm": ("m", 0.001),
    "cm/s": ("m/s", 0.01),
    "m/s/s": ("m/s²", 1.0),
    "us": ("µs", 1.0),
}


def display_unit(unit: str) -> tuple[str, float]:
    """The unit to show, and the factor that leads to it."""
    return _DISPLAY_UNITS.get(unit, (unit, 1.0))


def format_number(value: float) -> str:
    if value != 0 and not 1e-3 <= abs(value) < 1e10:
        return f"{value:.3g}"
    return f"{value:z.0f}" if abs(value) >= 1000 or value == int(value) else f"{value:#.4g}"


def format_value(value: Any, unit: str = "") -> str:
    if isinstance(value, bytes):
        return value.partition(b"\0")[0].decode(errors="replace")
    if isinstance(value, str):
        return value
    shown_unit, factor = display_unit(unit)
    number = f"{value * factor:.7f}" if unit == "degE7" else format_number(float(value) * factor)
    return f"{number} {shown_unit}".strip()


def format_time(t_s: float) -> str:
    minutes, tenths = divmod(round(max(t_s, 0.0) * 10), 600)
    hours, minutes = divmod(minutes, 60)
    return (f"{hours}:{minutes:02}" if hours else f"{minutes}") + f":{tenths / 10:04.1f}"


def is_plottable(values: Array) -> bool:
    return values.ndim == 1 and values.dtype.kind in "biuf"


def thinned(t: Array, values: Array, buckets: int) -> tuple[Array, Array]:
    """The lowest and highest value of each bucket, so that no spike is lost."""
    size = len(t) // buckets
    if size < 3:
        return t, values
    starts = np.arange(0, len(t), size)
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    return np.append(np.repeat(t[starts], 2), t[-1]), np.append(extremes.ravel(), values[-1])


def reading(store: Store, name: str, at_s: float) -> tuple[float, str] | None:
    """The time and the text of the last value at or before `at_s`."""
    found = store.find(name)
    if found is None:
        return None
    table, field = found
    try:
        t, values, unit = table.column(table.latest(at_s), field)
    except MavdeckError:
        return None
    unit = unit or named_unit(store, name)
    return (float(t[0]), format_value(values[0], unit)) if len(t) else None
