"""Tables of time-stamped rows, read by column.

A series is named `TABLE.field`, or `TABLE.field[i]` for an array's element. One thread appends;
any thread may read, since rows that have been handed out are never written again.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array

_ELEMENT = re.compile(r"(.+)\[(\d+)\]")


class Series(NamedTuple):
    t: Array  # seconds on the session's clock, never decreasing
    values: Array
    unit: str = ""


class Rows(NamedTuple):
    t: Array
    data: Array  # structured


class Table:
    """The rows of one message type."""

    def __init__(
        self, name: str, t_s: Array, data: Array, units: Mapping[str, str] | None = None
    ) -> None:
        self.name = name
        self.units = units or {}
        self._rows = Rows(t_s, data)

    def all_rows(self) -> Rows:
        return self._rows

    @property
    def count(self) -> int:
        """Of all rows ever added, also those that a live table has let go."""
        return len(self.all_rows().t)

    def rows(self, from_s: float = -np.inf, to_s: float = np.inf) -> Rows:
        """Both ends included."""
        t, data = self.all_rows()
        span = slice(t.searchsorted(from_s), t.searchsorted(to_s, "right"))
        return Rows(t[span], data[span])

    def latest(self, at_s: float = np.inf) -> Rows:
        """The last row at or before `at_s`, or no row."""
        t, data = self.all_rows()
        end = int(t.searchsorted(at_s, "right"))
        return Rows(t[max(end - 1, 0) : end], data[max(end - 1, 0) : end])

    def fields(self) -> list[str]:
        """With arrays expanded."""
        dtype = self.all_rows().data.dtype
        names: list[str] = []
        for name in dtype.names or ():
            shape = dtype[name].shape
            names += [f"{name}[{i}]" for i in range(shape[0])] if shape else [name]
        return names

    def column(self, rows: Rows, field: str) -> Series:
        """One field of rows that came from this table."""
        names = rows.data.dtype.names or ()
        if field in names:
            return Series(rows.t, rows.data[field], self.units.get(field, ""))
        if (element := _ELEMENT.fullmatch(field)) and element[1] in names:
            array, index = rows.data[element[1]], int(element[2])
            if array.ndim == 2 and index < array.shape[1]:
                return Series(rows.t, array[:, index], self.units.get(element[1], ""))
        raise MavdeckError(f"{self.name} has no field '{field}'")


class LiveTable(Table):
    """Grows to twice `keep_rows`, then lets the older half go, so that memory stays flat."""

    def __init__(
        self, name: str, dtype: np.dtype[Any], units: Mapping[str, str], keep_rows: int
    ) -> None:
        super().__init__(name, np.empty(0), np.empty(0, dtype), units)
        self._keep_rows = keep_rows
        self._added = 0
        self._filled = (self._rows, 0)  # swapped as one, so that a reader needs no lock
        self._bytes = memoryview(b"")

    @property
    def count(self) -> int:
        return self._added

    def all_rows(self) -> Rows:
        (t, data), n = self._filled
        return Rows(t[:n], data[:n])

    def append(self, t_s: float, row: bytes) -> None:
        rows, n = self._filled
        if n == len(rows.t):
            rows, n = self._reallocate()
        rows.t[n] = t_s
        self._bytes[n * len(row) : (n + 1) * len(row)] = row
        self._filled = (rows, n + 1)
        self._added += 1

    def _reallocate(self) -> tuple[Rows, int]:
        old = self.all_rows()
        kept = min(len(old.t), self._keep_rows)
        capacity = max(2 * kept, 16)
        rows = Rows(np.empty(capacity), np.empty(capacity, old.data.dtype))
        rows.t[:kept] = old.t[len(old.t) - kept :]
        rows.data[:kept] = old.data[len(old.t) - kept :]
        self._bytes = rows.data.view(np.uint8).data
        return rows, kept


class Store:
    """One vehicle's tables."""

    def __init__(self) -> None:
        self._tables: dict[str, Table] = {}

    def add(self, table: Table) -> None:
        self._tables = {**self._tables, table.name: table}  # a reader may be iterating the old one

    def table(self, name: str) -> Table | None:
        return self._tables.get(name)

    def tables(self) -> list[Table]:
        return list(self._tables.values())

    def names(self) -> list[str]:
        """Of every series."""
        return [f"{table.name}.{field}" for table in self.tables() for field in table.fields()]

    def find(self, name: str) -> tuple[Table, str] | None:
        """The table and field of a series. Both may hold dots, so try each."""
        for dot in re.finditer(r"\.", name):
            if table := self.table(name[: dot.start()]):
                return table, name[dot.end() :]
        return None

    def series(self, name: str, from_s: float = -np.inf, to_s: float = np.inf) -> Series:
        found = self.find(name)
        if found is None:
            raise MavdeckError(f"there is no series '{name}'")
        table, field = found
        return table.column(table.rows(from_s, to_s), field)
