"""The status strip and the alert line in words, from the session's clock alone."""

import math
from bisect import bisect_right
from enum import Enum, auto
from typing import NamedTuple

from gcs.live import Connection
from gcs.telemetry.flight import ERROR, WARNING, Flight
from gcs.telemetry.session import Session
from gcs.telemetry.state import Quantity, latest, status
from onboard.protocol.radio_status import dbm_from_level

STALE_S = 2.0  # for values that stream
_SILENT_S = 3.5
_SLOW_STALE_S = 6.0  # for values that come about once a second
_ALERT_S = 8.0
_BATTERY_LOW, _BATTERY_CRITICAL = 0.30, 0.15
_LOSS_HIGH, _LOSS_CRITICAL = 0.10, 0.35
_RSSI_LOW_DBM = -85


class Tone(Enum):
    PLAIN = auto()
    GOOD = auto()
    WARNING = auto()
    DANGER = auto()
    STALE = auto()


class Indicator(NamedTuple):
    text: str = "–"
    tone: Tone = Tone.STALE
    detail: str = ""


CAPTIONS = ("LINK", "LOSS", "RSSI", "BATTERY", "MODE", "MOTORS")


def indicators(session: Session | None, flight: Flight | None, now_s: float) -> list[Indicator]:
    """One for each of `CAPTIONS`."""
    live = session if isinstance(session, Connection) else None
    if flight is None:
        link = Indicator("Waiting", Tone.WARNING, live.problem or "") if live else Indicator()
        return [link] + [Indicator()] * (len(CAPTIONS) - 1)
    mode, armed, heard_s = status(flight, now_s)
    silence_s = math.inf if heard_s is None else now_s - heard_s
    is_silent = silence_s > _SILENT_S
    motors = Indicator("ARMED", Tone.WARNING) if armed else Indicator("Disarmed", Tone.PLAIN)
    if is_silent:
        motors = motors._replace(tone=Tone.STALE)
    return [
        _link(live, silence_s),
        _loss(live, flight) if live and not is_silent else Indicator(),
        _rssi(flight, now_s),
        _battery(flight, now_s),
        Indicator(mode, Tone.STALE if is_silent else Tone.PLAIN) if mode else Indicator(),
        Indicator() if armed is None else motors,
    ]


def alert(session: Session | None, flight: Flight | None, now_s: float) -> Indicator | None:
    """The one thing that most needs the operator's eye."""
    live = session if isinstance(session, Connection) else None
    if live and live.problem:
        return Indicator(live.problem, Tone.DANGER if flight else Tone.WARNING)
    if flight is None:
        return Indicator(f"Waiting for a vehicle on {live.title}", Tone.PLAIN) if live else None
    heard_s = status(flight, now_s).heard_s
    if heard_s is not None and now_s - heard_s > _SILENT_S:
        return Indicator(f"Nothing from {flight.label} for {now_s - heard_s:.0f} s", Tone.DANGER)
    for other in [flight, *(f for f in (session.flights() if session else ()) if f is not flight)]:
        if recent := _recent_trouble(other, now_s):
            prefix = "" if other is flight else f"{other.label}: "
            return recent._replace(text=prefix + recent.text)
    if live and live.recording_problem:
        return Indicator(live.recording_problem, Tone.DANGER)
    battery = _battery(flight, now_s)
    if battery.tone in (Tone.WARNING, Tone.DANGER):
        return Indicator(f"Battery low: {battery.text}", battery.tone)
    return None


def severity_tone(severity: int) -> Tone:
    return Tone.DANGER if severity <= ERROR else Tone.WARNING if severity == WARNING else Tone.PLAIN


def _recent_trouble(flight: Flight, now_s: float) -> Indicator | None:
    events = flight.events
    first, last = (bisect_right(events, t, key=lambda e: e.t_s) for t in (now_s - _ALERT_S, now_s))
    troubles = [event for event in events[first:last] if event.severity <= WARNING]
    if not troubles:
        return None
    gravest = min(reversed(troubles), key=lambda event: max(event.severity, ERROR))
    return Indicator(gravest.text, severity_tone(gravest.severity))


def _link(live: Connection | None, silence_s: float) -> Indicator:
    if silence_s > _SILENT_S:
        return Indicator("Lost", Tone.DANGER) if math.isfinite(silence_s) else Indicator()
    if live is None:
        return Indicator("Log", Tone.PLAIN, "Playback sends nothing")
    limit = f" of {live.bytes_per_s / 1000:.1f} kB/s" if live.bytes_per_s else ""
    rate = f"{live.received_bytes_per_s / 1000:.1f} kB/s"
    return Indicator(rate, Tone.GOOD if silence_s < STALE_S else Tone.WARNING, rate + limit)


def _loss(live: Connection, flight: Flight) -> Indicator:
    loss = live.vehicle(flight).loss_fraction
    tone = (
        Tone.DANGER if loss > _LOSS_CRITICAL else Tone.WARNING if loss > _LOSS_HIGH else Tone.PLAIN
    )
    return Indicator(f"{100 * loss:.0f} %", tone, "Of this vehicle's recent messages")


def _rssi(flight: Flight, now_s: float) -> Indicator:
    table = flight.store.table("RADIO_STATUS")
    rows = table.latest(now_s) if table else None
    if rows is None or not len(rows.t) or rows.data["rssi"][0] == 255:
        return Indicator(detail="The radio reports no signal strength")
    t, data = rows
    here, there = int(data["rssi"][0]), int(data["remrssi"][0])
    level_dbm = dbm_from_level(here)
    tone = Tone.WARNING if level_dbm < _RSSI_LOW_DBM else Tone.PLAIN
    far_end = "" if there == 255 else f" and {there} at the far end"
    detail = f"Reported as {here} here{far_end}; dBm on the scale of SiK radios"
    is_stale = now_s - t[0] > _SLOW_STALE_S
    return Indicator(f"{level_dbm:.0f} dBm", Tone.STALE if is_stale else tone, detail)


def _battery(flight: Flight, now_s: float) -> Indicator:
    reading = latest(flight, Quantity.BATTERY, now_s)
    if reading is None:
        return Indicator()
    volts, amps, remaining = reading.values
    parts = [f"{volts:.1f} V"] if volts > 0 else []
    parts += [f"{100 * remaining:.0f} %"] if remaining >= 0 else []
    tone = Tone.WARNING if remaining <= _BATTERY_LOW else Tone.PLAIN
    tone = Tone.DANGER if remaining <= _BATTERY_CRITICAL else tone
    if now_s - reading.t_s > _SLOW_STALE_S or not volts > 0:
        tone = Tone.STALE
    return Indicator("  ".join(parts) or "–", tone, f"{amps:.1f} A" if amps >= 0 else "")
