"""The report's sections."""

import math
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path

import numpy as np

from gcs.review.link_loss import read_loss
from gcs.review.markup import Curve, Markup, chart, table, tag
from gcs.telemetry.flight import WARNING, Flight
from gcs.telemetry.state import Quantity, history
from gcs.tuning.analysis import HEADINGS, analyze, shown_span_s
from gcs.tuning.profile_files import choose_profile
from gcs.tuning.profiles import AXES, Profile
from gcs.tuning.spectrum import gyro_spectrum
from gcs.views.display import format_time, thinned
from onboard.common.errors import MavdeckError
from onboard.geometry.arrays import Array

_POINTS = 500
_SILENCE_S = 2.0
_TOGETHER_S = 1.0  # gains written within it are one change
_RADIO_TABLES = ("RADIO_STATUS", "RADIO")
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_STYLE = """
body { font: 14px/1.45 system-ui, sans-serif; color: #1c232b; background: #fff;
       max-width: 960px; margin: 2em auto; padding: 0 1em }
h2 { border-bottom: 1px solid #d5dae0; margin-top: 1.6em }
table { border-collapse: collapse; width: 100% }
th, td { text-align: left; vertical-align: top; padding: 2px 14px 2px 0 }
th, .muted { color: #66717d; font-weight: normal }
td { border-top: 1px solid #edf0f3; overflow-wrap: anywhere }
figure { display: inline-block; vertical-align: top; width: 440px; max-width: 100%;
         margin: 8px 24px 8px 0 }
figure span { display: block; font-size: 12px }
summary { font-weight: bold; margin: 1em 0 0.4em }
.short, th { white-space: nowrap } .long { min-width: 13em }
.notes { white-space: pre-wrap } .warning { color: #b3261e }
"""


def _muted(text: str) -> Markup:
    return tag("p", text, class_="muted")


def _gain_changes(flight: Flight, profile: Profile) -> list[Markup]:
    together: list[tuple[float, list[str]]] = []
    for t_s, name, old, new in list(flight.parameter_changes):
        if name in profile.gains:
            if not together or t_s - together[-1][0] > _TOGETHER_S:
                together.append((t_s, []))
            together[-1][1].append(f"{name} {old:g} → {new:g}")
    rows = [(f"{t_s:.1f} s", ", ".join(words)) for t_s, words in together]
    known = flight.parameters.copy()
    last = [
        (binding.label, ", ".join(f"{term} {value:g}" for term, value in terms.items()))
        for binding in profile.bindings
        if (terms := binding.terms(known))
    ]
    changes = table(("Time", "Gains"), rows) if rows else _muted("No gain changed.")
    at_end = tag("details", tag("summary", "Gains at the end"), table(("Loop", "Gains"), last))
    return [changes, *[at_end] * bool(last)]


def _responses(flight: Flight, profile: Profile) -> list[Markup]:
    responses = analyze(flight, profile=profile)
    if not responses:
        return [_muted("This flight holds no loop's setpoint and response.")]
    charts = []
    for binding, group in groupby(responses, lambda response: response.binding):
        peers = list(group)
        span_s = shown_span_s(peers)
        curves = [
            (r.label(peers), r.step.t[r.step.t <= span_s], r.step.values[r.step.t <= span_s])
            for r in peers
            if r.step
        ]
        charts.append(chart(f"Step response: {binding.label}", "seconds", curves))
    rows = [[r.binding.label, *r.cells(responses)] for r in responses]
    return [*charts, table(("Loop", *HEADINGS), rows)]


def _vibration(flight: Flight, profile: Profile) -> list[Markup]:
    curves: list[Curve] = []
    for axis in AXES[:3]:
        try:
            spectrum = gyro_spectrum(flight, axis, profile=profile)
        except MavdeckError as error:
            words = str(error)
        else:
            words = f"{axis.capitalize()}: {spectrum.describe()}"
            curves.append((words, spectrum.frequency_hz, spectrum.level_db))
    return [chart("Gyro spectrum, dB of (°/s)²/Hz", "Hz", curves) or _muted(words)]


def _loss(flight: Flight, tlog: Path | None, edges_s: Array) -> tuple[str, Markup]:
    if tlog is None or not len((loss := read_loss(tlog, flight.system)).t):
        return "", Markup()
    lost = max(int(loss.lost.sum()), 0)
    words = f" Lost, by their sequence numbers: {lost:,} ({lost / (lost + len(loss.t)):.1%})."
    curve = ("", edges_s[:-1], loss.percent(edges_s))
    return words, chart("Messages lost, %", "seconds", [curve], least=10)


