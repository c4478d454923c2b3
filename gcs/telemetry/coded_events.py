"""MAVLink's events interface, which PX4 speaks: numbered events, and the table that words them.

Besides what happens, the events carry a report of the arming checks whenever that changes: a
summary, one event for each failed check, and a second summary. The refusal of an arming or a mode
names no reason. That is in the last report.
"""

import struct
import tomllib
from functools import cache
from typing import Any, NamedTuple

from onboard.common.errors import MavdeckError
from onboard.common.paths import RESOURCES
from onboard.common.syntax.json import parse_json

_KEPT_EVENTS = 64
_MAX_REPORT = 32  # events
_REPORT_MS, _RESENT_MS = 100, 5000  # for one to be sent, and for a lost event to be sent again
_LEAST_SEVERE = 7  # beyond it, an event is part of a protocol or is not to be shown
_MAX_TEXT = 400
_CHECK_GROUPS = ("arming_check", "health")
_SUMMARY = struct.Struct("<x8xI")  # the mode groups that it can arm in
_FIRST_ARGUMENT = struct.Struct("<I")  # of a check its mode groups, of a refusal a `custom_mode`


def event_id(name: str) -> int:
    """The autopilot's number for an event: 24 bits of its name's FNV-1a hash."""
    value = 0x811C9DC5
    for byte in name.encode():
        value = (value ^ byte) * 0x1000193 & 0xFFFF_FFFF
    return 1 << 24 | value & 0xFF_FFFF


_REPORT_BEGINS = event_id("commander_arming_check_summary")
_REPORT_ENDS = event_id("commander_health_summary")
_ARMING_DENIED = event_id("commander_arm_denied_resolve_failures")


class RawEvent(NamedTuple):
    """As the fields of EVENT."""

    id: int
    event_time_boot_ms: int
    sequence: int
    log_levels: int  # the low four bits are its severity for an operator
    arguments: bytes

    @property
    def severity(self) -> int:
        return self.log_levels & 0xF

    @property
    def first_argument(self) -> int:
        return int(_FIRST_ARGUMENT.unpack_from(self.arguments.ljust(4, b"\0"))[0])


class Wording(NamedTuple):
    text: str
    group: str = "default"
    help: str = ""
    names_mode: bool = False  # in its first argument, and that mode's failed checks are its reason


class FailedCheck(NamedTuple):
    text: str
    help: str
    severity: int
    blocks: bool  # else it is a caution


class Told(NamedTuple):
    text: str
    reasons: list[str]

    def explained(self, text: str) -> str:
        return f"{text.rstrip(':.')}: {'; '.join(self.reasons)}" if self.reasons else text


class EventTable:
    """A firmware's own `all_events.json`."""

    is_stand_in = False

    def __init__(self, text: str) -> None:
        from pyulog.libevents_parse.parser import Parser

        content = parse_json(text)
        try:
            groups = content["components"]["1"].get("navigation_mode_groups", {}).get("groups", {})
            self._groups = {int(mode): int(n) for n, modes in groups.items() for mode in modes}
            self._parser = Parser()
            self._parser.load_definitions(content)
        except Exception as error:  # the parser checks nothing, and so fails in any way
            raise MavdeckError(f"it is not a table of events: {error!r}") from error

    def mode_group(self, custom_mode: int) -> int | None:
        """The number of the mode's bit in a check. It is PX4's `nav_state`."""
        group = self._groups.get(custom_mode)
        return group if group in range(32) else None

    def word(self, event: RawEvent) -> Wording | None:
        try:
            found = self._parser.parse(event.id, event.arguments.ljust(40, b"\0"))
            if found is None:
                return None
            text, help_ = (" ".join(t.split()) for t in (found.message(), found.description()))
            names_mode = found.type() == "append_health_and_arming_messages"
            return Wording(text[:_MAX_TEXT], found.group(), help_, names_mode)
        except Exception:  # as above
            return None


