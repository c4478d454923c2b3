"""The events that are marked on every time axis."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from enum import Enum
from operator import attrgetter
from weakref import WeakKeyDictionary

from gcs.telemetry.flight import ERROR, Event, EventKind, Flight

_time = attrgetter("t_s")


class PlotMark(Enum):
    MODE = EventKind.MODE
    ARMING = EventKind.ARMING
    FAULT = None  # any event of another kind that is grave
    PARAMETER = EventKind.PARAMETER


_MARKS = {mark.value: mark for mark in PlotMark}
_sorted: WeakKeyDictionary[Flight, tuple[object, dict[PlotMark, list[Event]]]] = WeakKeyDictionary()


def marked_events(flight: Flight) -> dict[PlotMark, list[Event]]:
    """The same dict for as long as the flight has no new event."""
    known = (len(flight.events), flight.events[-1:])
    if flight not in _sorted or _sorted[flight][0] != known:
        found: dict[PlotMark, list[Event]] = {mark: [] for mark in PlotMark}
        for event in flight.events.copy():
            if event.kind in _MARKS or event.severity <= ERROR:
                found[_MARKS.get(event.kind, PlotMark.FAULT)].append(event)
        _sorted[flight] = known, found
    return _sorted[flight][1]


def markers(
    flight: Flight,
    from_s: float,
    to_s: float,
    apart_s: float = 0.0,
    only: Callable[[Event], bool] | None = None,
) -> list[tuple[Event, PlotMark]]:
    """In time order. Of one mark's events within `apart_s`, the last stands for all."""
    found = []
    for mark, events in marked_events(flight).items():
        at, end = bisect_left(events, from_s, key=_time), bisect_right(events, to_s, key=_time)
        if only:
            events = list(filter(only, events[at:end]))
            at, end = 0, len(events)
        while at < end:
            if apart_s:
                at = bisect_right(events, events[at].t_s + apart_s, at, end, key=_time) - 1
            found.append((events[at], mark))
            at += 1
    return sorted(found, key=lambda each: each[0].t_s)


def next_marker_s(flight: Flight, now_s: float, direction: int) -> float | None:
    times = []
    for events in marked_events(flight).values():
        if direction > 0:
            at = bisect_right(events, now_s, key=_time)
        else:
            at = bisect_left(events, now_s, key=_time) - 1
        if 0 <= at < len(events):
            times.append(events[at].t_s)
    return (min if direction > 0 else max)(times, default=None)


def armed_spans(flight: Flight, end_s: float) -> list[tuple[float, float]]:
    events = marked_events(flight)[PlotMark.ARMING]
    ends_s = [*(event.t_s for event in events[1:]), end_s]
    return [(e.t_s, to_s) for e, to_s in zip(events, ends_s, strict=False) if e.text == "Armed"]
