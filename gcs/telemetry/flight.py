"""All that is known of one vehicle, from a link or from a log. Views read nothing else."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from gcs.firmware import Firmware, firmware_of
from gcs.telemetry.coded_events import CodedEvents
from gcs.telemetry.store import Store
from onboard.protocol.modes import Autopilot
from onboard.protocol.payloads.parameter_info import ParameterInfo

# MAVLink's severities, which are syslog's: lower is graver.
CRITICAL, ERROR, WARNING, NOTICE, INFO = 2, 3, 4, 5, 6


class EventKind(Enum):
    MODE = "mode"  # the text is the new mode's name
    ARMING = "arming"  # the text is "Armed" or "Disarmed"
    PARAMETER = "parameter"
    MESSAGE = "message"  # the vehicle's own words
    COMMAND = "command"
    LINK = "link"


class Event(NamedTuple):
    t_s: float
    kind: EventKind
    text: str
    severity: int = INFO


class ParameterChange(NamedTuple):
    t_s: float
    name: str
    old: float
    new: float


@dataclass(eq=False)
class Flight:
    """Lists are in time order. Other threads read them, so copy a dict before iterating it."""

    system: int
    autopilot: Autopilot = Autopilot.OTHER
    vehicle_type: int = 0  # MAV_TYPE
    store: Store = field(default_factory=Store)
    events: list[Event] = field(default_factory=list)
    parameters: dict[str, float] = field(default_factory=dict)  # the last value reported
    parameter_changes: list[ParameterChange] = field(default_factory=list)
    parameter_info: dict[str, ParameterInfo] = field(default_factory=dict)
    mode_names: dict[int, str] = field(default_factory=dict)  # that only the vehicle could tell
    selectable_modes: dict[str, int] = field(default_factory=dict)  # of those
    coded_events: CodedEvents = field(default_factory=CodedEvents)

    @property
    def firmware(self) -> Firmware:
        return firmware_of(self.autopilot)

    @property
    def label(self) -> str:
        return f"{self.autopilot.value} #{self.system}"

    def modes(self) -> dict[str, int]:
        """Those that can be asked for: `custom_mode` by name."""
        return {**self.firmware.modes(self.vehicle_type), **self.selectable_modes}

    def mode_name(self, custom_mode: int) -> str:
        told = self.mode_names.get(custom_mode)
        return told or self.firmware.mode_name(custom_mode, self.vehicle_type)

    def note_parameter(self, t_s: float, name: str, value: float) -> None:
        """Record a value that the vehicle reported, and an event if it differs from the last."""
        old = self.parameters.get(name)
        self.parameters[name] = value
        if old is not None and old != value and (old == old or value == value):  # NaN stays NaN
            self.parameter_changes.append(ParameterChange(t_s, name, old, value))
            self.events.append(Event(t_s, EventKind.PARAMETER, f"{name} {old} → {value}"))

    def complaint(self, from_s: float, to_s: float, about: str = "") -> str | None:
        """The vehicle's last words in that span that may explain a refusal."""
        events, mildest = self.events, self.firmware.mildest_complaint
        first = bisect_left(events, from_s, key=lambda event: event.t_s)
        end = bisect_right(events, to_s, key=lambda event: event.t_s)
        for event in reversed(events[first:end]):
            is_complaint = event.kind is EventKind.MESSAGE and event.severity <= mildest
            if is_complaint and about in event.text:
                return event.text.removeprefix("Refused: ")
        return None

    def parameters_at(self, t_s: float) -> dict[str, float]:
        values = self.parameters.copy()
        for change in reversed(self.parameter_changes):
            if change.t_s <= t_s:
                break
            values[change.name] = change.old
        return values
