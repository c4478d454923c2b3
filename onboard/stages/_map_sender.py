"""Sends the map as changes. In between, the slots are sent again in turn, so a station that joins
late or loses packets catches up without asking, and so does a log."""

import numpy as np

from onboard.geometry.arrays import Array
from onboard.protocol.payloads import slam as wire
from onboard.protocol.payloads.slam import EMPTY, MapPacket, RecordKind
from onboard.slam import poses
from onboard.slam.estimate import MapView

_REFRESH_TURN = 4  # while there are changes, every fourth packet is a repeat
_NEW_URGENCY = 10.0


class _Slots:
    def __init__(self, kind: RecordKind) -> None:
        self.kind = kind
        self.count = 0
        self._ids = np.full(wire.SLOTS[kind], -1)
        self._wanted = np.zeros((wire.SLOTS[kind], wire.COLUMNS[kind]), np.int32)
        self._wanted[:, 0] = EMPTY
        self._sent = self._wanted.copy()
        self._urgency = np.zeros(len(self._ids))
        self._cursor = 0

    def want(self, ids: Array, rows: Array) -> None:
        """Of too many, every second, fourth or eighth is shown: always the same ones."""
        step = 1
        while len(ids) > len(self._ids):
            step *= 2
            ids, rows = ids[ids % step == 0], rows[ids % step == 0]
        is_gone = ~np.isin(self._ids, ids)
        self._ids[is_gone], self._wanted[is_gone] = -1, (EMPTY, *[0] * (rows.shape[1] - 1))
        new = ids[~np.isin(ids, self._ids)]
        self._ids[np.flatnonzero(is_gone)[: len(new)]] = new
        order = np.argsort(self._ids)
        slots = order[np.searchsorted(self._ids, ids, sorter=order)]
        self._wanted[slots] = rows
        self.count = max(self.count, int(slots.max(initial=-1)) + 1)
        change = np.abs(self._wanted - self._sent)
        # 1 is worth a packet: 5 cm, a σ that has halved, or 11° of attitude.
        self._urgency = np.minimum(
            change[:, :3].max(axis=1) / 5 + change[:, 3:].max(axis=1) / 8, _NEW_URGENCY
        )

    @property
    def backlog(self) -> int:
        return int((self._urgency >= 1).sum())

    @property
    def is_at_start(self) -> bool:
        return self._cursor == 0

    def changes(self) -> bytes:
        order = np.argsort(-self._urgency[: self.count], kind="stable")
        return self._packet(order[: wire.records_per_packet(self.kind)])

    def repeat(self) -> bytes:
        end = min(self._cursor + wire.records_per_packet(self.kind), self.count)
        slots, self._cursor = np.arange(self._cursor, end), end if end < self.count else 0
        return self._packet(slots)

    def _packet(self, slots: Array) -> bytes:
        self._sent[slots], self._urgency[slots] = self._wanted[slots], 0.0
        return wire.encode_packet(MapPacket(self.kind, self.count, slots, self._sent[slots]))


class MapSender:
    def __init__(self) -> None:
        self._landmarks, self._keyframes = _Slots(RecordKind.LANDMARK), _Slots(RecordKind.KEYFRAME)
        self._repeating = self._landmarks
        self._turn = 0

    def show(self, view: MapView) -> None:
        self._landmarks.want(view.ids, wire.landmark_rows(view.points, view.sigmas))
        turns = np.array([poses.log(T[:3, :3]) for T in view.keyframes]).reshape(-1, 3)
        self._keyframes.want(view.keyframe_ids, wire.keyframe_rows(view.keyframes[:, :3, 3], turns))

    def next_packet(self) -> bytes | None:
        """Call it at the rate that the map may take. With no changes, it takes half."""
        self._turn += 1
        if self._turn % _REFRESH_TURN:
            if self._keyframes.backlog and (self._turn % 8 == 1 or not self._landmarks.backlog):
                return self._keyframes.changes()
            if self._landmarks.backlog:
                return self._landmarks.changes()
            if self._turn % 2:
                return None
        packet = self._repeating.repeat()
        if self._repeating.is_at_start:
            self._repeating = (
                self._keyframes if self._repeating is self._landmarks else self._landmarks
            )
        return packet
