"""The spans of a flight in which a loop ran with one set of gains."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gcs.telemetry.flight import EventKind, Flight
from gcs.telemetry.table_names import PARAMETER_TABLES
from gcs.tuning.profiles import Binding, Profile
from gcs.tuning.signals import is_present, read_trace

Span = tuple[float, float]

_SHORTEST_S = 1.5  # less than this lies between the writes of one change
_GAIN_ENDINGS = ("_P", "_I", "_D")
_LISTING_NAMES, _LISTING_S = 12, 5.0


class Segment(NamedTuple):
    from_s: float
    to_s: float
    parameters: dict[str, float]  # those that shape the response, as far as they are known


def _while(switches: list[tuple[float, bool]]) -> list[Span]:
    """The spans in which a state was on. It is on until it is first known."""
    spans: list[Span] = []
    since_s: float | None = -math.inf
    for t_s, is_on in switches:
        if is_on and since_s is None:
            since_s = t_s
        elif not is_on and since_s is not None:
            spans.append((since_s, t_s))
            since_s = None
    return spans if since_s is None else [*spans, (since_s, math.inf)]


def flying_spans(flight: Flight, profile: Profile, within: Span) -> list[Span]:
    """Armed and off the ground. A sign that would leave nothing is not believed."""
    events = list(flight.events)
    signs = [
        [(e.t_s, e.text == "Armed") for e in events if e.kind is EventKind.ARMING],
        [(e.t_s, e.text not in profile.idle_modes) for e in events if e.kind is EventKind.MODE],
    ]
    if profile.landed and is_present(flight.store, profile.landed):
        t, landed = read_trace(flight.store, profile.landed, -math.inf, math.inf)
        signs.append(list(zip(t.tolist(), (landed == 0).tolist(), strict=True)))
    spans = [within]
    for sign in signs:
        both = [(max(a, c), min(b, d)) for a, b in spans for c, d in _while(sign)]
        spans = [(a, b) for a, b in both if b - a >= _SHORTEST_S] or spans
    return spans


def _first_reports(flight: Flight, names: set[str]) -> dict[str, float]:
    """When gains were first reported, outside any listing: the answer to a write."""
    reports = [table.all_rows() for table in map(flight.store.table, PARAMETER_TABLES) if table]
    if not reports:
        return {}
    t, data = (np.concatenate(parts) for parts in zip(*reports, strict=True))
    ids, first = np.unique(data["param_id"], return_index=True)
    heard_s = t[first]
    return {
        name: float(t_s)
        for raw, t_s in zip(ids.tolist(), heard_s, strict=True)
        if (name := raw.partition(b"\0")[0].decode(errors="replace")) in names
        and np.sum(np.abs(heard_s - t_s) < _LISTING_S) < _LISTING_NAMES
        and np.sum(heard_s < t_s) < 4 * _LISTING_NAMES  # else it is a listing's straggler
    }


def split(flight: Flight, profile: Profile, binding: Binding, within: Span) -> list[Segment]:
    """At each change that the vehicle confirmed of a gain in this loop or inside it."""
    names = profile.influences(binding)
    known = flight.parameters.copy()
    if not profile.gains.keys() & known.keys():  # an unfamiliar vehicle: any gain may matter
        names |= {name for name in known if name.endswith(_GAIN_ENDINGS)}
    first_reports = _first_reports(flight, names)
    cuts = {change.t_s for change in flight.parameter_changes if change.name in names}
    cuts |= set(first_reports.values())
    segments = []
    for start_s, end_s in flying_spans(flight, profile, within):
        edges = [start_s, *sorted(t_s for t_s in cuts if start_s < t_s < end_s), end_s]
        for from_s, to_s in pairwise(edges):
            if to_s - from_s >= _SHORTEST_S or len(edges) == 2:
                values = flight.parameters_at(from_s)
                unheard = {name for name, t_s in first_reports.items() if t_s > from_s}
                shown = sorted(names & values.keys() - unheard)
                segments.append(Segment(from_s, to_s, {name: values[name] for name in shown}))
    return segments
