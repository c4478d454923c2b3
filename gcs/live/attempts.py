"""The copies of orders that have been sent, and which order an acknowledgement answers.

Our agent returns an order's number. Other autopilots name only the command, and arming, disarming
and the emergency stop share one. Their acknowledgement is set against the oldest unanswered copy
of that command, whoever sent it.
"""

import math
import random
from dataclasses import dataclass, field
from typing import NamedTuple

from gcs.firmware.steps import OrderStep
from gcs.live.precedence import OrderKind
from gcs.live.request import Request
from onboard.protocol import order_numbers

ACK_WITHIN_S = 2.0  # after which a copy counts as lost
_STRAGGLER_S = 30.0  # for so long its acknowledgement may still turn up


class CommandRequest(Request):
    result: int | None = None  # the MAV_RESULT of the last acknowledgement


@dataclass(eq=False)
class Attempt:
    """One order's present step."""

    request: CommandRequest
    kind: OrderKind
    steps: list[OrderStep]
    give_up_s: float
    copies: int = 0
    first_s: float = 0.0
    next_s: float = 0.0
    refused_s: float | None = None
    is_accepted: bool = False
    ask_s: float = math.inf  # when next to ask for the message that would show it
    asks_answered: int = 0
    numbers: list[int] = field(default_factory=list)  # under which it went to our agent

    def has_number(self, number: int) -> bool:
        return any(own % order_numbers.COUNT == number for own in self.numbers)


class Numbering:
    """One station's numbers. Their start is unlike that of any earlier run."""

    def __init__(self) -> None:
        self.next = random.SystemRandom().randrange(order_numbers.COUNT)

    def take(self) -> int:
        self.next += 1
        return self.next - 1

    def note_overtaken(self, number: int) -> None:
        """If none of ours is later, another station has used these numbers."""
        if (self.next - 1) % order_numbers.COUNT == number:
            self.next += order_numbers.REACH


class _Copy(NamedTuple):
    sent_s: float
    owner: Attempt


class Copies:
    def __init__(self) -> None:
        self._unanswered: list[_Copy] = []
        self._last_sent_s: dict[Attempt, float] = {}

    def add(self, now_s: float, attempt: Attempt) -> None:
        self._unanswered = [*self._recent(now_s), _Copy(now_s, attempt)]
        sent = self._last_sent_s.items()
        self._last_sent_s = {each: s for each, s in sent if now_s - s < _STRAGGLER_S}
        self._last_sent_s[attempt] = now_s

    def on_their_way(self, now_s: float) -> list[Attempt]:
        return [copy.owner for copy in self._recent(now_s)]

    def answer(self, now_s: float, command: int, number: int | None) -> Attempt | None:
        """The owner of the copy that an acknowledgement most likely answers."""
        self._unanswered = self._recent(now_s)
        for copy in self._unanswered:
            is_alike = copy.owner.steps[0].command == command
            if is_alike and (number is None or copy.owner.has_number(number)):
                self._unanswered.remove(copy)
                return copy.owner
        return None

    def has_namesake(self, now_s: float, attempt: Attempt) -> bool:
        """Whether an acknowledgement of its command could be a late one for another order."""
        command = attempt.steps[0].command
        return any(
            other is not attempt and other.steps[0].command == command and now_s - s < _STRAGGLER_S
            for other, s in self._last_sent_s.items()
        )

    def _recent(self, now_s: float) -> list[_Copy]:
        return [copy for copy in self._unanswered if now_s - copy.sent_s < ACK_WITHIN_S]
