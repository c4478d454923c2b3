"""AeroQuad 3's gain commands, behind ordinary parameters.

The protocol has no checksum and no acknowledgement, and writes gains only in whole groups. So a
group is believed once it has been read twice alike, and each write is read back.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from onboard.agent.core import Agent
from onboard.common.metronome import Metronome
from onboard.notices import Severity
from onboard.parameters import Parameter

_RECEIVE_BUFFER = 63  # the Arduino's; it is emptied at 10 Hz, and what overflows is read as 0
_STEP_HZ = 4.0
_WRITES = 3
_PATIENCE_S = 5.0
_LIMIT = 10_000.0
_NO_ALTITUDE_HOLD = [0.0] * 10  # such firmware would read the numbers after `D` as commands

Slot = tuple[str, str] | None  # a parameter's name and help; None is passed through unchanged


def _pid(name: str, loop: str) -> list[Slot]:
    terms = {"P": "P", "I": "I", "D": "minus the firmware's D"}
    return [(f"AQ_{name}_{term}", f"AeroQuad, {loop}: {words}") for term, words in terms.items()]


def _signed(name: str, value: float) -> float:
    """AeroQuad damps with a negative D. Here, as on other vehicles, more D damps more."""
    return 0.0 - value if name.endswith("_D") else value


_GROUPS: dict[str, list[Slot]] = {
    "a": [*_pid("ACRO_ROLL", "roll in rate mode"), *_pid("ACRO_PITCH", "pitch in rate mode"), None],
    "b": [
        *_pid("ATT_ROLL", "roll angle"),
        *_pid("ATT_PITCH", "pitch angle"),
        *_pid("RATE_ROLL", "roll rate in attitude mode"),
        *_pid("RATE_PITCH", "pitch rate in attitude mode"),
        ("AQ_WINDUP", "AeroQuad: limit of the integrators"),
    ],
    "c": [*_pid("RATE_YAW", "yaw rate"), *_pid("ATT_YAW", "heading"), None],
    "d": [*_pid("ALT", "altitude"), *[None] * 6, *_pid("CLIMB", "vertical damping")],
}


def _text(value: float) -> str:
    """The controller reports two decimals, so more could not be checked."""
    return f"{round(value, 2) + 0.0:.2f}".rstrip("0").rstrip(".")


class AeroQuadGains:
    """The controller holds the truth: the parameters appear once they have been read from it."""

    def __init__(self, agent: Agent, write: Callable[[bytes], None]) -> None:
        self._agent = agent
        self._write = write
        self._steps = Metronome(_STEP_HZ)
        self._held: dict[str, list[float]] = {}  # by the controller
        self._letter = "a"  # the group that is being read
        self._reading: list[float] | None = None
        self._is_asked = self._is_declared = self._is_unsaved = False
        self._to_write: set[str] = set()
        self._writes_left: dict[str, int] = {}
        self._before_damage: dict[str, list[float]] = {}  # of groups that a write has spoilt
        self._give_up_s = math.inf
        self._is_adopting = False
        agent.parameters.on_change(self._on_change)

    def update(self, now_s: float, is_on_ground: bool) -> None:
        if not self._steps.is_due(now_s):
            return
        self._is_asked = False
        if now_s > self._give_up_s and self._writes_left:  # it must not be sent long afterwards
            self._give_up_s, self._writes_left = math.inf, dict.fromkeys(self._writes_left, 0)
            self._agent.notify(Severity.CRITICAL, "The Arduino does not confirm the new gains")
        may_save = is_on_ground and not (self._writes_left or self._before_damage)
        if self._to_write:
            self._give_up_s = now_s + _PATIENCE_S
            self._write_group(self._to_write.pop())
        elif self._is_unsaved and may_save:
            self._is_unsaved = False
            self._write(b"W")  # to EEPROM, which stalls the controller and resets its integrators
        elif is_on_ground or self._writes_left or not self._is_declared:  # answering takes it time
            self._is_asked = True
            self._write(self._letter.encode())

    def hear(self, line: bytes) -> None:
        if not self._is_asked:
            return
        try:
            values = [round(float(word), 2) for word in line.strip().rstrip(b",").split(b",")]
        except ValueError:
            return
        letter = self._letter
        is_whole = len(values) == len(_GROUPS[letter])
        is_whole |= letter == "d" and values == _NO_ALTITUDE_HOLD
        if not is_whole or not all(abs(value) <= _LIMIT for value in values):
            return
        self._is_asked = False
        if values != self._reading:
            self._reading = values
            return
        self._believe(letter, values)
        letters = list(self._writes_left or _GROUPS)
        self._read_next(next((other for other in letters if other > letter), letters[0]))

    def _read_next(self, letter: str) -> None:
        self._letter, self._reading = letter, None

    def _named(self, letter: str, values: list[float]) -> dict[str, float]:
        if values == _NO_ALTITUDE_HOLD:
            return {}
        pairs = zip(_GROUPS[letter], values, strict=True)
        return {slot[0]: _signed(slot[0], value) for slot, value in pairs if slot}

    def _wanted(self, letter: str) -> list[float]:
        values = self._agent.parameters.values
        pairs = zip(
            _GROUPS[letter], self._before_damage.get(letter, self._held[letter]), strict=True
        )
        return [round(_signed(s[0], values[s[0]]), 2) if s else held for s, held in pairs]

    def _on_change(self, name: str) -> None:
        for letter, values in self._held.items():
            if not self._is_adopting and name in self._named(letter, values):
                self._to_write.add(letter)
                self._writes_left[letter] = _WRITES

    def _write_group(self, letter: str) -> None:
        command = letter.upper() + "".join(f"{_text(value)};" for value in self._wanted(letter))
        self._read_next(letter)
        if len(command) > _RECEIVE_BUFFER:
            self._writes_left[letter] = 0
            self._agent.notify(Severity.ERROR, "Too many digits for the Arduino: round the gains")
        else:
            self._writes_left[letter] -= 1
            self._write(command.encode())

    def _believe(self, letter: str, values: list[float]) -> None:
        if letter in self._to_write:
            return
        if letter in self._writes_left:
            is_taken = all(map(math.isclose, values, self._wanted(letter)))
            if not is_taken and self._writes_left[letter]:
                self._to_write.add(letter)
                return
            del self._writes_left[letter]
            self._note_outcome(letter, values, is_taken)
        self._held[letter] = values
        if self._is_declared:
            self._adopt(self._named(letter, values))
        elif len(self._held) == len(_GROUPS):
            self._declare()

    def _note_outcome(self, letter: str, values: list[float], is_taken: bool) -> None:
        """A spoilt group is not saved, and its next write restores its nameless numbers."""
        if is_taken:
            self._is_unsaved = True
            self._before_damage.pop(letter, None)
            return
        self._agent.notify(Severity.CRITICAL, "The Arduino did not take the new gains")
        if values != self._held[letter]:
            self._before_damage.setdefault(letter, self._held[letter])
            self._agent.notify(Severity.WARNING, "No gain is saved until these are set again")

    def _declare(self) -> None:
        helps = dict(slot for slots in _GROUPS.values() for slot in slots if slot)
        for letter, values in self._held.items():
            self._agent.parameters.declare(
                Parameter(name, value, min(value, 0.0), _LIMIT, "", helps[name])
                for name, value in self._named(letter, values).items()
            )
        self._is_declared = True
        self._agent.parameters.announce()

    def _adopt(self, values: dict[str, float]) -> None:
        """After a write that was rounded or failed, or a restart of the controller."""
        parameters = self._agent.parameters
        changed = {n: v for n, v in values.items() if parameters.values.get(n, v) != v}
        self._is_adopting = True
        for name, value in changed.items():
            declared = parameters.named(name)
            parameters.declared[name] = replace(declared, minimum=min(declared.minimum, value))
            parameters.set(name, value)
            self._agent.notify(Severity.WARNING, f"{name} is {value:g} on the Arduino")
        self._is_adopting = False
        if changed:
            self._agent.parameters.announce()
