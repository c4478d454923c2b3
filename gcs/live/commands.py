"""The command protocol: retries, and which order gives way to which.

A command never waits in a queue. It is sent from `tick` and leaves in the same step, so once an
order has been superseded no copy of it can follow.

An autopilot accepts orders that it then drops, so what confirms one is its state, for which the
station asks. That state proves nothing while another order's copies may still be on their way.
"""

import math

from gcs.firmware.steps import is_armed, long_step
from gcs.live.attempts import ACK_WITHIN_S, Attempt, CommandRequest, Copies, Numbering
from gcs.live.precedence import RULES, SAFE_KINDS, STEERING, URGENT_KINDS, Order, OrderKind
from gcs.live.request import Request, RequestState
from gcs.live.service import Service, VehicleView
from gcs.live.uplink import STATION_COMPONENT, STATION_SYSTEM, Priority
from gcs.telemetry.flight import ERROR, INFO, WARNING, EventKind
from gcs.telemetry.order_words import NO_ANSWER, REASON_WITHIN_S, result_words
from onboard.common.errors import MavdeckError
from onboard.protocol import order_numbers
from onboard.protocol.dialect import layout_named, mav
from onboard.protocol.framing import Message

_IN_PROGRESS_S = 15.0
_STATE_WITHIN_S = 1.2  # a heartbeat or more
_ASK_EVERY_S = 0.3
_DROPPED_AFTER_S, _DROPPED_AFTER_ANSWERS = 2.5, 5
_LATER_STEP_S = 3.0  # at least, however long the earlier ones took
_STOPS_WITHOUT_ACK = 5
_MAX_PENDING = 64


