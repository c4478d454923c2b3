"""An opened log."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from gcs.telemetry.flight import Flight
from gcs.telemetry.store import Series, Table
from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array

_READING_EVENTS = threading.Lock()
_new_series = partial(tuple.__new__, Series)  # twice as fast as calling the class


def text_of(raw: bytes) -> str:
    return raw.partition(b"\0")[0].decode(errors="replace")


def texts_of(column: Array) -> list[str]:
    raws = column.tolist()
    together = b"\n".join(raws)  # much faster to decode, where nothing gets in the way
    if b"\0" not in together and together.count(b"\n") == len(raws) - 1:
        return together.decode(errors="replace").split("\n")
    return [text_of(raw) for raw in raws]


@dataclass
class Aliases:
    """Names by which scripts reach the main flight's rows, beyond or before those of its store."""

    listed: dict[str, Table] = field(default_factory=dict)
    unlisted: dict[str, Table] = field(default_factory=dict)


@dataclass(eq=False, repr=False)
class Log:
    format: str  # "tlog", "dataflash" or "ulog"
    duration_s: float
    counts: dict[str, int]
    warnings: list[str]
    start_unix_s: float | None
    _flights: list[Flight]
    aliases: Aliases
    _event_readers: list[Callable[[], None]] = field(default_factory=list)  # that are yet to run
    path: Path = Path()

    def __repr__(self) -> str:
        return f"<Log {self.path.name}: {self.format}, {self.duration_s:.1f} s>"

    @property
    def flights(self) -> list[Flight]:
        """The main vehicle first. Times count from the log's start."""
        self.narrate()
        return self._flights

    def narrate(self) -> None:
        """Work out the events and parameters, which a script that reads series never needs."""
        with _READING_EVENTS, np.errstate(all="ignore"):
            while self._event_readers:
                self._event_readers.pop()()

    def flight(self, system: int | None = None) -> Flight:
        """Of the vehicle with this system id, or else the main one."""
        for flight in self.flights:
            if system in (None, flight.system):
                return flight
        systems = ", ".join(str(flight.system) for flight in self.flights)
        raise MavdeckError(f"{self.path} has no vehicle {system}: choose from {systems}")

    @cached_property
    def _listed(self) -> dict[str, Table]:
        return {
            table.name: table for table in self._flights[0].store.tables()
        } | self.aliases.listed

    @cached_property
    def _numeric(self) -> dict[str, Series]:
        """Views, made all at once: scripts ask for thousands of them."""
        found: dict[str, Series] = {}
        for table_name, table in sorted(self._listed.items()):
            t, data = table.all_rows()
            flat, names, fields = _flattened(table_name, data.dtype)
            values = map(np.ndarray(len(t), flat, data).__getitem__, names)
            units = map(table.units.get, fields, repeat(""))
            found.update(zip(names, map(_new_series, zip(repeat(t), values, units)), strict=True))
        return found

    def names(self) -> list[str]:
        """Of the main flight's numeric series."""
        return list(self._numeric)

    def series(self, name: str) -> Series:
        """`series("ATTITUDE.roll")` has read-only arrays `.t` and `.values`, and a `.unit`."""
        if found := self._numeric.get(name):
            return found
        tables = self.aliases.unlisted | self._listed
        table_name, _, end = name.partition(".")
        while table_name not in tables:  # a table's name may hold dots too
            if not end:
                raise MavdeckError(f"{self.path.name} has no series '{name}'")
            more, _, end = end.partition(".")
            table_name += f".{more}"
        series = (table := tables[table_name]).column(table.all_rows(), end)
        if series.values.dtype.kind == "S":
            return series._replace(values=np.array(texts_of(series.values)))
        return series


@lru_cache(maxsize=1024)
def _flattened(table: str, dtype: np.dtype[Any]) -> tuple[np.dtype[Any], list[str], list[str]]:
    """A layout with a field for each numeric series; their names; the fields that they are of."""
    found: dict[str, tuple[Any, ...]] = {}
    for name, (kind, offset, *_) in (dtype.fields or {}).items():
        element, shape = kind.subdtype or (kind, ())
        ends = [f"[{i}]" for i in range(shape[0])] if shape else [""] * (kind.kind != "S")
        for index, end in enumerate(ends):
            found[f"{table}.{name}{end}"] = (name, element, offset + index * element.itemsize)
    fields, formats, offsets = ([parts[i] for parts in found.values()] for i in range(3))
    layout: Any = {"names": list(found), "formats": formats, "offsets": offsets}
    return np.dtype(layout | {"itemsize": dtype.itemsize}), list(found), fields
