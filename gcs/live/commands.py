"""The command protocol: retries, and which order gives way to which.

A command never waits in a queue. It is sent from `tick` and leaves in the same step, so once an
order has been superseded no copy of it can follow.

An ACK names only a command's number, and arming, disarming and the emergency stop share one.
So each ACK is set against the oldest unanswered copy with that number, whoever sent it, and the
vehicle's state proves nothing while another order's copies may still be on their way.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from gcs.live.orders import Kind, Order, Step, is_armed
from gcs.live.request import Request, RequestState
from gcs.live.service import Service
from gcs.live.uplink import STATION_COMPONENT, STATION_SYSTEM, Priority
from gcs.telemetry.flight import ERROR, INFO, WARNING, EventKind
from onboard.protocol.dialect import enum_label, mav
from onboard.protocol.framing import Message
from onboard.protocol.modes import Autopilot

if TYPE_CHECKING:
    from gcs.live.vehicle import Vehicle


class _Rules(NamedTuple):
    every_s: float
    for_s: float
    supersedes: frozenset[Kind] = frozenset()


_STEERING = frozenset((Kind.LAND, Kind.MOVE, Kind.TAKEOFF))
_RULES = {
    Kind.STOP: _Rules(0.1, 30.0, frozenset(Kind) - {Kind.HOUSEKEEPING}),
    Kind.LAND: _Rules(0.25, 15.0, _STEERING | {Kind.ARM, Kind.OTHER}),
    Kind.DISARM: _Rules(0.4, 6.0, frozenset((Kind.DISARM, Kind.ARM, Kind.TAKEOFF, Kind.OTHER))),
    Kind.MOVE: _Rules(0.4, 6.0, _STEERING),
    Kind.ARM: _Rules(0.5, 5.0, frozenset((Kind.ARM, Kind.DISARM))),
    Kind.TAKEOFF: _Rules(0.5, 6.0, _STEERING | {Kind.DISARM}),
    Kind.OTHER: _Rules(1.0, 6.0),
    Kind.HOUSEKEEPING: _Rules(0.5, 3.0),
}
_SAFE_KINDS = (Kind.STOP, Kind.LAND, Kind.DISARM)
_ACK_WITHIN_S = 2.0  # after which a copy counts as lost
_IN_PROGRESS_S = 15.0
_REASON_WITHIN_S = 0.3
_STATE_WITHIN_S = 1.2  # a heartbeat or more
_STOPS_WITHOUT_ACK = 5
_MAX_PENDING = 64


class CommandRequest(Request):
    result: int | None = None  # the MAV_RESULT of the last acknowledgement


@dataclass(eq=False)
class _Try:
    """One order's present step."""

    request: CommandRequest
    kind: Kind
    steps: list[Step]
    give_up_s: float
    copies: int = 0
    first_s: float = 0.0
    next_s: float = 0.0
    refused_s: float | None = None


class _Copy(NamedTuple):
    sent_s: float
    command: int
    owner: _Try


