"""SLAM's map, put together from the packets that brought it."""

import math

import numpy as np

from gcs.telemetry.flight import Flight
from gcs.telemetry.tunnel_frames import tunnel_frames
from onboard.common.errors import MavdeckError
from onboard.geometry import rotations as rot
from onboard.geometry.arrays import Array
from onboard.protocol.payloads import slam as wire
from onboard.protocol.payloads.slam import RecordKind
from onboard.protocol.tunnel import Frame

_CORNERS = np.array([(-0.8, -0.5, 1), (0.8, -0.5, 1), (0.8, 0.5, 1), (-0.8, 0.5, 1)])
_PYRAMID = np.stack([0 * _CORNERS, _CORNERS, _CORNERS, np.roll(_CORNERS, 1, 0)], 1).reshape(-1, 3)


class SlamMap:
    """Built from the packets up to a time, which may go back."""

    def __init__(self, flight: Flight) -> None:
        self.problem = ""
        self._flight = flight
        self._rows = {k: np.full((wire.SLOTS[k], wire.COLUMNS[k]), wire.EMPTY) for k in RecordKind}
        self._last: Frame | None = None

    def update(self, now_s: float) -> bool:
        """Whether the map may have changed."""
        has_gone_back = self._last is not None and now_s < self._last.t_s
        if has_gone_back:
            self._last = None
            for rows in self._rows.values():
                rows[:, 0] = wire.EMPTY
        # The last packet is read again, since another may have come at the same time.
        from_s = self._last.t_s if self._last else -math.inf
        frames = tunnel_frames(self._flight.store, wire.MAP_TYPE, from_s, now_s)
        if not frames or frames[-1] == self._last:
            return has_gone_back
        self._last = frames[-1]
        for frame in frames:
            try:
                packet = wire.decode_packet(frame.version, frame.data)
            except MavdeckError as error:
                self.problem = str(error)
                continue
            rows = self._rows[packet.kind]
            rows[packet.slots] = packet.rows
            rows[packet.slot_count :, 0] = wire.EMPTY  # after a reboot there are fewer
        return True

    def landmarks(self) -> tuple[Array, Array]:
        """Points, and the σ of their depths."""
        return wire.landmarks_of(self._rows[RecordKind.LANDMARK])

    def keyframes(self) -> tuple[Array, Array]:
        """Positions, and the rotation vectors of `R_world_camera`."""
        return wire.keyframes_of(self._rows[RecordKind.KEYFRAME])

    def keyframe_outlines_m(self, size_m: float) -> Array:
        """A pyramid for each, as pairs of points."""
        places_m, turns = self.keyframes()
        R = np.array([rot.to_matrix(rot.from_rotation_vector(turn)) for turn in turns.tolist()])
        outlines_m = size_m * _PYRAMID @ R.reshape(-1, 3, 3).swapaxes(1, 2) + places_m[:, None]
        return outlines_m.reshape(-1, 3)
