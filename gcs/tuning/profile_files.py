"""Profiles from TOML files, shipped and the user's, and the choice of one for a flight."""

import math
import re
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from gcs.telemetry.flight import Flight
from gcs.tuning.profiles import (
    AXES,
    LOOPS,
    Binding,
    Gain,
    NotchSettings,
    Profile,
    Signal,
    SignalPair,
    Structure,
)
from gcs.tuning.signals import is_present
from onboard.common.config import Config, ConfigFile, overlaid
from onboard.common.errors import MavdeckError
from onboard.common.paths import RESOURCES, files_in, find_file, find_resource, user_dir
from onboard.protocol.dialect import layout_named
from onboard.protocol.modes import Autopilot

_MAX_ANCESTORS = 8
_CHOICES = re.compile(r"\{([^{}]*)\}")
_SIGNAL = re.compile(r"([^.\s]+)\.([^:\s]+)(?::(roll|pitch|yaw))?(?: in (\S+))?", re.I | re.A)
_TO_SI = {"deg": math.radians(1), "cdeg": math.radians(0.01), "mrad": 1e-3, "cm": 0.01, "mm": 1e-3}
_TO_SI |= {"rad": 1.0, "m": 1.0}

_Numbers = float | list[float]  # one for all axes, or one for each


class _GainEntry(Config):
    name: str
    max: _Numbers
    min: _Numbers = 0.0
    typical: _Numbers = 0.0


class _ControllerEntry(Config):
    d_on: Literal["error", "measurement"] = "error"
    d_filter: str = ""
    error_filter: str = ""
    feedback_filter: str = ""
    crossover_hz: _Numbers = 2.0
    target_filter: str = ""
    output_filter: str = ""
    gyro_filter: str = ""
    d_feed_forward: str = ""
    loop_rate: str = ""
    rate_feed_forward: str = ""
    input_shaping: str = ""
    filtered_setpoints: list[str] = []


class _LoopEntry(Config):
    axes: Annotated[list[str], msgspec.Meta(max_length=len(AXES))]
    gains: dict[str, _GainEntry] = {}
    signals: dict[str, tuple[str, str]] = {}
    streams: dict[str, float] = {}
    switches: dict[str, _Numbers] = {}
    controller: _ControllerEntry | None = None


class _NotchEntry(Config):
    switch: str = ""
    frequency: str = ""
    bandwidth: str = ""
    harmonics: str = ""
    tracking: str = ""
    reference: str = ""
    least_share: str = ""
    fixed: dict[str, float] = {}
    throttle: list[str] = []
    how_to_log: str = ""
    how_to_apply: str = ""


class _ProfileFile(Config):
    name: str
    autopilots: list[str] = []
    priority: int = 0
    idle_modes: list[str] = []
    landed: str = ""
    gyro: list[str] = []
    spare_streams: list[str] = []
    faster_link: str = ""
    faster_log: str = ""
    notch: _NotchEntry = msgspec.field(default_factory=_NotchEntry)
    rate: _LoopEntry | None = None
    attitude: _LoopEntry | None = None
    velocity: _LoopEntry | None = None
    position: _LoopEntry | None = None


class _Axis:
    """Picks one axis's share of the entries that serve all."""

    def __init__(self, index: int, count: int) -> None:
        self._index, self._count = index, count

    def number(self, numbers: _Numbers) -> float:
        return self._pick(numbers) if isinstance(numbers, list) else numbers

    def text(self, text: str) -> str:
        return _CHOICES.sub(lambda match: self._pick(match[1].split(",")).strip(), text)

    def _pick(self, choices: list[Any]) -> Any:
        if len(choices) != self._count:
            raise MavdeckError(f"{choices} must have one entry for each of {self._count} axes")
        return choices[self._index]


def _signal(text: str) -> Signal:
    sign = -1 if text.strip().startswith("-") else 1
    match = _SIGNAL.fullmatch(text.strip().removeprefix("-"))
    to_si = _TO_SI.get((match[4] or "m").lower().removesuffix("/s")) if match else None
    if not match or to_si is None:
        raise MavdeckError(f"'{text}' is not TABLE.field[:angle] [in {'|'.join(_TO_SI)}[/s]]")
    angle = AXES.index(match[3].lower()) if match[3] else None
    return Signal(match[1], match[2], angle, sign * to_si)


def _gain(term: str, entry: _GainEntry, axis: _Axis) -> Gain:
    low, high = axis.number(entry.min), axis.number(entry.max)
    if not low < high:
        raise MavdeckError(f"the max of {term} must be above its min")
    typical = axis.number(entry.typical)
    return Gain(
        term, axis.text(entry.name).upper(), low, high, typical if typical > 0 else high / 4
    )


def _structure(entry: _ControllerEntry, axis: _Axis) -> Structure:
    if (crossover_hz := axis.number(entry.crossover_hz)) <= 0:
        raise MavdeckError("crossover_hz must be above 0")
    names: dict[str, Any] = {
        key: axis.text(text).upper()
        for key, text in msgspec.structs.asdict(entry).items()
        if isinstance(text, str) and key != "d_on"
    }
    tables = frozenset(map(axis.text, entry.filtered_setpoints))
    return Structure(entry.d_on, crossover_hz=crossover_hz, filtered_setpoints=tables, **names)