class Commands(Service):
    def __init__(self, vehicle: "Vehicle") -> None:
        super().__init__(vehicle)
        self.armed = False
        self.last_steering: Request | None = None  # the last order to move, take off or land
        self._tries: list[_Try] = []
        self._unanswered: list[_Copy] = []

    def submit(self, label: str, order: Order) -> CommandRequest:
        rules = _RULES[order.kind]
        if reason := self._objection(order.kind):
            return self.refuse(label, reason, order.kind)
        give_up_s = self.vehicle.now_s + rules.for_s
        same = None
        for old in [old for old in self._tries if old.kind in rules.supersedes]:
            is_repeat = old.request.label == label and old.refused_s is None
            if is_repeat and old.kind in (Kind.STOP, Kind.LAND):
                same, old.give_up_s, old.next_s = old, give_up_s, 0.0
            else:
                self._finish(old, RequestState.SUPERSEDED, f"by {label}")
        if same:
            return same.request
        new = _Try(CommandRequest(label), order.kind, order.steps, give_up_s)
        if order.kind in _STEERING:
            self.last_steering = new.request
        self._tries = sorted([*self._tries, new], key=lambda t: t.kind.value)
        return new.request

    def refuse(self, label: str, reason: str, kind: Kind = Kind.OTHER) -> CommandRequest:
        request = CommandRequest(label)
        self._report(request, kind, RequestState.REFUSED, reason)
        return request

    def on_message(self, now_s: float, message: Message) -> None:
        if message.component != self.vehicle.component:
            asked = (attempt.steps[0].fields.get("target_component") for attempt in self._tries)
            if message.name != "COMMAND_ACK" or message.component not in asked:
                return
        if message.name == "HEARTBEAT":
            self.armed = is_armed(message)
        if message.name == "COMMAND_ACK":
            if message.is_for(STATION_SYSTEM, STATION_COMPONENT):
                self._on_ack(now_s, message["command"], message["result"])
            return
        for attempt in self._tries:
            is_done = attempt.steps[0].is_done
            if attempt.copies and is_done and is_done(message) and self._is_sure(now_s, attempt):
                self._advance(attempt)

    def tick(self, now_s: float) -> None:
        for attempt in self._tries:
            if not attempt.request.pending:
                continue
            if attempt.refused_s is not None:
                self._explain_refusal(now_s, attempt, attempt.refused_s)
            elif now_s >= attempt.give_up_s:
                self._give_up(attempt)
            elif now_s >= attempt.next_s and (attempt.copies or self._may_start(now_s, attempt)):
                self._send(now_s, attempt)

    def on_reboot(self, now_s: float) -> None:
        for attempt in self._tries:
            if attempt.kind is not Kind.STOP:
                self._finish(attempt, RequestState.UNANSWERED, "the vehicle restarted")

    def on_close(self, now_s: float) -> None:
        for attempt in self._tries:
            if attempt.kind in _SAFE_KINDS:
                self._send(now_s, attempt)
            self._finish(attempt, RequestState.UNANSWERED, "the connection was closed")

    def _objection(self, kind: Kind) -> str | None:
        if self.vehicle.closed:
            return "the connection is closed"
        if kind in (Kind.ARM, Kind.DISARM, Kind.TAKEOFF, Kind.OTHER) and self._has(Kind.STOP):
            return "an emergency stop is under way"
        if kind in (Kind.ARM, Kind.TAKEOFF) and not self.vehicle.alive:
            return "the link to the vehicle is lost"
        if kind in (Kind.OTHER, Kind.HOUSEKEEPING) and len(self._tries) >= _MAX_PENDING:
            return "too many commands are waiting"
        return None

    def _has(self, kind: Kind) -> bool:
        return any(attempt.kind is kind for attempt in self._tries)

    def _may_start(self, now_s: float, attempt: _Try) -> bool:
        if attempt.kind is Kind.TAKEOFF:
            if self._has(Kind.ARM):
                return False
            # PX4 would keep the order, and leap up when it is next armed.
            if not self.armed and self.vehicle.flight.autopilot is not Autopilot.MAVDECK:
                self._finish(attempt, RequestState.REFUSED, "the vehicle is not armed")
                return False
        if attempt.kind not in (Kind.OTHER, Kind.HOUSEKEEPING):
            return True
        # These are in no hurry, and may not bear repeating: wait until their ACK is unambiguous.
        command = attempt.steps[0].command
        return not any(t.copies and t.steps[0].command == command for t in self._tries) and not any(
            copy.command == command for copy in self._on_their_way(now_s)
        )

    def _send(self, now_s: float, attempt: _Try) -> None:
        step = attempt.steps[0]
        count = {"confirmation": min(attempt.copies, 255)} if step.name == "COMMAND_LONG" else {}
        is_chore = attempt.kind is Kind.HOUSEKEEPING
        priority = Priority.NORMAL if is_chore else Priority.COMMAND
        self.vehicle.send(step.name, priority, **step.fields, **count)
        if step.command is not None and not is_chore:
            self._unanswered = [*self._on_their_way(now_s), _Copy(now_s, step.command, attempt)]
        if not attempt.copies:
            attempt.first_s = now_s
        attempt.copies += 1
        attempt.next_s = now_s + _RULES[attempt.kind].every_s

    def _on_their_way(self, now_s: float) -> list[_Copy]:
        return [copy for copy in self._unanswered if now_s - copy.sent_s < _ACK_WITHIN_S]

    def _is_sure(self, now_s: float, attempt: _Try) -> bool:
        """Whether the state that the vehicle reports can no longer be undone by an older order."""
        is_accepted = attempt.request.result == mav.MAV_RESULT_ACCEPTED
        if attempt.kind is Kind.STOP and not is_accepted and attempt.copies < _STOPS_WITHOUT_ACK:
            return False
        family = {Kind.ARM, Kind.DISARM, Kind.STOP}
        rivals = family if attempt.kind in family else _STEERING
        return not any(
            copy.owner.kind in rivals and copy.owner.request is not attempt.request
            for copy in self._on_their_way(now_s)
        )

    def _on_ack(self, now_s: float, command: int, result: int) -> None:
        self._unanswered = self._on_their_way(now_s)
        copy = next((copy for copy in self._unanswered if copy.command == command), None)
        if copy:
            self._unanswered.remove(copy)
        for attempt in self._tries:
            is_waiting = attempt.copies and attempt.steps[0].command == command
            if is_waiting and (copy is None or copy.owner is attempt):
                self._on_result(now_s, attempt, result)
                return

    def _on_result(self, now_s: float, attempt: _Try, result: int) -> None:
        is_busy = result == mav.MAV_RESULT_TEMPORARILY_REJECTED
        if is_busy and attempt.request.result == mav.MAV_RESULT_IN_PROGRESS:
            return  # the answer to a copy that was already on its way
        if attempt.refused_s is None or result == mav.MAV_RESULT_ACCEPTED:
            attempt.request.result = result
        if result == mav.MAV_RESULT_IN_PROGRESS:
            attempt.give_up_s = now_s + _IN_PROGRESS_S
            if attempt.kind is not Kind.STOP:
                attempt.next_s = attempt.give_up_s
        elif result == mav.MAV_RESULT_ACCEPTED:
            # No ACK ends an emergency stop: only a heartbeat that says "disarmed" does.
            if attempt.kind is not Kind.STOP:
                self._advance(attempt)
        elif attempt.refused_s is None and not self._insists(now_s, attempt, is_busy):
            attempt.refused_s = now_s

    def _insists(self, now_s: float, attempt: _Try, is_busy: bool) -> bool:
        """A very late refusal of an arming must not end an emergency stop."""
        is_young = now_s - attempt.first_s < _ACK_WITHIN_S
        return attempt.kind is Kind.STOP and (is_busy or is_young)

    def _advance(self, attempt: _Try) -> None:
        if rest := attempt.steps[1:]:
            attempt.request.result = None
            following = _Try(attempt.request, attempt.kind, rest, attempt.give_up_s)
            self._tries = [following if t is attempt else t for t in self._tries]
            return
        if attempt.kind in (Kind.ARM, Kind.DISARM, Kind.STOP):
            self.armed = attempt.kind is Kind.ARM
        self._finish(attempt, RequestState.CONFIRMED)

    def _explain_refusal(self, now_s: float, attempt: _Try, refused_s: float) -> None:
        """Wait a little for the reason, or for a sign that only a repeat was refused."""
        if attempt.kind is Kind.HOUSEKEEPING:
            self._finish(attempt, RequestState.REFUSED)
            return
        reason = self.vehicle.complaint_since(max(attempt.first_s, refused_s - _REASON_WITHIN_S))
        may_be_done = attempt.copies > 1 and attempt.kind in (Kind.TAKEOFF, Kind.ARM, Kind.OTHER)
        wait_s = _STATE_WITHIN_S if may_be_done else 0.0 if reason else _REASON_WITHIN_S
        if now_s - refused_s >= wait_s:
            result = enum_label("MAV_RESULT", attempt.request.result or 0)
            detail = reason or result.lower().replace("_", " ")
            if may_be_done and attempt.kind is not Kind.ARM:
                detail += "; this was a repeat, so an earlier copy may have been carried out"
            self._finish(attempt, RequestState.REFUSED, detail)

    def _give_up(self, attempt: _Try) -> None:
        details = {
            None: "no answer from the vehicle" if attempt.copies else "its turn never came",
            mav.MAV_RESULT_IN_PROGRESS: "the vehicle began, but reported no end",
        }
        detail = details.get(attempt.request.result, "the vehicle has not reported that it stopped")
        self._finish(attempt, RequestState.UNANSWERED, detail)

    def _finish(self, attempt: _Try, state: RequestState, detail: str = "") -> None:
        self._tries = [t for t in self._tries if t is not attempt]
        self._report(attempt.request, attempt.kind, state, detail)

    def _report(self, request: Request, kind: Kind, state: RequestState, detail: str) -> None:
        if not request.pending:
            return
        if kind is not Kind.HOUSEKEEPING:
            has_failed = state in (RequestState.REFUSED, RequestState.UNANSWERED)
            severity = (ERROR if kind in _SAFE_KINDS else WARNING) if has_failed else INFO
            self.vehicle.note(EventKind.COMMAND, request.describe(state, detail), severity)
        request.finish(state, detail)
