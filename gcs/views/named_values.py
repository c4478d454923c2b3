"""Numbers that a vehicle sends under names of their own: its stages', and its computer's load."""

import re

from gcs.telemetry.store import Store

_SERIES = re.compile(r"NAMED_VALUE_(?:FLOAT|INT)\[(.{1,10}?)\](?:@\d+)?\.value")
# One plot each. A stage's names end in the start of its own.
_LOAD_UNITS = {
    "lost_turns": "",
    r"lag_\w+": "ms",
    r"cpu_\w+": "%",
    r"memory_mb|mem_\w+": "MB",
    "temp_c": "°C",
}


def short_name(curve: str) -> str:
    """`NAMED_VALUE_FLOAT[climb].value` is `climb`."""
    return _SERIES.sub(r"\1", curve)


def named_series(store: Store) -> list[str]:
    names = (f"{table.name}.value" for table in store.tables())
    return sorted(filter(_SERIES.fullmatch, names), key=lambda name: short_name(name).lower())


def load_plots(store: Store) -> dict[str, list[str]]:
    """By unit. Without `lost_turns`, such names are another program's, and mean what it likes."""
    names = {name: short_name(name) for name in named_series(store)}
    if "lost_turns" not in names.values():
        return {}
    return {
        unit: [name for name, short in names.items() if re.fullmatch(pattern, short)]
        for pattern, unit in _LOAD_UNITS.items()
    }


def own_values(store: Store) -> list[str]:
    """All that are not of the load."""
    of_load = {name for names in load_plots(store).values() for name in names}
    return [name for name in named_series(store) if name not in of_load]


def named_unit(store: Store, name: str) -> str:
    """The message has no room for one, so only the load's are known."""
    plots = load_plots(store) if _SERIES.fullmatch(name) else {}
    return next((unit for unit, names in plots.items() if name in names), "")
