"""What orders and their outcomes are called: as they are given, and when read from a log."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from gcs.firmware import AGENT
from gcs.telemetry.flight import ERROR, INFO, WARNING, Event, EventKind, Flight
from onboard.protocol import excitation
from onboard.protocol.dialect import enum_label, mav
from onboard.protocol.modes import FORCE

ARM, DISARM, STOP, HOLD, LAND = "Arm", "Disarm", "Emergency stop", "Hold", "Land"
EXCITATION = {excitation.START: "Start excitation", excitation.STOP: "Stop excitation"}
NO_ANSWER = "no answer from the vehicle"
REASON_WITHIN_S = 0.3  # of a refusal, the vehicle's words are its reason

_PLAIN = {mav.MAV_CMD_NAV_LAND: LAND, mav.MAV_CMD_MISSION_START: "Start mission"}
_GO_TO_GLOBE = "Go to a place on the globe"
_ANSWER_TO_STICKS = (mav.MAV_CMD_DO_REPOSITION, mav.MAV_RESULT_UNSUPPORTED)
_ANSWER_S = 5.0
_REPEAT_S = 1.5  # a station repeats an order sooner than this
# Stations send these by the hundred, and they do nothing to the flight.
_REQUESTS = frozenset(
    (
        mav.MAV_CMD_GET_HOME_POSITION,
        mav.MAV_CMD_GET_MESSAGE_INTERVAL,
        mav.MAV_CMD_SET_MESSAGE_INTERVAL,
        mav.MAV_CMD_REQUEST_MESSAGE,
        mav.MAV_CMD_RUN_PREARM_CHECKS,
        mav.MAV_CMD_REQUEST_PROTOCOL_VERSION,
        mav.MAV_CMD_REQUEST_AUTOPILOT_CAPABILITIES,
        mav.MAV_CMD_REQUEST_CAMERA_INFORMATION,
    )
)


class Sent(NamedTuple):
    """One copy of a command."""

    t_s: float
    command: int
    params: Sequence[float] = ()  # all seven, if they are known
    frame: int | None = None  # of a COMMAND_INT, whose x and y are as they travelled
    component: int = 0  # its target


class Acknowledgement(NamedTuple):
    t_s: float
    command: int
    result: int


def takeoff_label(height_m: float) -> str:
    return f"Take off to {height_m:g} m"


def go_to_label(north_m: float, east_m: float, down_m: float | None) -> str:
    height = "" if down_m is None or math.isnan(down_m) else f", down {down_m:.2f}"
    return f"Go to north {north_m:.2f}, east {east_m:.2f}{height} m"


def mode_label(name: str) -> str:
    return f"Mode {name}"


def command_label(command: int) -> str:
    name = _PLAIN.get(command) or enum_label("MAV_CMD", command)
    return f"Command {name}" if name.isdigit() else name


def outcome_text(label: str, outcome: str, detail: str = "") -> str:
    return f"{label}: {outcome}" + (f" ({detail})" if detail else "")


def result_words(result: int) -> str:
    return enum_label("MAV_RESULT", result).lower().replace("_", " ")


def failure_severity(label: str) -> int:
    return ERROR if label in (STOP, LAND, DISARM) else WARNING


def recorded_orders(
    flight: Flight, sent: Iterable[Sent], answers: Iterable[Acknowledgement]
) -> list[Event]:
    """An event for each order, however often it was repeated.

    The flight must have its other events already, in order: they hold the reasons for refusals.
    """
    events: list[Event] = []
    last: dict[int, _Order] = {}
    sticks_s = -math.inf
    timeline: list[Sent | Acknowledgement] = [*sent, *answers]
    for each in sorted(timeline, key=lambda each: each.t_s):
        if each.command in _REQUESTS:
            continue
        order = last.get(each.command)
        if isinstance(each, Sent) and _is_moved_by_sticks(each):
            sticks_s = each.t_s
        elif isinstance(each, Sent):
            label = _label(flight, each)
            if order and order.is_repeated_by(each.t_s, label):
                order.t_s = each.t_s
                continue
            events += order.silence(each.t_s) if order else []
            last[each.command] = _Order(each.t_s, label)
        elif each[1:] == _ANSWER_TO_STICKS and each.t_s - sticks_s < _ANSWER_S:
            continue
        elif each.result != mav.MAV_RESULT_IN_PROGRESS:
            if order is None or each.t_s - order.t_s > _ANSWER_S:  # its command is not in the log
                events += order.silence(each.t_s) if order else []
                order = last[each.command] = _Order(each.t_s, command_label(each.command))
            if each.result != order.result:
                was_accepted, order.result = order.result == mav.MAV_RESULT_ACCEPTED, each.result
                if was_accepted and each.t_s - events[order.told_at].t_s < REASON_WITHIN_S:
                    events[order.told_at] = _answered(flight, order.label, each)  # PX4's verdict
                else:
                    order.told_at = len(events)
                    events.append(_answered(flight, order.label, each))
    events += [event for order in last.values() for event in order.silence(math.inf)]
    return sorted(events, key=lambda event: event.t_s)


class _Order:
    def __init__(self, t_s: float, label: str) -> None:
        self.t_s = t_s  # of its last copy
        self.label = label
        self.result: int | None = None
        self.told_at = 0  # the index of its outcome among the events

    def is_repeated_by(self, t_s: float, label: str) -> bool:
        """Only an emergency stop goes on being repeated once it has been answered."""
        is_open = self.result is None or label == STOP
        return label == self.label and is_open and t_s - self.t_s < _REPEAT_S

    def silence(self, next_s: float) -> list[Event]:
        """`next_s` is when the next order with its number came."""
        if self.result is not None:
            return []
        if next_s - self.t_s < _REPEAT_S:
            return [Event(self.t_s, EventKind.COMMAND, outcome_text(self.label, "superseded"))]
        text = outcome_text(self.label, "unanswered", NO_ANSWER)
        return [Event(self.t_s, EventKind.COMMAND, text, failure_severity(self.label))]


def _is_moved_by_sticks(sent: Sent) -> bool:
    is_goal = sent.command == mav.MAV_CMD_DO_REPOSITION and sent.frame == mav.MAV_FRAME_GLOBAL
    return is_goal and list(sent.params[1:2]) == [0]


def _answered(flight: Flight, label: str, answer: Acknowledgement) -> Event:
    t_s = answer.t_s
    reason = flight.complaint(t_s - REASON_WITHIN_S, t_s + REASON_WITHIN_S)
    is_dropped = label == _GO_TO_GLOBE and "fence" in (reason or "")
    if answer.result == mav.MAV_RESULT_ACCEPTED and not is_dropped:
        return Event(t_s, EventKind.COMMAND, outcome_text(label, "confirmed"), INFO)
    text = outcome_text(label, "refused", reason or result_words(answer.result))
    return Event(t_s, EventKind.COMMAND, text, failure_severity(label))


def _label(flight: Flight, sent: Sent) -> str:
    if len(sent.params) != 7:
        return command_label(sent.command)
    first, second, third, _, x, y, z = sent.params
    is_local = sent.frame == mav.MAV_FRAME_LOCAL_NED
    match sent.command:
        case excitation.START | excitation.STOP if flight.firmware.can_excite:
            return EXCITATION[sent.command]
        case mav.MAV_CMD_COMPONENT_ARM_DISARM:
            return ARM if first else STOP if second == FORCE else DISARM
        case mav.MAV_CMD_NAV_TAKEOFF:
            is_height = not flight.firmware.takeoff_is_above_sea and sent.frame is None and z > 0
            return takeoff_label(z) if is_height else "Take off"
        case mav.MAV_CMD_DO_REPOSITION if math.isnan(x) and math.isnan(z):
            return HOLD
        case mav.MAV_CMD_DO_REPOSITION:
            return go_to_label(x / 1e4, y / 1e4, z) if is_local else _GO_TO_GLOBE
        case mav.MAV_CMD_DO_SET_MODE if 0 <= second < 2**32 and not math.isinf(third):
            is_companion = sent.component == mav.MAV_COMP_ID_ONBOARD_COMPUTER
            firmware = AGENT if is_companion else flight.firmware
            name = firmware.mode_asked(
                int(second), int(third) if third > 0 else 0, flight.vehicle_type
            )
            if is_companion:
                return mode_label(f"AGENT {name}")
            return HOLD if name == firmware.hold_mode else mode_label(name)
    return command_label(sent.command)