def _notch(entry: _NotchEntry) -> NotchSettings | None:
    if not entry.frequency:
        return None
    fields = msgspec.structs.asdict(entry)
    fields |= {key: fields[key].upper() for key in NotchSettings._fields[:7]}
    fields["fixed"] = {name.upper(): value for name, value in entry.fixed.items()}
    fields["throttle"] = tuple(map(_signal, entry.throttle))
    return NotchSettings(**fields)


def _message(name: str) -> str:
    try:
        layout_named(name.upper())
    except KeyError:
        raise MavdeckError(f"MAVLink has no message {name.upper()}") from None
    return name.upper()


def _binding(loop: str, entry: _LoopEntry, index: int, profile: _ProfileFile) -> Binding:
    axis, controller = _Axis(index, len(entry.axes)), entry.controller
    name = entry.axes[index].strip().lower()
    streams_hz = {_message(message): rate_hz for message, rate_hz in entry.streams.items()}
    if name not in AXES:
        raise MavdeckError(f"'{name}' is not one of {', '.join(AXES)}")
    for message, rate_hz in streams_hz.items():
        if not 1 <= rate_hz <= 1000:
            raise MavdeckError(f"the rate of {message} must be 1 to 1000 Hz")
    gains = [_gain(term.upper(), gain, axis) for term, gain in entry.gains.items()]
    pairs = [[_signal(axis.text(text)) for text in pair] for pair in entry.signals.values()]
    return Binding(
        loop,
        name,
        tuple(gain for gain in gains if gain.name),
        tuple(SignalPair(*pair) for pair in pairs),
        streams_hz,
        {switch.upper(): axis.number(value) for switch, value in entry.switches.items()},
        _structure(controller, axis) if controller else None,
        profile.faster_link,
        profile.faster_log,
    )


def _with_ancestors(path: Path, depth: int = 0) -> ConfigFile:
    file = ConfigFile(path)
    if parent := file.take(str, "extends"):
        if depth == _MAX_ANCESTORS:
            raise file.error("profiles extend each other in a circle", "extends")
        with file.blaming("extends"):
            parent_path = find_resource("profile", parent, path.parent)
        base = _with_ancestors(parent_path, depth + 1)
        file.table = overlaid(base.table, file.table)
    return file


@lru_cache(maxsize=64)
def _read(path: Path, _changed_ns: int) -> Profile:
    return read_profile(path)


def read_profile(path: Path) -> Profile:
    file = _with_ancestors(path)
    entry = file.convert(_ProfileFile)
    autopilots = {name.strip().upper() for name in entry.autopilots}
    if unknown := autopilots - set(Autopilot.__members__):
        known = ", ".join(Autopilot.__members__)
        raise file.error(f"{min(unknown)} is not one of {known}", "autopilots")
    bindings: list[Binding] = []
    for key in LOOPS:
        if loop := getattr(entry, key):
            with file.blaming(key):
                bindings += [_binding(key, loop, index, entry) for index in range(len(loop.axes))]
    with file.blaming("gyro"):
        gyro = tuple(tuple(_signal(_Axis(i, 3).text(t)) for t in entry.gyro) for i in range(3))
    with file.blaming("landed"):
        landed = _signal(entry.landed) if entry.landed else None
    with file.blaming("spare_streams"):
        spare_streams = frozenset(map(_message, entry.spare_streams))
    with file.blaming("notch"):
        notch = _notch(entry.notch)
    if not bindings:
        raise file.error(f"a profile needs one of the loops {', '.join(LOOPS)}")
    return Profile(
        entry.name,
        frozenset(Autopilot[name] for name in autopilots),
        (not path.is_relative_to(RESOURCES), entry.priority),
        tuple(bindings),
        gyro,
        frozenset(mode.strip().upper() for mode in entry.idle_modes),
        landed,
        spare_streams,
        notch,
    )


def load_profile(name_or_path: str | Path) -> Profile:
    """A shipped profile or one of the user's by its file's name, or else any file."""
    path = find_file(user_dir("profiles"), f"{name_or_path}.toml")
    path = path or find_resource("profile", str(name_or_path))
    return _read(path, path.stat().st_mtime_ns)


def all_profiles(problems: list[str] | None = None) -> dict[str, Profile]:
    """By file name. With `problems`, a faulty file is noted there instead of raising."""
    profiles = {}
    for folder in (RESOURCES / "profiles", user_dir("profiles")):
        for path in files_in(folder, ".toml"):
            try:
                profiles[path.stem] = _read(path, path.stat().st_mtime_ns)
            except MavdeckError as error:
                if problems is None:
                    raise
                problems.append(str(error))
    return profiles


def choose_profile(flight: Flight, problems: list[str] | None = None) -> Profile:
    """By autopilot, then by the share of its gains that the vehicle has, then by its signals."""

    def fit(profile: Profile) -> tuple[object, ...]:
        gains = profile.gains
        share = sum(name in flight.parameters for name in gains) / max(len(gains), 1)
        has_signals = sum(
            any(all(is_present(flight.store, s) for s in pair) for pair in binding.signals)
            for binding in profile.bindings
            if binding.loop == "rate"
        )
        is_made_for_it = flight.autopilot in profile.autopilots
        return is_made_for_it, is_made_for_it or has_signals > 0, share, has_signals, profile.rank

    return max(all_profiles(problems).values(), key=fit)