class Commands(Service):
    def __init__(self, vehicle: VehicleView) -> None:
        super().__init__(vehicle)
        self.armed = False
        self.numbering = Numbering()  # replaced by the one that all vehicles on its link share
        self.last_steering: Request | None = None  # the last order to move, take off or land
        self._attempts: list[Attempt] = []
        self._copies = Copies()
        self._returns_numbers: bool | None = None  # an older agent does not

    @property
    def numbers_wanted(self) -> list[int]:
        return [attempt.numbers[0] for attempt in self._attempts if attempt.numbers]

    @property
    def has_orders(self) -> bool:
        """Whether one of an operator's is under way."""
        return any(attempt.kind is not OrderKind.HOUSEKEEPING for attempt in self._attempts)

    def submit(self, label: str, order: Order) -> CommandRequest:
        rules = RULES[order.kind]
        if reason := self._objection(order.kind):
            return self.refuse(label, reason, order.kind)
        give_up_s = self.vehicle.now_s + rules.for_s
        same = None
        for old in [old for old in self._attempts if old.kind in rules.supersedes]:
            is_repeat = old.request.label == label and old.refused_s is None
            if is_repeat and old.kind in URGENT_KINDS:
                same, old.give_up_s, old.next_s = old, give_up_s, 0.0
            else:
                self._finish(old, RequestState.SUPERSEDED, f"by {label}")
        if same:
            return same.request
        new = Attempt(CommandRequest(label), order.kind, order.steps, give_up_s)
        if order.kind in STEERING:
            self.last_steering = new.request
        self._attempts = sorted([*self._attempts, new], key=lambda t: t.kind.value)
        return new.request

    def refuse(self, label: str, reason: str, kind: OrderKind = OrderKind.OTHER) -> CommandRequest:
        request = CommandRequest(label)
        self._report(request, kind, RequestState.REFUSED, reason)
        return request

    def on_message(self, now_s: float, message: Message) -> None:
        if message.component != self.vehicle.component and message.name != "COMMAND_ACK":
            return
        if message.name == "HEARTBEAT":
            self.armed = is_armed(message)
        if message.name == "COMMAND_ACK":
            if message.is_for(STATION_SYSTEM, STATION_COMPONENT):
                self._on_ack(now_s, message)
            return
        for attempt in self._attempts:
            if attempt.copies and self._is_shown_by(now_s, attempt, message):
                self._advance(attempt)

    def tick(self, now_s: float) -> None:
        for attempt in self._attempts:
            if not attempt.request.pending:
                continue
            if self._may_pass(now_s, attempt):
                self._advance(attempt)
            elif attempt.refused_s is not None:
                self._explain_refusal(now_s, attempt, attempt.refused_s)
            elif now_s >= attempt.give_up_s:
                self._give_up(attempt)
            elif self._is_dropped(now_s, attempt):
                reason = (
                    self.vehicle.complaint_since(attempt.first_s) if attempt.is_accepted else ""
                )
                self._finish(attempt, RequestState.REFUSED, reason or attempt.steps[0].dropped)
            elif now_s >= attempt.next_s and (attempt.copies or self._may_start(now_s, attempt)):
                self._send(now_s, attempt)
            elif now_s >= attempt.ask_s:
                self._ask(now_s, attempt)

    def on_reboot(self, now_s: float) -> None:
        for attempt in self._attempts:
            if attempt.kind not in SAFE_KINDS:  # it may only have been its clock
                self._finish(attempt, RequestState.UNANSWERED, "the vehicle restarted")

    def on_close(self, now_s: float) -> None:
        for attempt in self._attempts:
            if attempt.kind in SAFE_KINDS:
                self._send(now_s, attempt)
            self._finish(attempt, RequestState.UNANSWERED, "the connection was closed")

    def _objection(self, kind: OrderKind) -> str | None:
        if self.vehicle.closed:
            return "the connection is closed"
        if kind in (
            OrderKind.ARM,
            OrderKind.DISARM,
            OrderKind.TAKEOFF,
            OrderKind.OTHER,
        ) and self._has(OrderKind.STOP):
            return "an emergency stop is under way"
        if kind in (OrderKind.ARM, OrderKind.TAKEOFF) and not self.vehicle.alive:
            return "the link to the vehicle is lost"
        if kind in (OrderKind.ARM, OrderKind.TAKEOFF) and self.vehicle.ambiguity:
            return self.vehicle.ambiguity
        if (
            kind in (OrderKind.OTHER, OrderKind.HOUSEKEEPING)
            and len(self._attempts) >= _MAX_PENDING
        ):
            return "too many commands are waiting"
        return None

    def _has(self, kind: OrderKind) -> bool:
        return any(attempt.kind is kind for attempt in self._attempts)

    def _may_start(self, now_s: float, attempt: Attempt) -> bool:
        if attempt.kind is OrderKind.TAKEOFF:
            if self._has(OrderKind.ARM):
                return False
            if ambiguity := self.vehicle.ambiguity:
                self._finish(attempt, RequestState.REFUSED, ambiguity)
                return False
            # PX4 would keep the order, and leap up when it is next armed.
            if not self.armed and not self.vehicle.flight.firmware.arms_for_takeoff:
                self._finish(attempt, RequestState.REFUSED, "the vehicle is not armed")
                return False
        if attempt.kind not in (OrderKind.OTHER, OrderKind.HOUSEKEEPING):
            return True
        # These are in no hurry, and may not bear repeating: wait until their ACK is unambiguous.
        command = attempt.steps[0].command
        others = [*(t for t in self._attempts if t.copies), *self._copies.on_their_way(now_s)]
        return not any(other.steps[0].command == command for other in others)

    def _send(self, now_s: float, attempt: Attempt) -> None:
        step = attempt.steps[0]
        fields = step.fields | self._number_fields(attempt)
        if step.name == "COMMAND_LONG":
            fields["confirmation"] = min(attempt.copies, 255)
        is_chore = attempt.kind is OrderKind.HOUSEKEEPING
        if step.name:
            self.vehicle.send(
                step.name, Priority.NORMAL if is_chore else Priority.COMMAND, **fields
            )
        if step.command is None:  # no acknowledgement will come
            self._ask(now_s, attempt)
        if step.command is not None and not is_chore:
            self._copies.add(now_s, attempt)
        if not attempt.copies:
            attempt.first_s = now_s
        attempt.copies += 1
        attempt.next_s = now_s + RULES[attempt.kind].every_s

    def _ask(self, now_s: float, attempt: Attempt) -> None:
        if name := attempt.steps[0].shown_in:
            ask = long_step(mav.MAV_CMD_REQUEST_MESSAGE, layout_named(name).id)
            self.vehicle.send(ask.name, Priority.COMMAND, **ask.fields)
            attempt.ask_s = now_s + _ASK_EVERY_S if attempt.is_accepted else math.inf

    def _may_pass(self, now_s: float, attempt: Attempt) -> bool:
        at_most_s = attempt.steps[0].at_most_s
        is_over = attempt.refused_s is not None or now_s - attempt.first_s > at_most_s
        return at_most_s < math.inf and attempt.copies > 0 and is_over

    def _is_dropped(self, now_s: float, attempt: Attempt) -> bool:
        """The link works both ways, and still the vehicle does not show it."""
        is_heard = attempt.asks_answered >= _DROPPED_AFTER_ANSWERS
        is_late = now_s - attempt.first_s > _DROPPED_AFTER_S
        return bool(attempt.steps[0].dropped) and is_heard and is_late

    def _number_fields(self, attempt: Attempt) -> dict[str, int]:
        """Each copy of a stop or a landing is an order of its own, which nothing has overtaken."""
        step, vehicle = attempt.steps[0], self.vehicle
        is_for_companion = "target_component" in step.fields
        is_for_agent = is_for_companion or vehicle.flight.firmware.numbers_orders
        if not is_for_agent or step.command not in order_numbers.COMMANDS:
            return {}
        if not attempt.numbers or attempt.kind in URGENT_KINDS:
            attempt.numbers.append(self.numbering.take())
        return order_numbers.command_fields(step.fields["command"], attempt.numbers[-1])

    def _is_exact(self, attempt: Attempt) -> bool:
        """Its acknowledgement cannot be mistaken, so nothing else need count."""
        return self._returns_numbers is not False and bool(attempt.numbers)

    def _is_shown_by(self, now_s: float, attempt: Attempt, message: Message | None) -> bool:
        """Whether the message shows it done, and no older order can undo that any more."""
        step = attempt.steps[0]
        if not (step.is_done and message and step.is_done(message)) or self._is_exact(attempt):
            return False
        if not step.name:
            return True
        if step.needs_ack and not attempt.is_accepted:
            return False
        is_accepted = attempt.request.result == mav.MAV_RESULT_ACCEPTED
        if (
            attempt.kind is OrderKind.STOP
            and not is_accepted
            and attempt.copies < _STOPS_WITHOUT_ACK
        ):
            return False
        family = {OrderKind.ARM, OrderKind.DISARM, OrderKind.STOP}
        rivals = family if attempt.kind in family else STEERING
        return not any(
            other.kind in rivals and other.request is not attempt.request
            for other in self._copies.on_their_way(now_s)
        )

    def _on_ack(self, now_s: float, ack: Message) -> None:
        number = order_numbers.number_in(ack) if ack["command"] in order_numbers.COMMANDS else None
        if number is not None:
            self._returns_numbers = True
        owner = self._copies.answer(now_s, ack["command"], number)
        for attempt in self._attempts:
            step = attempt.steps[0]
            if ack["command"] == mav.MAV_CMD_REQUEST_MESSAGE:
                attempt.asks_answered += attempt.is_accepted or step.command is None
            asked = (step.command, step.fields.get("target_component", self.vehicle.component))
            if not attempt.copies or asked != (ack["command"], ack.component):
                continue
            if ack["result"] == step.stray_result:
                continue
            if attempt.numbers and self._returns_numbers is None:
                self._returns_numbers = False
            if number is None and owner in (None, attempt) and not self._is_exact(attempt):
                self._on_result(now_s, attempt, ack["result"])
                return
            if number is not None and attempt.has_number(number):
                if ack["result"] != order_numbers.OVERTAKEN:
                    self._on_result(now_s, attempt, ack["result"])
                    return
                self.numbering.note_overtaken(number)
                if attempt.kind not in URGENT_KINDS:  # still wanted, so it is given anew
                    attempt.numbers, attempt.next_s = [self.numbering.take()], now_s

    def _on_result(self, now_s: float, attempt: Attempt, result: int) -> None:
        is_busy = result == mav.MAV_RESULT_TEMPORARILY_REJECTED
        if is_busy and attempt.request.result == mav.MAV_RESULT_IN_PROGRESS:
            return  # the answer to a copy that was already on its way
        if attempt.refused_s is None or result == mav.MAV_RESULT_ACCEPTED:
            attempt.request.result = result
        if result == mav.MAV_RESULT_IN_PROGRESS:
            attempt.give_up_s = now_s + _IN_PROGRESS_S
            if attempt.kind is not OrderKind.STOP:
                attempt.next_s = attempt.give_up_s
        elif result == mav.MAV_RESULT_ACCEPTED:
            self._await_state(now_s, attempt)
            if self._is_proof(now_s, attempt):
                self._advance(attempt)
        elif attempt.refused_s is None and not self._insists(now_s, attempt, is_busy):
            attempt.refused_s = now_s

    def _await_state(self, now_s: float, attempt: Attempt) -> None:
        step, is_first, attempt.is_accepted = attempt.steps[0], not attempt.is_accepted, True
        if step.shown_in and is_first:
            attempt.ask_s = now_s
        if step.takes_s and is_first:
            attempt.next_s = attempt.give_up_s = now_s + step.takes_s

    def _is_proof(self, now_s: float, attempt: Attempt) -> bool:
        """Of an acceptance. Where it may be another order's, the vehicle's state must agree."""
        if self._is_exact(attempt):
            return True
        if attempt.kind is OrderKind.STOP:
            return False  # only a heartbeat that says "disarmed" ends it
        step = attempt.steps[0]
        if not step.shown_in and not (step.is_done and self._copies.has_namesake(now_s, attempt)):
            return True
        if attempt.kind not in SAFE_KINDS:
            attempt.next_s = max(attempt.next_s, now_s + _STATE_WITHIN_S)
        is_step = len(attempt.steps) > 1  # a mode that it is in already need not hold up a goal
        heartbeat = self.vehicle.latest("HEARTBEAT", _STATE_WITHIN_S)
        return is_step and not step.needs_ack and self._is_shown_by(now_s, attempt, heartbeat)

    def _insists(self, now_s: float, attempt: Attempt, is_busy: bool) -> bool:
        """A very late refusal of an arming must not end an emergency stop."""
        is_young = now_s - attempt.first_s < ACK_WITHIN_S
        return attempt.kind is OrderKind.STOP and (is_busy or is_young)

    def _advance(self, attempt: Attempt) -> None:
        step, *rest = attempt.steps
        try:
            rest = [*step.then(), *rest] if step.then else rest
        except MavdeckError as error:
            self._finish(attempt, RequestState.REFUSED, str(error))
            return
        if rest:
            attempt.request.result = None
            give_up_s = max(attempt.give_up_s, self.vehicle.now_s + _LATER_STEP_S)
            following = Attempt(attempt.request, attempt.kind, rest, give_up_s)
            self._attempts = [following if t is attempt else t for t in self._attempts]
            return
        if attempt.kind in (OrderKind.ARM, OrderKind.DISARM, OrderKind.STOP):
            self.armed = attempt.kind is OrderKind.ARM
        self._finish(attempt, RequestState.CONFIRMED)

    def _explain_refusal(self, now_s: float, attempt: Attempt, refused_s: float) -> None:
        """Wait a little for the reason, or for a sign that only a repeat was refused."""
        if attempt.kind is OrderKind.HOUSEKEEPING:
            self._finish(attempt, RequestState.REFUSED)
            return
        reason = self.vehicle.complaint_since(max(attempt.first_s, refused_s - REASON_WITHIN_S))
        is_repeat = attempt.copies > 1 and not self._is_exact(attempt)
        may_be_done = is_repeat and attempt.kind in (
            OrderKind.TAKEOFF,
            OrderKind.ARM,
            OrderKind.OTHER,
        )
        wait_s = _STATE_WITHIN_S if may_be_done else 0.0 if reason else REASON_WITHIN_S
        if now_s - refused_s >= wait_s:
            detail = reason or result_words(attempt.request.result or 0)
            if may_be_done and attempt.kind is not OrderKind.ARM:
                detail += "; this was a repeat, so an earlier copy may have been carried out"
            self._finish(attempt, RequestState.REFUSED, detail)

    def _give_up(self, attempt: Attempt) -> None:
        details = {
            None: NO_ANSWER if attempt.copies else "its turn never came",
            mav.MAV_RESULT_IN_PROGRESS: "the vehicle began, but reported no end",
        }
        shown = "that it stopped" if attempt.kind is OrderKind.STOP else "the change"
        detail = details.get(attempt.request.result, f"the vehicle has not reported {shown}")
        self._finish(attempt, RequestState.UNANSWERED, detail)

    def _finish(self, attempt: Attempt, state: RequestState, detail: str = "") -> None:
        self._attempts = [t for t in self._attempts if t is not attempt]
        self._report(attempt.request, attempt.kind, state, detail)

    def _report(self, request: Request, kind: OrderKind, state: RequestState, detail: str) -> None:
        if not request.pending:
            return
        if kind is not OrderKind.HOUSEKEEPING:
            has_failed = state in (RequestState.REFUSED, RequestState.UNANSWERED)
            severity = (ERROR if kind in SAFE_KINDS else WARNING) if has_failed else INFO
            self.vehicle.note(EventKind.COMMAND, request.describe(state, detail), severity)
        request.finish(state, detail)
