"""Writing a log for other tools."""

import math
import threading
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from gcs.logs.export_map import export_map
from gcs.logs.export_tables import write_csv, write_mcap
from gcs.logs.export_tum import write_tum
from gcs.logs.log import Log
from gcs.logs.progress import ProgressReporter
from gcs.telemetry.flight import Flight
from gcs.telemetry.store import Table
from onboard.common.errors import MavdeckError
from onboard.common.files import replacing

SUFFIXES = (".csv", ".mcap", ".tum", ".ply")


def export_suffix(path: str | Path) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise MavdeckError(
            f"cannot export to {path}: the name must end in .csv, .mcap, .tum or .ply"
        )
    return suffix


def require_other_file(target: Path, log: Path) -> None:
    if target.exists() and log.exists() and target.samefile(log):
        raise MavdeckError(f"cannot export to {target}: it is the log itself")


def export(
    log: Log,
    path: str | Path,
    progress: Callable[[float], None] | None = None,
    cancel: threading.Event | None = None,
    *,
    flight: Flight | None = None,
    only: Sequence[str] = (),
) -> None:
    """One flight, by default the main one. `only` names messages, and may use `*`.

    An existing file is replaced once the new one is whole.
    """
    suffix, target = export_suffix(path), Path(path)
    require_other_file(target, log.path)
    flight = flight or log.flights[0]
    tables = _chosen(flight, only)
    step = ProgressReporter(progress, cancel)
    step(0.0)
    if suffix == ".ply":
        export_map(flight, math.inf, target)
        return
    with replacing(target) as file:
        if suffix == ".csv":
            write_csv(file, tables, step)
        elif suffix == ".mcap":
            write_mcap(file, tables, flight.parameters, log.start_unix_s or 0.0, step)
        else:
            write_tum(file, flight, step)
        step(1.0)


def _chosen(flight: Flight, patterns: Sequence[str]) -> list[Table]:
    def matches(table: Table, pattern: str) -> bool:
        message = table.name.partition("@")[0].partition("[")[0]
        return table.name == pattern or fnmatchcase(message.lower(), pattern.lower())

    tables = sorted(flight.store.tables(), key=lambda table: table.name)
    for pattern in patterns:
        if not any(matches(table, pattern) for table in tables):
            raise MavdeckError(f"the log has no message '{pattern}'")
    return [table for table in tables if not patterns or any(matches(table, p) for p in patterns)]
