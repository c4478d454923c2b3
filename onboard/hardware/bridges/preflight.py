"""Reads the autopilot's parameters that matter to a companion, and says which to change."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from onboard.protocol.framing import Message
from onboard.protocol.parameter_values import decode_value

_TRIES = 3


class Rule(NamedTuple):
    name: str
    is_right: Callable[[float], bool]
    wanted: str
    why: str
    is_vital: bool = False  # the agent will not take control until it is met


def one_of(*values: float) -> Callable[[float], bool]:
    return lambda value: value in values


def has_bits(bits: int) -> Callable[[float], bool]:
    return lambda value: value.is_integer() and int(value) & bits == bits


class Preflight:
    """It never writes a parameter. It hears every echo, so a change clears its advice at once."""

    def __init__(self, rules: Sequence[Rule], bytewise: bool) -> None:
        self._rules = {rule.name: rule for rule in rules}
        self._bytewise = bytewise
        self._values: dict[str, float] = {}
        self._tries: Counter[str] = Counter()
        self._turn = 0

    @property
    def is_complete(self) -> bool:
        return not self._unread()

    def value(self, name: str) -> float | None:
        return self._values.get(name)

    def next_to_read(self) -> str:
        """First what is unread, then each in turn: a parameter can be changed by another port."""
        self._turn += 1
        unread = self._unread() or list(self._rules)
        name = unread[self._turn % len(unread)]
        self._tries[name] += 1
        return name

    def hear(self, message: Message) -> None:
        if (name := message["param_id"]) in self._rules:
            value = decode_value(message["param_value"], message["param_type"], self._bytewise)
            self._values[name] = float(value)

    def advice(self) -> list[str]:
        rules = sorted(self._rules.values(), key=lambda rule: not rule.is_vital)
        return [text for rule in rules if (text := self._advice(rule))]

    def problem(self) -> str | None:
        if not self.is_complete:
            return "the autopilot's parameters are still being read"
        vital = (self._advice(rule) for rule in self._rules.values() if rule.is_vital)
        return next(filter(None, vital), None)

    def _unread(self) -> list[str]:
        return [n for n in self._rules if n not in self._values and self._tries[n] <= _TRIES]

    def _advice(self, rule: Rule) -> str | None:
        value = self._values.get(rule.name)
        if value is None:
            is_absent = self._tries[rule.name] > _TRIES
            return f"this firmware has no {rule.name}: {rule.why}" if is_absent else None
        if rule.is_right(value):
            return None
        return f"{rule.name} is {value:g}; set it to {rule.wanted}: {rule.why}"
