"""An opened log."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from gcs.telemetry.flight import Flight
from gcs.telemetry.store import Rows, Series, Table
from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array

# The field and element that the end of a series' name means. Scripts ask for thousands of these.
_Columns = dict[str, tuple[str, int | None]]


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
    flights: list[Flight]  # the main vehicle first; times count from the log's start
    aliases: Aliases
    path: Path = field(default_factory=Path)

    def __repr__(self) -> str:
        return f"<Log {self.path.name}: {self.format}, {self.duration_s:.1f} s>"

    @cached_property
    def _listed(self) -> dict[str, Table]:
        return {table.name: table for table in self.flights[0].store.tables()} | self.aliases.listed

    @cached_property
    def _tables(self) -> dict[str, tuple[Table, Rows, _Columns]]:
        return {
            name: (table, rows := table.all_rows(), _numeric_columns(rows.data.dtype))
            for name, table in (self.aliases.unlisted | self._listed).items()
        }

    def names(self) -> list[str]:
        """Of the main flight's numeric series."""
        return [f"{name}.{end}" for name in sorted(self._listed) for end in self._tables[name][2]]

    def series(self, name: str) -> Series:
        """`series("ATTITUDE.roll")` has read-only arrays `.t` and `.values`, and a `.unit`."""
        table_name, _, end = name.partition(".")
        while table_name not in self._tables:  # a table's name may hold dots too
            if not end:
                raise MavdeckError(f"{self.path.name} has no series '{name}'")
            more, _, end = end.partition(".")
            table_name += f".{more}"
        table, rows, columns = self._tables[table_name]
        if found := columns.get(end):
            column, element = found
            values = rows.data[column] if element is None else rows.data[column][:, element]
            return Series(rows.t, values, table.units.get(column, ""))
        series = table.column(rows, end)
        if series.values.dtype.kind == "S":
            return series._replace(values=np.array(texts_of(series.values)))
        return series


@lru_cache(maxsize=1024)
def _numeric_columns(dtype: np.dtype[Any]) -> _Columns:
    columns: _Columns = {}
    for name in dtype.names or ():
        kind = dtype[name]
        if kind.shape:
            columns |= {f"{name}[{i}]": (name, i) for i in range(kind.shape[0])}
        elif kind.kind != "S":
            columns[name] = (name, None)
    return columns
