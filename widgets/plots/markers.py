"""The events that are marked on every time axis."""

import math
from bisect import bisect_left, bisect_right

from gcs.telemetry.flight import Event, EventKind, Flight
from widgets import theme

MARKER_COLOURS = {EventKind.MODE: theme.MUTED, EventKind.PARAMETER: theme.WARNING}


def markers(
    flight: Flight | None, from_s: float = -math.inf, to_s: float = math.inf
) -> list[Event]:
    events = flight.events if flight else []
    first = bisect_left(events, from_s, key=lambda event: event.t_s)
    last = bisect_right(events, to_s, key=lambda event: event.t_s)
    return [event for event in events[first:last] if event.kind in MARKER_COLOURS]
