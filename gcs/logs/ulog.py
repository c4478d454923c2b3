"""A PX4 ULog as one flight, with a table for each instance of a topic."""

import textwrap
from collections import Counter
from typing import Any

import numpy as np

from gcs.logs import ulog_scan
from gcs.logs.clock import StampColumn, read_stamps, settle, stamp_column, start_date
from gcs.logs.log import Aliases, Log
from gcs.logs.progress import ProgressReporter
from gcs.logs.records import gather
from gcs.logs.tables import frozen_table, rows_with
from gcs.logs.ulog_events import add_events
from gcs.logs.ulog_format import units_of
from gcs.logs.ulog_scan import FIRST_TOPIC, NEXT_LOG, Topic
from gcs.telemetry.flight import Flight
from gcs.telemetry.store import Store
from gcs.telemetry.table_names import table_name
from onboard.geometry.arrays import Array, euler_from_quaternions
from onboard.protocol.modes import Autopilot

_EULER_ANGLES = {
    "vehicle_attitude": ("q", ("roll", "pitch", "yaw")),
    "vehicle_attitude_setpoint": ("q_d", ("roll_d", "pitch_d", "yaw_d")),
}
_FIRST_RECORDS = 10_000
_START_WITHIN_US = 600e6


def read(buffer: Array, progress: ProgressReporter) -> Log:
    records, topics, start_us, warnings = ulog_scan.scan(buffer, progress.part(0.0, 0.4))
    columns = [stamp_column(topic.dtype, "timestamp") for topic in topics]
    read_stamps(buffer, records, [StampColumn()] * FIRST_TOPIC + columns)
    clock = settle(records, _start(records["time"], start_us))

    flight, aliases = Flight(1, Autopilot.PX4), Aliases()
    counts: dict[str, int] = {}
    dtypes = [*[None] * FIRST_TOPIC, *map(_with_angles, topics)]
    gathered = gather(buffer, records, dtypes, progress.part(0.4, 0.9), is_writable=True)
    layouts: Counter[str] = Counter()
    for group, (t_s, data) in gathered.items():
        if group < FIRST_TOPIC:
            continue
        name, instance, stored, _ = topics[group - FIRST_TOPIC]
        if data.dtype != stored:
            quaternion, angles = _EULER_ANGLES[name]
            for angle, column in zip(
                angles, euler_from_quaternions(data[quaternion]).T, strict=True
            ):
                data[angle] = column
        key, units = f"{name}/{instance}", units_of(name, data.dtype)
        counts[key] = counts.get(key, 0) + len(t_s)
        # A topic that is defined again with other fields, as in joined logs, gains a prime.
        name += "'" * layouts[key]
        layouts[key] += 1
        table = frozen_table(table_name(name, instance), t_s, data, units)
        flight.store.add(table)
        aliases.unlisted[f"{name}/{instance}"] = aliases.unlisted[f"{name}[{instance}]"] = table

    others = records[records["group"] < FIRST_TOPIC]

    def messages(letter: str) -> list[tuple[float, bytes]]:
        places = others[others["group"] == ord(letter)].tolist()
        return [(t_s, buffer[at : at + size].tobytes()) for at, t_s, size, _ in places]

    add_events(flight, messages)
    if gaps_ms := [int.from_bytes(payload, "little") for _, payload in messages("O")]:
        warnings.append(
            f"Dropouts of the vehicle's logger: {len(gaps_ms)}, {sum(gaps_ms)} ms in all."
        )
    lost = {t.name for g, t in enumerate(topics, FIRST_TOPIC) if g in gathered and not t.is_defined}
    if lost:
        names = textwrap.shorten(", ".join(sorted(lost)), 200, placeholder=" …")
        warnings.append(f"Topics whose definition is lost keep only their times: {names}.")
    if joined := len(messages(chr(NEXT_LOG))):
        warnings.append(f"The file holds {joined + 1:,} logs, one after the other.")
    if not counts:
        warnings.append("The log holds no samples.")
    warnings += clock.warnings()
    date = _date(flight.store, start_us)
    return Log("ulog", clock.duration_s, counts, warnings, date, [flight], aliases)


def _with_angles(topic: Topic) -> np.dtype[Any]:
    """An attitude gains Euler angles, which are what people plot, under the names pyulog gives."""
    fields: dict[str, Any] = dict(topic.dtype.fields or {})
    quaternion, angles = _EULER_ANGLES.get(topic.name, ("", ()))
    if quaternion not in fields or fields[quaternion][0].shape != (4,) or fields.keys() & angles:
        return topic.dtype
    added = {name: ("<f4", topic.dtype.itemsize + 4 * i) for i, name in enumerate(angles)}
    wider: Any = fields | added
    return np.dtype(wider)


def _start(stamps: Array, header_us: int) -> float:
    """The header's time, if the samples agree with it. Older samples lose their stamps."""
    first = stamps[:_FIRST_RECORDS]
    dated = first[first > 0]
    if not len(dated) or abs(np.median(dated) - header_us) > _START_WITHIN_US or not header_us:
        return -1.0
    first[first < header_us] = np.nan  # published before logging began, some of them long before
    return header_us


def _date(store: Store, start_us: int) -> float | None:
    for topic in ("vehicle_gps_position", "sensor_gps"):
        if rows := rows_with(store, topic, "time_utc_usec"):
            return start_date(rows.data["time_utc_usec"] / 1e6, rows.t)
    return start_date(np.array([start_us / 1e6]), np.zeros(1))  # a simulator's clock is the date
