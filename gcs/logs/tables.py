"""A log's tables, and what is read from their rows without a loop over all of them."""

from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from operator import ne

import numpy as np

from gcs.logs.log import Aliases, text_of
from gcs.logs.records import require_few
from gcs.telemetry.events import HASH_CHECK, EventDecoder
from gcs.telemetry.store import Rows, Store, Table
from onboard.geometry.arrays import Array

Instance = int | str | None

_NO_PARAMETERS = frozenset(("", HASH_CHECK))


def frozen_table(name: str, t_s: Array, data: Array, units: Mapping[str, str]) -> Table:
    """Read-only, so that a script's arithmetic in place cannot change the log."""
    t_s.setflags(write=False)
    data.setflags(write=False)
    return Table(name, t_s, data, units)


def take_rows(data: Array, index: Array) -> Array:
    """As bytes, since numpy copies structured arrays a field at a time."""
    return data.view(f"V{data.itemsize}").take(index).view(data.dtype)


def merged(parts: Sequence[Rows]) -> Rows:
    """Rows of one layout in time order."""
    if len(parts) == 1:
        return parts[0]
    t = np.concatenate([part.t for part in parts])
    order = t.argsort(kind="stable")
    return Rows(t[order], take_rows(np.concatenate([part.data for part in parts]), order))


def _instances(column: Array) -> dict[Instance, Array | None]:
    """The row numbers of each instance, or None where one has them all."""
    name_of = text_of if column.dtype.kind == "S" else int
    column = column.copy()
    if (column == column[0]).all():
        return {name_of(column[0]): None}
    order = column.argsort(kind="stable")
    edges = changes(column[order]).tolist()
    require_few(len(edges))
    found: dict[Instance, Array | None] = {}
    for start, end in zip(edges, [*edges[1:], len(order)], strict=True):
        instance, index = name_of(column[order[start]]), order[start:end]
        earlier = found.get(instance)  # texts that differ only after their end
        found[instance] = index if earlier is None else np.union1d(earlier, index)
    return found


def add_instances(
    store: Store,
    aliases: Aliases,
    name_of: Callable[[Instance], str],
    rows: Rows,
    units: Mapping[str, str],
    instance_field: str | None,
) -> None:
    """One table for each instance. For scripts, the plain name means all, and `[0]` the first."""
    whole = frozen_table(name_of(None), *rows, units)
    if instance_field is None:
        store.add(whole)
        return
    instances = _instances(rows.data[instance_field])
    require_few(len(store.tables()) + len(instances))
    for instance, index in instances.items():
        part = rows if index is None else Rows(rows.t[index], take_rows(rows.data, index))
        table = frozen_table(name_of(instance), *part, units)
        store.add(table)
        if table.name == whole.name:
            message, at, component = whole.name.partition("@")
            names = aliases.unlisted if index is None else aliases.listed
            names[f"{message}[{instance}]{at}{component}"] = table
    # Values with different names, or payloads of different types, make no sense as one series.
    is_one_kind = rows.data.dtype[instance_field].kind != "S" and "TUNNEL" not in whole.name
    (aliases.listed if is_one_kind else aliases.unlisted)[whole.name] = whole


def changes(*columns: Array) -> Array:
    """The numbers of the first row and of those that differ from the row before."""
    differs = np.zeros(len(columns[0]), bool)
    differs[:1] = True
    for column in columns:
        differs[1:] |= column[1:] != column[:-1]
    return differs.nonzero()[0]


def rows_with(
    store: Store, table_name: str, numbers: str = "", texts: str = "", integers: str = ""
) -> Rows | None:
    """A table's rows, if it has these fields, named with spaces between, as single values."""
    table = store.table(table_name)
    if table is None:
        return None
    rows = table.all_rows()
    dtype = rows.data.dtype
    for names, kinds in ((numbers, "iuf"), (texts, "S"), (integers, "iu")):
        for name in names.split():
            if name not in (dtype.names or ()) or dtype[name].kind not in kinds:
                return None
    return rows


def note_parameters(
    decoder: EventDecoder,
    t_s: Sequence[float] | Array,
    names: Sequence[str],
    values: Sequence[float],
    varying_rows: Sequence[int] | None = None,
) -> None:
    """Every report of a parameter, in order. Only those that ever differ are gone through."""
    parameters = decoder.flight.parameters
    parameters.update(zip(names, values, strict=True))
    if varying_rows is None:
        changed = set(compress(names, map(ne, map(parameters.get, names), values)))
        varying_rows = list(compress(range(len(names)), map(changed.__contains__, names)))
    for name in _NO_PARAMETERS.union(names[row] for row in varying_rows):
        parameters.pop(name, None)
    for row in varying_rows:
        if names[row] not in _NO_PARAMETERS:
            decoder.parameter_value(float(t_s[row]), names[row], values[row])


def decoded(column: Array, decode: Callable[..., float]) -> list[float]:
    """`decode` of every value, called once for each that is distinct."""
    values = column.tolist()
    results = {value: decode(value) for value in set(values)}
    return list(map(results.__getitem__, values))
