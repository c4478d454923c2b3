"""What the vehicle's stages have drawn, as of a time that may go back."""

import math
from contextlib import suppress

from gcs.telemetry.flight import Flight
from gcs.telemetry.tunnel_frames import FrameFeed
from onboard.common.errors import MavdeckError
from onboard.protocol.payloads import drawing

# The vehicle repeats each drawing every 5 s; on a radio, its 64 largest take 70 s a round.
FRESH_S, LASTS_S = 12.0, 120.0
MAX_NAMES = 64


class Drawings:
    """The newest of each name. One that is no longer repeated is of an agent that has ended."""

    def __init__(self, flight: Flight) -> None:
        self._feed = FrameFeed(flight, drawing.PAYLOAD_TYPE, drawing.VERSION)
        self._newest: dict[str, tuple[float, drawing.DrawnShape]] = {}
        self._now_s = -math.inf

    def at(self, now_s: float) -> list[tuple[float, drawing.DrawnShape]]:
        """Those that are not empty, by name, each with the time when it was last heard."""
        if not 0 <= now_s - self._now_s < LASTS_S:
            self._newest = {}
            self._feed.restart(now_s - LASTS_S)
        self._now_s = now_s
        newest = {n: each for n, each in self._newest.items() if now_s - each[0] < LASTS_S}
        for frame in self._feed.until(now_s):
            with suppress(MavdeckError):
                shape = drawing.decode(frame.data)
                newest.pop(shape.name, None)
                if len(shape.points_world_m) and now_s - frame.t_s < LASTS_S:
                    newest[shape.name] = frame.t_s, shape
        self._newest = dict(list(newest.items())[-MAX_NAMES:])
        return [self._newest[name] for name in sorted(self._newest)]
