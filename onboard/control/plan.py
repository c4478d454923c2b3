"""A flight as a list of steps, flown through the same requests that an operator makes."""

import math
from collections.abc import Sequence

from onboard.common.config import Config, NonNegative, Positive
from onboard.control.commander import Commander, Mode, Refused
from onboard.control.guidance import Goal, Lean
from onboard.notices import Notify, Severity

_ARMING_PATIENCE_S = 20.0


class Step(Config, tag_field="do", tag=str.lower):
    """One item of a flight plan."""

    def start(self, commander: Commander, now_s: float) -> None:
        """May raise `Refused`."""

    def is_done(self, commander: Commander, elapsed_s: float) -> bool:
        return commander.mode in (Mode.HOLD, Mode.RIG)

    def successor(self, index: int) -> int:
        return index + 1


class Takeoff(Step):
    """Arms, and takes off to a height."""

    height_m: Positive | None = None

    def start(self, commander: Commander, now_s: float) -> None:
        commander.arm()
        commander.take_off(self.height_m)


class Goto(Step):
    """Flies to a place."""

    north_m: float
    east_m: float
    height_m: Positive | None = None
    heading_deg: float | None = None
    speed_mps: Positive = math.inf

    def start(self, commander: Commander, now_s: float) -> None:
        here_m = (commander.goal or commander.reference).position_world_m
        position_m = (
            self.north_m,
            self.east_m,
            here_m[2] if self.height_m is None else -self.height_m,
        )
        commander.go_to(Goal(position_m, _radians(self.heading_deg), self.speed_mps))


class Climb(Step):
    """Changes height on the spot. From the ground it is a take-off that never arms."""

    height_m: Positive | None = None
    heading_deg: float | None = None

    def start(self, commander: Commander, now_s: float) -> None:
        if commander.is_flying:
            north_m, east_m, _ = (commander.goal or commander.reference).position_world_m
            Goto(north_m, east_m, self.height_m, self.heading_deg).start(commander, now_s)
        else:
            commander.take_off(self.height_m)


class Return(Step):
    """Flies back to above the place of take-off."""

    speed_mps: Positive = math.inf

    def start(self, commander: Commander, now_s: float) -> None:
        north_m, east_m, _ = commander.takeoff_world_m
        Goto(north_m, east_m, speed_mps=self.speed_mps).start(commander, now_s)


class Jump(Step):
    """Goes on at another step, a number of times."""

    to: int
    times_left: int  # -1 for ever

    def is_done(self, commander: Commander, elapsed_s: float) -> bool:
        return True

    def successor(self, index: int) -> int:
        if self.times_left == 0:
            return index + 1
        self.times_left -= self.times_left > 0
        return self.to


class Wait(Step):
    """Lets time pass."""

    seconds: NonNegative

    def is_done(self, commander: Commander, elapsed_s: float) -> bool:
        return elapsed_s >= self.seconds


class Tilt(Wait):
    """Holds an attitude on the rig."""

    roll_deg: float = 0.0
    pitch_deg: float = 0.0
    heading_deg: float | None = None

    def start(self, commander: Commander, now_s: float) -> None:
        roll_rad, pitch_rad = math.radians(self.roll_deg), math.radians(self.pitch_deg)
        commander.lean(Lean(roll_rad, pitch_rad, _radians(self.heading_deg), now_s + self.seconds))


class Auto(Step):
    """A stage guides, until it has finished or the time is up."""

    seconds: Positive = math.inf

    def start(self, commander: Commander, now_s: float) -> None:
        commander.start_auto()

    def is_done(self, commander: Commander, elapsed_s: float) -> bool:
        if commander.mode is Mode.AUTO and elapsed_s >= self.seconds:
            commander.stop()
        return commander.mode is Mode.HOLD


class Land(Step):
    """Lands where the vehicle is."""

    def start(self, commander: Commander, now_s: float) -> None:
        commander.land()

    def is_done(self, commander: Commander, elapsed_s: float) -> bool:
        return not commander.armed


def _radians(angle_deg: float | None) -> float | None:
    return None if angle_deg is None else math.radians(angle_deg)


class PlanRunner:
    """Flies a plan's steps in turn."""

    def __init__(self, commander: Commander, notify: Notify) -> None:
        self.steps: Sequence[Step] = ()
        self.index = 0
        self.is_running = False
        self.is_complete = False
        self._commander = commander
        self._notify = notify
        self._laps: range | None = None
        self._began_s: float | None = None
        self._step_began_s: float | None = None

    def start(self, steps: Sequence[Step], laps: range | None = None, first: int = 0) -> None:
        """The steps in `laps` repeat until the plan is cancelled."""
        self.steps, self.index, self._laps = steps, first, laps
        self.is_running, self.is_complete = bool(steps), False
        self._began_s = self._step_began_s = None

    def cancel(self) -> None:
        self.is_running = False

    def update(self, now_s: float) -> None:
        if self.is_running and self._step_began_s is not None:
            step = self.steps[self.index]
            if step.is_done(self._commander, now_s - self._step_began_s):
                self._advance(step)
        if self.is_running and self._step_began_s is None:
            self._begin(self.steps[self.index], now_s)

    def _advance(self, step: Step) -> None:
        self._step_began_s = None
        self.index = step.successor(self.index)
        if self._laps and self.index == self._laps.stop:
            self.index = self._laps.start
        self.is_complete = self.index == len(self.steps)
        self.is_running = not self.is_complete

    def _begin(self, step: Step, now_s: float) -> None:
        self._began_s = now_s if self._began_s is None else self._began_s
        try:
            step.start(self._commander, now_s)
            self._step_began_s = now_s
        except Refused as refusal:
            is_starting_up = isinstance(step, Takeoff) and not self._commander.armed
            if not is_starting_up or now_s - self._began_s > _ARMING_PATIENCE_S:
                self.cancel()
                self._notify(Severity.ERROR, f"Plan ended at step {self.index + 1}: {refusal}")
