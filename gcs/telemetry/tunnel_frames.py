"""Whole tunnel frames out of the store, so that maps and images work live and in playback."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from gcs.telemetry.flight import Flight
from gcs.telemetry.store import Store, Table
from gcs.telemetry.table_names import table_name
from onboard.common.errors import MavdeckError
from onboard.protocol.tunnel import PATIENCE_S, Frame, Joiner

T = TypeVar("T")

_LOOK_BACK_S = (0.4, 2.0, 10.0)


def tunnel_frames(
    store: Store, payload_type: int, from_s: float = -np.inf, to_s: float = np.inf
) -> list[Frame]:
    """The frames that lie wholly in the span, from whichever component sent them."""
    frames: list[Frame] = []
    for table in tunnel_tables(store, payload_type):
        joiner = Joiner()
        t, data = table.rows(from_s, to_s)
        chunks = zip(t.tolist(), data["payload"], data["payload_length"].tolist(), strict=True)
        for t_s, payload, length in chunks:
            if frame := joiner.add(t_s, payload_type, payload[:length].tobytes()):
                frames.append(frame)
    return sorted(frames)


def tunnel_tables(store: Store, payload_type: int) -> list[Table]:
    name = table_name("TUNNEL", int(payload_type))
    return [table for table in store.tables() if table.name.partition("@")[0] == name]


class FrameFeed:
    """Each whole frame of one type and version, once and in order."""

    def __init__(self, flight: Flight, payload_type: int, version: int) -> None:
        self._store, self._payload_type, self._version = flight.store, payload_type, version
        self.restart(-np.inf)

    def restart(self, from_s: float) -> None:
        self._read_s = from_s
        self._last: list[Frame] = []  # those of that very time: more may yet be given it
        self._ends: list[tuple[int, list[float]]] = []

    def until(self, now_s: float) -> list[Frame]:
        tables = tunnel_tables(self._store, self._payload_type)
        ends = [(table.count, table.latest(now_s).t.tolist()) for table in tables]
        if ends == self._ends:
            return []
        self._ends = ends
        frames = tunnel_frames(self._store, self._payload_type, self._read_s - PATIENCE_S, now_s)
        new = [frame for frame in frames if frame.t_s >= self._read_s and frame not in self._last]
        if new:
            self._read_s = new[-1].t_s
            self._last = [frame for frame in frames if frame.t_s == self._read_s]
        return [frame for frame in new if frame.version == self._version]


class Newest(Generic[T]):
    """The last whole frame of one type at a time that may go back. It is decoded once."""

    def __init__(
        self, flight: Flight, payload_type: int, decode: Callable[[int, bytes], T]
    ) -> None:
        self.value: T | None = None
        self.t_s = -np.inf  # when it had all arrived
        self.problem = ""
        self._flight, self._payload_type, self._decode = flight, payload_type, decode
        self._last_chunk_s = -np.inf

    def update(self, now_s: float) -> None:
        chunks_s = (
            table.latest(now_s).t for table in tunnel_tables(self._flight.store, self._payload_type)
        )
        last_s = max((float(t[0]) for t in chunks_s if len(t)), default=-np.inf)
        if last_s == self._last_chunk_s and now_s > last_s + _LOOK_BACK_S[0]:
            return
        self._last_chunk_s = last_s
        if self.t_s > now_s:
            self.value, self.t_s, self.problem = None, -np.inf, ""
        for span_s in _LOOK_BACK_S:
            if frames := tunnel_frames(
                self._flight.store, self._payload_type, last_s - span_s, now_s
            ):
                if frames[-1].t_s != self.t_s:
                    self._take(frames[-1].t_s, frames[-1].version, frames[-1].data)
                return

    def _take(self, t_s: float, version: int, data: bytes) -> None:
        self.t_s = t_s
        try:
            self.value, self.problem = self._decode(version, data), ""
        except MavdeckError as error:
            self.value, self.problem = None, str(error)
