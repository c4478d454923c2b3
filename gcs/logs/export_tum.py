"""A flight's path as a TUM trajectory."""

from typing import IO

import numpy as np

from gcs.logs.progress import ProgressReporter
from gcs.telemetry.flight import Flight
from gcs.telemetry.state import Quantity, history
from gcs.telemetry.store import Series
from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array, quaternions_from_euler
from onboard.geometry.tum import tum_line

_BATCH_LINES = 4096


def write_tum(file: IO[bytes], flight: Flight, progress: ProgressReporter) -> None:
    """A line for each position, with the attitude interpolated to its time."""
    position, attitude = history(flight, Quantity.POSITION), history(flight, Quantity.ATTITUDE)
    for what, series in (("attitude", attitude), ("position", position)):
        if not len(series.t):
            raise MavdeckError(f"the log holds no {what}, so it has no trajectory to export")
    is_last_at_its_time = np.diff(position.t.round(6), append=np.inf) > 0
    t_s, positions_m = position.t[is_last_at_its_time], position.values[is_last_at_its_time]
    q_world_body = _interpolated(attitude, t_s)
    for first in range(0, len(t_s), _BATCH_LINES):
        batch = (a[first : first + _BATCH_LINES].tolist() for a in (t_s, positions_m, q_world_body))
        file.write("".join(map(tum_line, *batch)).encode())
        progress(first / len(t_s))


def _interpolated(attitude: Series, t_s: Array) -> Array:
    q = quaternions_from_euler(attitude.values)
    # q and -q are one rotation: keep neighbours on one side, so that blending goes the short way.
    q[1:] *= np.cumprod(np.where((q[1:] * q[:-1]).sum(axis=1) < 0, -1, 1))[:, None]
    blended = np.column_stack([np.interp(t_s, attitude.t, column) for column in q.T])
    return blended / np.linalg.norm(blended, axis=1, keepdims=True)
