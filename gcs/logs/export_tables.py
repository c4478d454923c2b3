"""Every row of a flight's tables in time order, as CSV or MCAP."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import IO, Any, TypeVar

import msgspec
import numpy as np
from mcap.writer import Writer

from gcs.logs.log import texts_of
from gcs.logs.progress import ProgressReporter
from gcs.telemetry.store import Rows, Table
from onboard.common.spreadsheets import inert
from onboard.geometry.arrays import Array

_BATCH_ROWS = 4096
_JSON_TYPES = {"S": "string", "f": "number"}

T = TypeVar("T")


def _in_time_order(
    tables: list[Table], encode: Callable[[int, Rows], list[T]], progress: ProgressReporter
) -> Iterator[T]:
    """`encode` is given a table's number and a few of its rows, so that memory stays small."""
    times = [table.all_rows().t for table in tables]
    owners = np.repeat(np.arange(len(tables), dtype=np.uint16), [len(t) for t in times])
    owners = owners[np.concatenate([np.empty(0), *times]).argsort(kind="stable")]
    done = [0] * len(tables)
    for first in range(0, len(owners), _BATCH_ROWS):
        batch = owners[first : first + _BATCH_ROWS]
        encoded = {}
        for number, count in enumerate(np.bincount(batch).tolist()):
            if count:
                t, data = tables[number].all_rows()
                span = slice(done[number], done[number] + count)
                encoded[number] = iter(encode(number, Rows(t[span], data[span])))
                done[number] += count
        yield from (next(encoded[number]) for number in batch.tolist())
        progress((first + len(batch)) / len(owners))


def _text_cell(text: str) -> str:
    text = inert(text)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', text) else text


def _cells(column: Array) -> list[str]:
    if column.dtype.kind == "S":
        return [_text_cell(text) for text in texts_of(column)]
    if column.dtype.kind == "f" and column.itemsize < 8:
        return column.astype(str).tolist()  # the fewest digits that give the same float
    return list(map(str, column.tolist()))


def write_csv(file: IO[bytes], tables: list[Table], progress: ProgressReporter) -> None:
    """A column for each series and a line for each message, which leaves the others' empty."""
    fields = [table.fields() for table in tables]
    edges = np.cumsum([0, *map(len, fields)]).tolist()
    names = [f"{table.name}.{f}" for table, own in zip(tables, fields, strict=True) for f in own]
    file.write(",".join(["time_s", *map(_text_cell, names)]).encode() + b"\n")

    def lines(number: int, rows: Rows) -> list[str]:
        before, after = "," * edges[number], "," * (edges[-1] - edges[number + 1])
        columns = [_cells(tables[number].column(rows, field).values) for field in fields[number]]
        stamps = [f"{t_s:.6f}{before}" for t_s in rows.t.tolist()]
        return [f"{','.join(cells)}{after}\n" for cells in zip(stamps, *columns, strict=True)]

    for line in _in_time_order(tables, lines, progress):
        file.write(line.encode())


def _schema(table: Table) -> bytes:
    dtype = table.all_rows().data.dtype
    properties: dict[str, Any] = {}
    for name in dtype.names or ():
        kind = {"type": _JSON_TYPES.get(dtype[name].base.kind, "integer")}
        properties[name] = {"type": "array", "items": kind} if dtype[name].shape else kind
        if unit := table.units.get(name):
            properties[name]["description"] = unit
    return msgspec.json.encode({"type": "object", "properties": properties})


def write_mcap(
    file: IO[bytes],
    tables: list[Table],
    parameters: Mapping[str, float],
    start_unix_s: float,
    progress: ProgressReporter,
) -> None:
    """A JSON channel for each table, in which NaN becomes null."""
    writer = Writer(file)
    writer.start(library="mavdeck")
    writer.add_metadata("parameters", {name: str(value) for name, value in parameters.items()})
    channels = []
    for table in tables:
        schema = writer.register_schema(table.name, "jsonschema", _schema(table))
        channels.append(writer.register_channel(f"/{table.name}", "json", schema))
    start_us = round(start_unix_s * 1e6)

    def messages(number: int, rows: Rows) -> list[tuple[int, int, bytes]]:
        names = rows.data.dtype.names or ()
        arrays = [rows.data[name] for name in names]
        columns = [texts_of(a) if a.dtype.kind == "S" else a.tolist() for a in arrays]
        return [
            (
                channels[number],
                1000 * (start_us + round(t_s * 1e6)),
                msgspec.json.encode(dict(zip(names, values, strict=True))),
            )
            for t_s, *values in zip(rows.t.tolist(), *columns, strict=True)
        ]

    for channel, time_ns, data in _in_time_order(tables, messages, progress):
        writer.add_message(channel, log_time=time_ns, data=data, publish_time=time_ns)
    writer.finish()
