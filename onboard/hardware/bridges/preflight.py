"""Reads the autopilot's parameters that matter indoors, and says which to change."""

from collections import Counter, deque
from collections.abc import Iterable

from onboard.protocol import advice
from onboard.protocol.framing import Message
from onboard.protocol.modes import Autopilot
from onboard.protocol.parameter_values import decode_value, uses_bytewise

_MISSES = 4
_MOST_LINES = 5  # they cross the radio; the station works out the whole list for itself


class Preflight:
    """It never writes a parameter. It hears every echo, so a change clears its advice at once.

    Neither firmware answers for a name that it lacks. So silence counts against a name only if the
    autopilot has since answered the agent's read of another.
    """

    def __init__(self, autopilot: Autopilot, setup: advice.Setup, also: Iterable[str] = ()) -> None:
        self._rows = sorted(advice.settings(autopilot, setup), key=lambda row: not row.vital)
        wanted = (name for row in self._rows for name in (*row.names, row.behind) if name)
        self._also = tuple(also)
        self._names = deque(dict.fromkeys((*wanted, *self._also)))
        self._bytewise = uses_bytewise(autopilot)
        self._values: dict[str, float] = {}
        self._misses: Counter[str] = Counter()
        self._round: deque[str] = deque()
        self._is_complete = False
        self._asked: list[str] = []  # the last two

    @property
    def is_complete(self) -> bool:
        """Once so, it stays so; the loop asks at every turn."""
        self._is_complete = self._is_complete or not self._unread()
        return self._is_complete

    def knows(self, name: str) -> bool:
        """Its value, or that there is none."""
        return name in self._values or self._misses[name] >= _MISSES

    def value(self, name: str) -> float | None:
        return self._values.get(name)

    def next_to_read(self) -> str:
        """First what is unread, then each in turn: a parameter can be changed by another port."""
        last = self._asked[-1:]
        if self._values and last and last[0] not in self._values:
            name = next(iter(self._values))  # one that it must answer
        else:
            unread = self._unread()
            self._round = deque([each for each in self._round if each in unread] or unread)
            self._names.rotate(0 if self._round else -1)
            name = self._round.popleft() if self._round else self._names[0]
        self._asked = [*last, name]
        return name

    def hear(self, message: Message) -> None:
        if (name := message["param_id"]) not in self._names:
            return
        value = decode_value(message["param_value"], message["param_type"], self._bytewise)
        self._values[name] = float(value)
        if self._asked[1:] == [name]:
            self._misses[self._asked.pop(0)] += 1  # which means nothing for one that has a value

    def advice(self) -> list[str]:
        lines = [change.text for change in advice.changes(self._rows, self._values)]
        lines += [
            f"this firmware has no {row.name}: {row.why}"
            for row in advice.unseen(self._rows, self._values)
            if all(map(self.knows, row.names))
        ]
        if len(lines) > _MOST_LINES:
            more = len(lines) - _MOST_LINES + 1
            lines[_MOST_LINES - 1 :] = [f"{more} more settings are wrong indoors"]
        return lines

    def problem(self) -> str | None:
        for row in self._rows:
            if row.vital is None:
                continue
            if not self.knows(row.name):
                return f"the autopilot has not yet answered for {row.name}"
            if (value := self.value(row.name)) is None:
                return f"this firmware has no {row.name}: {row.why}"
            if not row.vital(value):
                return advice.Change(row, row.name, value, row.value).text
        return None

    def _unread(self) -> list[str]:
        """What a setting is `behind` matters only while that setting has not answered."""
        rows = [row for row in self._rows if not row.name_in(self._values)]
        wanted = {*self._also, *(name for row in rows for name in (*row.names, row.behind))}
        return [name for name in self._names if name in wanted and not self.knows(name)]
