"""Changing gains: limits, linked axes, confirmation, undo, history and the last good set."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from gcs.live.parameter_writes import Write
from gcs.live.request import RequestState
from gcs.parameters.entry import is_large_jump
from gcs.telemetry.flight import Flight
from gcs.tuning.good_gains import GoodGains
from gcs.tuning.profile_files import choose_profile
from gcs.tuning.profiles import TWIN_AXIS, Binding, Gain, Profile
from onboard.common.errors import MavdeckError
from onboard.common.numbers import parse_number
from onboard.protocol.parameter_values import shortest_float32

_SMALL_STEP = 0.25  # of a gain's typical size: never a jump, even from zero


class ParameterWriter(Protocol):
    """All that the editor needs of a vehicle."""

    def set(self, name: str, value: float) -> Write: ...

    def last_write(self, name: str) -> Write | None: ...


class GainStep(NamedTuple):
    name: str
    old: float
    new: float
    is_large: bool

    def __str__(self) -> str:
        return f"{self.name} {self.old:g} → {self.new:g}"


class Change(NamedTuple):
    """Checked against the limits, and not yet sent."""

    why: str
    steps: tuple[GainStep, ...]

    @property
    def large_steps(self) -> list[GainStep]:
        return [step for step in self.steps if step.is_large]


@dataclass(eq=False)
class GainEntry:
    """One change in the history."""

    t_s: float
    change: Change
    writes: list[Write] = field(default_factory=list)

    @property
    def state(self) -> RequestState:
        """The worst of its writes."""
        order = ("REFUSED", "UNANSWERED", "PENDING", "SUPERSEDED", "CONFIRMED")
        return min((write.state for write in self.writes), key=lambda s: order.index(s.name))


class GainState(NamedTuple):
    value: float | None  # as the vehicle last reported it
    write: Write | None  # the last one, while its outcome is worth showing

    @property
    def wanted(self) -> float | None:
        return self.write.value if self.write and self.write.pending else self.value


class GainEditor:
    """Without a writer, as in playback, it only reads. Use it from one thread."""

    def __init__(
        self,
        flight: Flight,
        writer: ParameterWriter | None = None,
        clock: Callable[[], float] = lambda: 0.0,
        profile: Profile | None = None,
    ) -> None:
        self.flight = flight
        self.linked = True  # roll and pitch change together
        self.history: list[GainEntry] = []
        self.profile_problems: list[str] = []
        self._writer = writer
        self._clock = clock
        self._good = GoodGains(flight, is_kept=writer is not None)
        self._undoable: list[GainEntry] = []
        self._fixed_profile = profile
        self._chosen: tuple[object, Profile] | None = None

    @property
    def can_write(self) -> bool:
        return self._writer is not None

    @property
    def profile(self) -> Profile:
        """Chosen again whenever more is known of the vehicle."""
        if self._fixed_profile:
            return self._fixed_profile
        flight = self.flight
        known = (flight.autopilot, len(flight.parameters), len(flight.store.tables()))
        if self._chosen is None or self._chosen[0] != known:
            self.profile_problems = []
            self._chosen = known, choose_profile(flight, self.profile_problems)
        return self._chosen[1]

    def values(self) -> dict[str, float]:
        """Every gain that the vehicle has reported."""
        known = self.flight.parameters.copy()
        return {name: known[name] for name in self.profile.gains if name in known}

    def state(self, name: str) -> GainState:
        value = self.flight.parameters.get(name)
        write = self._writer.last_write(name) if self._writer else None
        if write and write.state is RequestState.CONFIRMED and write.reported != value:
            write = None  # someone else has changed it since
        return GainState(value, write)

    def limits(self, gain: Gain) -> tuple[float, float]:
        """The vehicle's own or else the profile's, widened to the values that it has flown with."""
        info = self.flight.parameter_info.get(gain.name)
        low = gain.minimum if info is None or info.minimum is None else info.minimum
        high = gain.maximum if info is None or info.maximum is None else info.maximum
        had = (self.flight.parameters.get(gain.name), self.good.get(gain.name))
        flown = [value for value in had if value is not None and math.isfinite(value)]
        return min([low, *flown]), max([high, *flown])

    def edit(self, binding: Binding, term: str, value: float | str) -> Change:
        """One gain, and its twin if the axes are linked. Text may have either decimal mark."""
        number = parse_number(value) if isinstance(value, str) else value
        return self.prepare(self.with_twins(binding, {term: number}), "Edit")

    def with_twins(self, binding: Binding, terms: Mapping[str, float]) -> dict[str, float]:
        """Values by name, for this axis and one linked to it."""
        if missing := terms.keys() - {gain.term for gain in binding.gains}:
            raise MavdeckError(f"the {binding.label} loop has no {min(missing)} gain")
        twin = self.profile.find(binding.loop, TWIN_AXIS.get(binding.axis, ""))
        gains = binding.gains + (twin.gains if twin and self.linked else ())
        return {gain.name: terms[gain.term] for gain in gains if gain.term in terms}

    def with_linked(self, values: Mapping[str, float]) -> dict[str, float]:
        """These gains by name, and their twins if the axes are linked and none is given."""
        twins: dict[str, float] = {}
        for binding in self.profile.bindings:
            twins |= self.with_twins(binding, binding.terms(values))
        return {n: v for n, v in twins.items() if n in self.flight.parameters} | dict(values)

    def prepare(self, values: Mapping[str, float], why: str) -> Change:
        """Raises if any of the values cannot be sent."""
        gains, steps = self.profile.gains, []
        for name, value in values.items():
            old = self.state(name).value
            if name not in gains or old is None:
                raise MavdeckError(f"{self.flight.label} has not reported a gain {name}")
            low, high = self.limits(gains[name])
            if not abs(value) < 1e38 or not low <= (new := shortest_float32(value)) <= high:
                raise MavdeckError(f"{name} must be {low:g} to {high:g}")
            if self._needs_writing(name, new):
                steps.append(GainStep(name, old, new, _is_large(gains[name], old, new)))
        return Change(why, tuple(steps))

    def apply(self, change: Change, confirmed: bool = False) -> GainEntry | None:
        """Sends it. A large jump must be `confirmed`. None if there was nothing to send."""
        if change.large_steps and not confirmed:
            jumps = ", ".join(map(str, change.large_steps))
            raise MavdeckError(f"a large jump needs confirmation: {jumps}")
        entry = self._send(change)
        if entry:
            self._undoable.append(entry)
        return entry

    @property
    def can_undo(self) -> bool:
        return any(self._undoing(entry).steps for entry in reversed(self._undoable))

    def undo(self) -> GainEntry | None:
        """Takes back the last change that had, or may have had, an effect."""
        while self._undoable:
            if entry := self._send(self._undoing(self._undoable.pop())):
                return entry
        return None

    @property
    def good(self) -> dict[str, float]:
        """Until a set is marked, the gains that the vehicle had before it was tuned from here."""
        return self._good.values(self.profile)

    @property
    def has_marked_good(self) -> bool:
        return self._good.is_marked(self.profile)

    def take_storage_problem(self) -> str | None:
        """Why the good gains could not be read or kept; once."""
        problem, self._good.problem = self._good.problem, None
        return problem

    def mark_good(self) -> None:
        """Only what the vehicle has confirmed can be good. It is kept for this vehicle."""
        self._good.mark(self.profile, self.values())

    def differs_from_good(self) -> bool:
        return any(self._needs_writing(name, value) for name, value in self.good.items())

    def back_to_good(self) -> GainEntry | None:
        """At once and unasked: these values have flown."""
        return self.apply(self._returning(self.good, "Back to the last good set"))

    def _undoing(self, entry: GainEntry) -> Change:
        return self._returning({step.name: step.old for step in entry.change.steps}, "Undo")

    def _returning(self, values: Mapping[str, float], why: str) -> Change:
        known = self.flight.parameters
        steps = (
            GainStep(name, known.get(name, value), value, False)
            for name, value in values.items()
            if self._needs_writing(name, value)
        )
        return Change(why, tuple(steps))

    def _needs_writing(self, name: str, value: float) -> bool:
        """After an unanswered write, the vehicle's last report cannot be trusted."""
        state = self.state(name)
        is_in_doubt = state.write is not None and state.write.state is RequestState.UNANSWERED
        return is_in_doubt or state.wanted != value

    def _send(self, change: Change) -> GainEntry | None:
        if self._writer is None:
            raise MavdeckError("this is a recording: gains cannot be changed")
        if not change.steps:
            return None
        writes = [self._writer.set(step.name, step.new) for step in change.steps]
        self.history.append(GainEntry(self._clock(), change, writes))
        self._good.note_sent(self.profile, {step.name: step.new for step in change.steps})
        return self.history[-1]


def _is_large(gain: Gain, old: float, new: float) -> bool:
    is_trim = gain.term not in ("P", "K") and abs(new - old) <= _SMALL_STEP * gain.typical
    return is_large_jump(old, new) and not is_trim
