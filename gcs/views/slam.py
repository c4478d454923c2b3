"""SLAM's map and state and the camera view, as the views show them."""

import math
from pathlib import Path

import numpy as np

from gcs.logs.export_tum import write_tum
from gcs.logs.progress import Progress
from gcs.telemetry.flight import Flight
from gcs.telemetry.tunnel_frames import Newest, tunnel_frames, tunnel_tables
from gcs.views.health import STALE_S, Indicator, Tone
from onboard.common.errors import MavdeckError
from onboard.common.files import replacing, write_atomically
from onboard.geometry import rotations as rot
from onboard.geometry.arrays import Array
from onboard.geometry.ply import ply_text
from onboard.protocol.payloads import camera_view, overlay
from onboard.protocol.payloads import slam as wire
from onboard.protocol.payloads.slam import Kind
from onboard.protocol.tunnel import Frame

_VIEW_TYPES = (wire.STATUS_TYPE, camera_view.PAYLOAD_TYPE, *overlay.PAYLOAD_TYPES)
_TONES = (Tone.PLAIN, Tone.GOOD, Tone.WARNING, Tone.DANGER)
_CORNERS = np.array([(-0.8, -0.5, 1), (0.8, -0.5, 1), (0.8, 0.5, 1), (-0.8, 0.5, 1)])
_PYRAMID = np.stack([0 * _CORNERS, _CORNERS, _CORNERS, np.roll(_CORNERS, 1, 0)], 1).reshape(-1, 3)


def has_camera_view(flight: Flight) -> bool:
    return any(tunnel_tables(flight.store, payload_type) for payload_type in _VIEW_TYPES)


class SlamMap:
    """Built from the packets up to a time, which may go back."""

    def __init__(self, flight: Flight) -> None:
        self.problem = ""
        self._flight = flight
        self._rows = {k: np.full((wire.SLOTS[k], wire.COLUMNS[k]), wire.EMPTY) for k in Kind}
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
        return wire.landmarks_of(self._rows[Kind.LANDMARK])

    def keyframes(self) -> tuple[Array, Array]:
        """Positions, and the rotation vectors of `R_world_camera`."""
        return wire.keyframes_of(self._rows[Kind.KEYFRAME])

    def keyframe_outlines_m(self, size_m: float) -> Array:
        """A pyramid for each, as pairs of points."""
        places_m, turns = self.keyframes()
        R = np.array([rot.to_matrix(rot.from_rotation_vector(turn)) for turn in turns.tolist()])
        outlines_m = size_m * _PYRAMID @ R.reshape(-1, 3, 3).swapaxes(1, 2) + places_m[:, None]
        return outlines_m.reshape(-1, 3)


class CameraFeed:
    def __init__(self, flight: Flight) -> None:
        self.view = Newest(flight, camera_view.PAYLOAD_TYPE, camera_view.decode)
        self._status = Newest(flight, wire.STATUS_TYPE, wire.decode_status)
        self._overlays = [Newest(flight, kind, overlay.decode) for kind in overlay.PAYLOAD_TYPES]

    def update(self, now_s: float) -> None:
        self.view.update(now_s)
        self._status.update(now_s)
        for newest in self._overlays:
            newest.update(now_s)

    def overlays(self, now_s: float) -> list[overlay.Overlay]:
        """The picture's own marks, and those that other stages have sent lately."""
        own = [self.view.value.marks] if self.view.value else []
        return own + [o.value for o in self._overlays if o.value and now_s - o.t_s <= STALE_S]

    def state(self, now_s: float) -> Indicator:
        status = self._status.value
        if status is None:
            return Indicator(self._status.problem, Tone.WARNING)
        words = [wire.STATES[status.state].capitalize(), f"{status.matched} features"]
        if math.isfinite(status.position_sigma + status.yaw_sigma_rad):
            sigma = f"±{100 * status.position_sigma:.1f} cm" if status.is_metric else "no scale"
            words.append(f"{sigma}, ±{math.degrees(status.yaw_sigma_rad):.1f}°")
        is_stale = now_s - self._status.t_s > STALE_S
        return Indicator(" · ".join(words), Tone.STALE if is_stale else _TONES[status.state])


def export(flight: Flight, now_s: float, path: Path) -> None:
    """The map as it is at this time (`.ply`), or the whole trajectory (`.tum`)."""
    if path.suffix.lower() == ".tum":
        with replacing(path) as file:
            write_tum(file, flight, Progress())
        return
    if path.suffix.lower() != ".ply":
        raise MavdeckError(f"cannot export to {path.name}: choose .ply or .tum")
    slam_map = SlamMap(flight)
    slam_map.update(now_s)
    points_m, sigmas_m = slam_map.landmarks()
    if not len(points_m):
        raise MavdeckError("no landmark has arrived, so there is no map to export")
    write_atomically(path, ply_text(points_m, sigmas_m))
