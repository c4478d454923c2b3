"""Vehicle state in ArduPilot's DataFlash messages, from Copter 3.0 on."""

import numpy as np

from gcs.telemetry.state_sources import (
    Slice,
    StateSource,
    StateSources,
    columns,
    degrees,
    geodetic,
    has_numbers,
    over_ground,
    unless,
    upward,
)
from onboard.geometry.arrays import Array

_FILTERS = ("XKF1", "NKF1", "EKF1")
_SAME_CYCLE_S = 0.02
_STALE_S = 1.0


def _beside(part: Slice, table_name: str, field: str) -> Array:
    """A field of another message, as it was logged in the same control cycle as each row."""
    table = part.store.table(table_name)
    if table is None or not table.count or not has_numbers(table.all_rows().data, field):
        return np.full(len(part.rows.t), np.nan)
    t, data = table.all_rows()
    at = np.maximum(t.searchsorted(part.rows.t + _SAME_CYCLE_S, "right") - 1, 0)
    return unless(data[field][at], np.abs(t[at] - part.rows.t) > _STALE_S)


def _target_by_axis(part: Slice) -> list[Array]:
    return [_beside(part, "PSCN", "TPN"), _beside(part, "PSCE", "TPE"), part.floats("TPD")]


def _target_with_height(table: str, north: str, east: str, to_m: float) -> StateSource:
    def convert(part: Slice) -> list[Array]:
        height_m = _beside(part, "CTUN", "DAlt")
        return [part.floats(north) * to_m, part.floats(east) * to_m, -height_m]

    return StateSource(table, (north, east), convert)


def _battery(part: Slice) -> list[Array]:
    # Early releases log whole centivolts and centiamps.
    scale = 1.0 if part.rows.data.dtype["Volt"].kind == "f" else 0.01
    return [part.floats("Volt") * scale, part.floats("Curr") * scale, part.floats("RemPct") / 100]


SOURCES = StateSources(
    attitude=[degrees(table, "Roll Pitch Yaw") for table in ("ATT", "ANG", *_FILTERS, "AHR2")],
    position=[
        *(columns(table, "PN PE PD") for table in _FILTERS),
        geodetic("POS", "Lat Lng RelHomeAlt"),
        geodetic("POS", "Lat Lng RelAlt"),
        geodetic("GPS", "Lat Lng RelAlt"),
        geodetic("GPS", "Lat Lng RAlt"),
        geodetic("GPS", "Lat Lng Alt", sea_level=True),
        upward("CTUN", "Alt"),
        upward("CTUN", "BarAlt"),
        upward("BARO", "Alt"),
    ],
    velocity=[
        *(columns(table, "VN VE VD") for table in _FILTERS),
        over_ground("GPS", "Spd", "GCrs", "VZ", down=1),
        upward("CTUN", "CRate", 0.01, level=np.nan),
    ],
    position_setpoint=[
        StateSource("PSCD", ("TPD",), _target_by_axis),
        _target_with_height("PSC", "TPX", "TPY", 1.0),
        _target_with_height("NTUN", "DPosX", "DPosY", 0.01),
        upward("CTUN", "DAlt", level=np.nan),
        upward("CTUN", "WPAlt", level=np.nan),
    ],
    battery=[StateSource(table, ("Volt",), _battery) for table in ("BAT", "CURR")],
)
