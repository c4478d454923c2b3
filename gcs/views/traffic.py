"""How often messages come, and which take up the link."""

from typing import NamedTuple

import numpy as np

from gcs.telemetry.flight import Flight
from onboard.geometry.arrays import Array

_SPAN_S = 5.0
_FRAME_BYTES = 12  # MAVLink 2's header and checksum


class Share(NamedTuple):
    name: str
    rate_hz: float
    bytes_per_s: float


def usual_rate_hz(t_s: Array) -> float:
    """That of the middle of some stretches, so that a pause does not count. 0 for one burst."""
    if len(t_s) < 3 or t_s[-1] - t_s[0] < 1.0:
        return 0.0
    stretch = min(max(len(t_s) // 9, 20), len(t_s) - 1)
    usual_s = float(np.median(np.diff(t_s[::stretch])))
    return stretch / usual_s if usual_s > 0 else 0.0


def traffic(flight: Flight, now_s: float) -> list[Share]:
    """Of a live flight's last seconds, the largest first, as unsigned MAVLink 2 would carry it."""
    span_s, shares = min(max(now_s, 1.0), _SPAN_S), []
    for table in flight.store.tables():
        t, data = table.rows(now_s - _SPAN_S, now_s)
        if len(t):
            is_set = data.view(np.uint8).reshape(len(t), -1) != 0
            # Zeros at a payload's end are not sent, but one byte always is.
            lengths = (is_set * np.arange(1, is_set.shape[1] + 1)).max(axis=1, initial=1)
            size = int(lengths.sum()) + _FRAME_BYTES * len(t)
            shares.append(Share(table.name, len(t) / span_s, size / span_s))
    return sorted(shares, key=lambda share: -share.bytes_per_s)
