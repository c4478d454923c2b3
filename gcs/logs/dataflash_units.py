"""The units of DataFlash columns, and which column numbers a message's instances."""

from collections.abc import Callable, Mapping
from typing import Any

from gcs.logs.dataflash_format import Format
from gcs.logs.log import text_of
from onboard.geometry.arrays import Array

_PREFIXES = {0: "", 1: "", 1e-1: "d", 1e-2: "c", 1e-3: "m", 1e-6: "µ", 1e-9: "n"}
_SCALED_CODES = "cCeEL"
_INSTANCE = "#"
_SPELLINGS = {
    **dict.fromkeys(("deglatitude", "deglongitude", "degheading"), "deg"),
    **dict.fromkeys(("instance", "UNKNOWN"), ""),
}


def _usual(**columns_by_unit: str) -> dict[str, str]:
    return {
        column: unit.replace("_per_", "/")
        for unit, columns in columns_by_unit.items()
        for column in columns.split()
    }


# Logs carry their units only from Copter 3.6 on.
_IMU = _usual(rad_per_s="GyrX GyrY GyrZ", m_per_s_per_s="AccX AccY AccZ")
_FILTER = _usual(deg="Roll Pitch Yaw", m_per_s="VN VE VD", m="PN PE PD", deg_per_s="GX GY GZ")
_EARLY_UNITS = {
    "ATT": _usual(deg="Roll Pitch Yaw DesRoll DesPitch DesYaw RollIn PitchIn NavYaw"),
    "AHR2": _usual(deg="Roll Pitch Yaw Lat Lng", m="Alt"),
    "BARO": _usual(m="Alt", Pa="Press", degC="Temp"),
    "CTUN": _usual(m="Alt DAlt BarAlt BAlt SonAlt SAlt", cm_per_s="CRt DCRt CRate DCRate"),
    "GPS": _usual(deg="Lat Lng GCrs", m="Alt RelAlt RAlt", m_per_s="Spd VZ"),
    **dict.fromkeys(("IMU", "IMU2", "IMU3"), _IMU),
    **dict.fromkeys(("EKF1", "NKF1"), _FILTER),
}


def _rows(tables: Mapping[str, Array], name: str, kinds: str, *columns: str) -> list[Any]:
    """Nothing unless the columns are there, each an integer (i), a float (f) or a text (S)."""
    data = tables.get(name)
    if data is None or not set(columns) <= set(data.dtype.names or ()):
        return []
    if "".join(data.dtype[column].kind for column in columns).replace("u", "i") != kinds:
        return []
    return list(zip(*(data[column].tolist() for column in columns), strict=True))


def describe(tables: Mapping[str, Array]) -> Callable[[Format], tuple[dict[str, str], str | None]]:
    """From a log's FMT, FMTU, UNIT and MULT rows: gives a format's units and instance column."""
    labels = {id_: text_of(label) for id_, label in _rows(tables, "UNIT", "iS", "Id", "Label")}
    labels = {id_: _SPELLINGS.get(label, label) for id_, label in labels.items()}
    # The factors are single-precision numbers in a double.
    factors = {id_: float(f"{x:.7g}") for id_, x in _rows(tables, "MULT", "if", "Id", "Mult")}
    prefixes = {id_: _PREFIXES.get(x, f"{x:.4g} ") for id_, x in factors.items()}
    types = {name: type_ for type_, name in _rows(tables, "FMT", "iS", "Type", "Name")}
    ids = {row[0]: row[1:] for row in _rows(tables, "FMTU", "iSS", "FmtType", "UnitIds", "MultIds")}

    def description(form: Format) -> tuple[dict[str, str], str | None]:
        if (found := ids.get(types.get(form.name.encode()))) is None:
            return _EARLY_UNITS.get(form.name, {}), None
        unit_ids, factor_ids = found
        units, instance = {}, None
        factor_ids = factor_ids.ljust(len(unit_ids))
        columns = zip(form.columns, form.codes, unit_ids, factor_ids, strict=False)
        for column, code, unit_id, factor_id in columns:
            if unit := labels.get(unit_id):
                units[column] = (
                    unit if code in _SCALED_CODES else prefixes.get(factor_id, "") + unit
                )
            elif chr(unit_id) == _INSTANCE and form.stored[column].kind in "iuS":
                instance = column
        return units, instance

    return description