class _StandIn(EventTable):
    """Our own words for the commonest reasons, until the firmware's table is at hand."""

    is_stand_in = True

    def __init__(self) -> None:
        content: dict[str, Any] = tomllib.loads((RESOURCES / "px4_events.toml").read_text("utf-8"))
        self._groups = {mode: group for group, mode in content["mode_groups"]}
        self._words = {
            event_id(name): Wording(text, group, names_mode=names_mode)
            for section, group, names_mode in (
                ("checks", "arming_check", False),
                ("refusals", "default", False),
                ("refusals_of_a_mode", "default", True),
            )
            for name, text in content[section].items()
        }

    def word(self, event: RawEvent) -> Wording | None:
        return self._words.get(event.id)


_stand_in = cache(_StandIn)


class CodedEvents:
    """One autopilot's recent events. They are worded when asked for, so the table may come late.

    Other threads may read it: what it holds is replaced, never changed.
    """

    def __init__(self) -> None:
        self.own_table: EventTable | None = None
        self._recent: list[RawEvent] = []
        self._summary: RawEvent | None = None  # that begins the last report
        self._report: dict[int, RawEvent] = {}  # what may be of it, by the distance from that

    @property
    def table(self) -> EventTable:
        return self.own_table or _stand_in()

    @property
    def has_report(self) -> bool:
        """Whether the last report of the arming checks has arrived whole."""
        report = self._report
        length = _length(report)
        return length in report and all(step in report for step in range(1, length))

    def forget(self) -> None:
        """What is held may no longer be true."""
        self._recent, self._summary, self._report = [], None, {}

    def hear(self, event: RawEvent, mode_group: int | None) -> Told | None:
        """What to tell the operator, if anything. Events may come twice, and out of order."""
        if event in self._recent:
            return None
        self._recent = [*self._recent[-_KEPT_EVENTS:], event]
        self._add_to_report(event)
        wording = self.table.word(event) if event.severity <= _LEAST_SEVERE else None
        if wording is None or wording.group != "default" or not wording.text:
            return None
        if wording.names_mode:
            mode_group = self.table.mode_group(event.first_argument)
        elif event.id != _ARMING_DENIED:
            return Told(wording.text, [])
        failed = self.failed_checks(mode_group)
        reasons = [check for check in failed if check.blocks] or failed
        return Told(wording.text, [check.text for check in reasons])

    def failed_checks(self, mode_group: int | None) -> list[FailedCheck]:
        """What the last report says against a mode (see `table.mode_group`), the gravest first."""
        summary, report = self._summary, self._report
        if summary is None or mode_group is None:
            return []
        (can_arm,) = _SUMMARY.unpack_from(summary.arguments.ljust(_SUMMARY.size, b"\0"))
        found = {}
        for event in (report[step] for step in range(1, _length(report)) if step in report):
            unknown = Wording(f"Check {event.id & 0xFF_FFFF} failed", _CHECK_GROUPS[0])
            text, group, help_, _ = self.table.word(event) or unknown
            modes = event.first_argument
            if group in _CHECK_GROUPS and modes >> mode_group & 1:
                # A caution names every mode, also those in which the vehicle can be armed.
                found[text] = FailedCheck(text, help_, event.severity, not modes & can_arm)
        return sorted(found.values(), key=lambda check: (not check.blocks, check.severity))

    def _add_to_report(self, event: RawEvent) -> None:
        summary, candidates = self._summary, [event]
        # One that was lost and asked for again may be older than the last.
        if event.id == _REPORT_BEGINS and not (summary and _distance(event, summary, _RESENT_MS)):
            summary, candidates, self._report = event, self._recent, {}
        if summary:
            steps = {_distance(summary, each, _REPORT_MS): each for each in candidates}
            self._summary, self._report = summary, self._report | steps


def _distance(first: RawEvent, second: RawEvent, within_ms: int) -> int:
    """By how many events the second follows the first, or 0 unless it does so closely."""
    steps = (second.sequence - first.sequence) & 0xFFFF
    is_soon = 0 <= second.event_time_boot_ms - first.event_time_boot_ms < within_ms
    return steps if is_soon and steps < _MAX_REPORT else 0


def _length(report: dict[int, RawEvent]) -> int:
    ends = (step for step, event in report.items() if step and event.id == _REPORT_ENDS)
    return min(ends, default=_MAX_REPORT)
