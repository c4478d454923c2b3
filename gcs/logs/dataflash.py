"""An ArduPilot DataFlash log of any generation, binary or text, as one flight."""

from collections import Counter
from functools import partial

import numpy as np

from gcs.logs.clock import StampColumn, read_stamps, settle, stamp_column, start_date
from gcs.logs.dataflash_events import add_events
from gcs.logs.dataflash_format import DataFlashScan, Format
from gcs.logs.dataflash_units import describe
from gcs.logs.log import Aliases, Log
from gcs.logs.progress import ProgressReporter
from gcs.logs.records import count_groups, gather
from gcs.logs.tables import add_instances, rows_with
from gcs.telemetry.flight import Flight
from gcs.telemetry.store import Rows, Store
from gcs.telemetry.table_names import table_name
from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array

_WEEK_S = 7 * 86400
_GPS_EPOCH_UNIX_S = 315_964_800 - 18  # less the leap seconds since
_PACED_AT_10_HZ = ("CTUN", "ATT", "NTUN")


def read(scanned: DataFlashScan, progress: ProgressReporter) -> Log:
    buffer, records, formats, warnings = scanned
    formats = _merge_equal(records, formats)
    counts = count_groups(records, len(formats)).tolist()
    used = {form: group for group, form in enumerate(formats) if form and counts[group]}
    if not used:
        raise MavdeckError("this DataFlash log is cut before its first whole record")
    if unreadable := len(records) - sum(counts[group] for group in used.values()):
        warnings.append(f"Skipped records that do not fit any format: {unreadable:,}.")

    columns = [_stamp_column(form) if form and form in used else StampColumn() for form in formats]
    if any(column.size for column in columns):
        read_stamps(buffer, records, columns)
    else:
        warnings += _estimate_stamps(buffer, records, used, counts)
    clock = settle(records)
    dtypes = [form.stored if form else None for form in formats]
    gathered = gather(buffer, records, dtypes, progress.part(0.0, 0.5))

    flight, aliases = Flight(1), Aliases()
    descriptions = describe({form.name: gathered[group].data for form, group in used.items()})
    counts_by_name: Counter[str] = Counter()
    names: Counter[str] = Counter()
    for done, (form, group) in enumerate(used.items()):
        # A name that is defined again with other fields, as in joined logs, gains a prime.
        name_of = partial(table_name, form.name + "'" * names[form.name])
        names[form.name] += 1
        counts_by_name[form.name] += counts[group]
        t_s, data = gathered[group]
        add_instances(
            flight.store, aliases, name_of, Rows(t_s, form.scale(data)), *descriptions(form)
        )
        progress(0.5 + 0.5 * done / len(used))
    warnings += clock.warnings()
    facts = clock.duration_s, dict(counts_by_name), warnings, _date(flight.store)
    return Log("dataflash", *facts, [flight], aliases, [partial(add_events, flight)])


def _merge_equal(records: Array, formats: list[Format | None]) -> list[Format | None]:
    """Groups that have one format become one group."""
    groups = {form: group for group, form in enumerate(dict.fromkeys(formats))}
    if len(groups) < len(formats):
        records["group"] = np.array([groups[form] for form in formats], np.uint16)[records["group"]]
    return list(groups)


def _stamp_column(form: Format) -> StampColumn:
    """The column that holds the time since boot."""
    if form.columns[:1] == ("TimeUS",):
        return stamp_column(form.stored, "TimeUS")
    if form.name in ("GPS", "GPS2"):  # its TimeMS is the time of the GPS week
        return stamp_column(form.stored, "T", 1000)
    if form.columns[:1] == ("TimeMS",) and not form.name.startswith(("ACC", "GYR")):
        return stamp_column(form.stored, "TimeMS", 1000)  # ACC and GYR have the sensor's own clock
    return stamp_column(form.stored, "StartTime") if form.name == "TIME" else StampColumn()


def _estimate_stamps(
    buffer: Array, records: Array, used: dict[Format, int], counts: list[int]
) -> list[str]:
    """Before Copter 3.1 only GPS had a time. Records between two known times are spread evenly."""
    flown = {form.name: form for form in used if form.name not in ("FMT", "PARM", "MSG")}
    if not flown:
        return []
    columns = [StampColumn()] * len(counts)
    if gps := flown.get("GPS"):
        week_time = "Time" if "Time" in gps.columns else "TimeMS"
        columns[used[gps]] = stamp_column(gps.stored, week_time, 1000)
    read_stamps(buffer, records, columns)
    known = np.flatnonzero(records["time"] > 0)
    stamps_us, basis = records["time"][known], "its GPS fixes"
    if len(known) < 2:
        busiest = max(flown.values(), key=lambda form: counts[used[form]])
        paced = next((flown[name] for name in _PACED_AT_10_HZ if name in flown), busiest)
        known = np.flatnonzero(records["group"] == used[paced])
        stamps_us, basis = 1e5 * np.arange(1, len(known) + 1), f"{paced.name} at 10 Hz"
    records["time"] = np.interp(np.arange(len(records)), known, stamps_us).round()
    return [f"The log has no time stamps: times are estimated from {basis}."]


def _date(store: Store) -> float | None:
    for week, milliseconds in (("GWk", "GMS"), ("Week", "TimeMS")):
        if rows := rows_with(store, "GPS", f"{week} {milliseconds}"):
            gps_s = rows.data[week] * float(_WEEK_S) + rows.data[milliseconds] / 1e3
            return start_date(gps_s + _GPS_EPOCH_UNIX_S, rows.t)
    return None
