"""SLAM's state and the camera view, as the views show them."""

import math

from gcs.telemetry.flight import Flight
from gcs.telemetry.tunnel_frames import Newest, tunnel_tables
from gcs.views.health import STALE_S, Indicator, Tone
from onboard.protocol.payloads import camera_view, overlay
from onboard.protocol.payloads import slam as wire

_VIEW_TYPES = (wire.STATUS_TYPE, camera_view.PAYLOAD_TYPE, *overlay.PAYLOAD_TYPES)
_TONES = (Tone.PLAIN, Tone.GOOD, Tone.WARNING, Tone.DANGER)


def has_camera_view(flight: Flight) -> bool:
    return any(tunnel_tables(flight.store, payload_type) for payload_type in _VIEW_TYPES)


class ReceivedCamera:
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