def _link(flight: Flight, tlog: Path | None) -> list[Markup]:
    if flight.store.table("HEARTBEAT") is None:
        return [_muted("This log was written on board, and says nothing of the link.")]
    tables = [t for t in flight.store.tables() if t.name not in _RADIO_TABLES and "@" not in t.name]
    t = np.sort(np.concatenate([each.all_rows().t for each in tables]))
    gaps_s = np.diff(t, append=t[-1])
    silences_s = gaps_s[gaps_s > _SILENCE_S]
    words = (
        f"{len(t):,} messages from the vehicle. Silences over {_SILENCE_S:g} s: {len(silences_s)}, "
        f"{silences_s.sum():.0f} s in all. The longest gap was {gaps_s.max():.1f} s."
    )
    bin_s = max(math.ceil((t[-1] - t[0]) / _POINTS), 1)
    counts, edges = np.histogram(t, np.arange(t[0], max(t[-1], t[0] + bin_s) + 1e-6, bin_s))
    loss_words, loss_chart = _loss(flight, tlog, edges)
    parts = [
        tag("p", words + loss_words),
        chart("Messages a second", "seconds", [("", edges[:-1], counts / bin_s)]),
        loss_chart,
    ]
    if radio := next(filter(None, map(flight.store.table, _RADIO_TABLES)), None):
        heard_s, data = radio.all_rows()
        ends = {"rssi": "here", "remrssi": "at the far end", "noise": "noise here"}
        levels = {end: np.where(data[f] == 255, np.nan, data[f]) for f, end in ends.items()}
        curves = [(end, *thinned(heard_s, level, _POINTS)) for end, level in levels.items()]
        parts.append(chart("Signal strength, in the radio's units", "seconds", curves))
    return parts


def _path(flight: Flight) -> list[Markup]:
    above: list[Curve] = []
    heights: list[Curve] = []
    for name, quantity in (("flown", Quantity.POSITION), ("setpoint", Quantity.POSITION_SETPOINT)):
        t, values, _ = history(flight, quantity)
        every = len(t) // (4 * _POINTS) + 1
        north, east, down = values[::every].T
        above.append((name, east, north))
        heights.append((name, t[::every], -down))
    plan = chart("From above: north, m", "east, m", above, to_scale=True, least=0.5)
    height = chart("Height, m", "seconds", heights, least=0.5)
    return [plan, height] if plan or height else [_muted("This flight holds no position.")]


def _events(flight: Flight) -> list[Markup]:
    rows = [
        (
            format_time(event.t_s),
            event.kind.value,
            tag("span", event.text, class_="warning") if event.severity <= WARNING else event.text,
        )
        for event in list(flight.events)
    ]
    return [table(("Time", "Kind", "Event"), rows) if rows else _muted("None.")]


def flight_report(
    flight: Flight,
    title: str,
    notes: str = "",
    start_unix_s: float | None = None,
    profile: Profile | None = None,
    log: Path | None = None,
) -> str:
    """`log` is the file that the flight is from, in which lost messages are counted."""
    profile = profile or choose_profile(flight)
    ends_s = [t[-1] for each in flight.store.tables() if len(t := each.all_rows().t)]
    facts = [flight.label, f"{format_time(max(ends_s, default=0.0))} long"]
    if start_unix_s is not None:
        facts.append(f"{datetime.fromtimestamp(start_unix_s, UTC):%Y-%m-%d %H:%M} UTC")
    sections = {
        "Notes": [tag("p", notes, class_="notes") if notes.strip() else _muted("None.")],
        "Path": _path(flight),
        "Gain changes": _gain_changes(flight, profile),
        "Responses": _responses(flight, profile),
        "Vibration": _vibration(flight, profile),
        "Link quality": _link(flight, log),
        "Events": _events(flight),
    }
    head = tag(
        "head",
        Markup('<meta charset="utf-8"><meta name="viewport" content="width=device-width">'),
        Markup(f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'),
        tag("title", f"Flight report: {title}"),
        tag("style", Markup(_STYLE)),
    )
    body = tag(
        "body",
        tag("h1", f"Flight report: {title}"),
        _muted(" · ".join(facts)),
        *(tag("section", tag("h2", name), *parts) for name, parts in sections.items()),
    )
    page = f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"
    return page.encode(errors="replace").decode()  # a file's name may hold bytes that are no text
