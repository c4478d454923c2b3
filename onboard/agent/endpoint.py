"""The agent's end of the link: hands each message, command and tunnel frame to its service."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from onboard.agent.repeats import Orders, Outcome, Sequence
from onboard.common.errors import MavdeckError
from onboard.notices import Severity
from onboard.protocol import order_numbers
from onboard.protocol.dialect import mav
from onboard.protocol.downlink import Downlink
from onboard.protocol.framing import RADIO_SOURCE, Encoder, Message, Parser
from onboard.protocol.intake import Intake
from onboard.protocol.payloads.kinds import require_readable
from onboard.protocol.tunnel import Frame, Joiner

MAX_MESSAGES_PER_S = 500  # that it acts on; sticks and setpoints come at up to 100 Hz

_MAX_SENDERS = 32
_TEXT_BYTES = 50
_REPEAT_S = 3.0

_log = logging.getLogger(__name__)


class Command(NamedTuple):
    """A COMMAND_LONG or a COMMAND_INT, whose x and y are left as they came."""

    id: int
    params: tuple[float, ...]
    frame: int | None  # None for a COMMAND_LONG

    def param(self, number: int) -> float:
        """Numbered from 1, as MAVLink does."""
        return self.params[number - 1]

    def whole(self, number: int) -> int:
        value = self.param(number)
        return round(value) if math.isfinite(value) else 0


class Endpoint:
    """A handler refuses by raising `MavdeckError`; the operator is told the reason."""

    def __init__(self, system: int, component: int, bytes_per_s: float | None) -> None:
        self.system = system
        self.component = component
        self.downlink = Downlink(Encoder(system, component), bytes_per_s)
        self.heard_s: float | None = None  # when a station last spoke
        self._now_s = 0.0
        self._parser = Parser()
        self._intake = Intake(MAX_MESSAGES_PER_S)
        self._orders, self._sequence = Orders(), Sequence()
        self._joiners: defaultdict[tuple[int, int], Joiner] = defaultdict(Joiner)
        self._message_handlers: defaultdict[str, list[Callable[[Message], None]]]
        self._message_handlers = defaultdict(list)
        self._command_handlers: dict[int, Callable[[Command], None]] = {}
        self._frame_handlers: defaultdict[int, list[Callable[[Frame], None]]] = defaultdict(list)
        self._other_vehicles: set[int] = set()
        self._text_id = 0
        self._last_complaint = ("", -math.inf)
        self.on_message("COMMAND_LONG", self._take_command)
        self.on_message("COMMAND_INT", self._take_command)
        self.on_message("TUNNEL", self._take_chunk)
        self.on_message("HEARTBEAT", self._take_heartbeat)

    def on_message(self, name: str, handler: Callable[[Message], None]) -> None:
        self._message_handlers[name].append(handler)

    def on_command(self, command: int, handler: Callable[[Command], None]) -> None:
        if self._command_handlers.setdefault(command, handler) != handler:
            raise ValueError(f"command {command} has a handler already")

    def on_frame(self, payload_type: int, handler: Callable[[Frame], None]) -> None:
        self._frame_handlers[payload_type].append(handler)

    def receive(self, now_s: float, data: bytes) -> None:
        self._now_s = now_s
        for message in self._parser.feed(data):
            if self._is_from_station(message):
                self.heard_s = now_s
            if not self._sequence.is_late(now_s, message):
                self.dispatch(message)

    def dispatch(self, message: Message) -> None:
        handlers = self._message_handlers.get(message.name)
        if not handlers or not message.is_for(self.system, self.component):
            return
        if not (self._intake.admits(self._now_s) or self._is_spared(message)):
            return
        for handler in handlers:
            try:
                handler(message)
            except MavdeckError as error:
                self._complain(f"Refused: {error}")
            except Exception as error:
                self._survive(message.name, error)

    def say(self, severity: Severity, text: str) -> None:
        data = text.encode()
        fields = {"severity": severity, "text": data}
        if len(data) <= _TEXT_BYTES:
            self.downlink.send("STATUSTEXT", fields)
            return
        self._text_id = self._text_id % 0xFFFF + 1
        # A chunk that is not full ends the text, even if it is empty.
        for number, at in enumerate(range(0, len(data) + 1, _TEXT_BYTES)):
            chunk = {"text": data[at : at + _TEXT_BYTES], "id": self._text_id, "chunk_seq": number}
            self.downlink.send("STATUSTEXT", fields | chunk)

    def _is_from_station(self, message: Message) -> bool:
        """Neither the radio nor another vehicle may keep the link-loss failsafe quiet."""
        if message.name == "HEARTBEAT":
            is_station = message["type"] == mav.MAV_TYPE_GCS
            if not is_station and message["autopilot"] != mav.MAV_AUTOPILOT_INVALID:
                self._other_vehicles.add(message.system)
            return is_station
        return (
            message.fields.get("target_system", message.fields.get("target")) == self.system
            and message.system not in self._other_vehicles
            and message.system != self.system
            and (message.system, message.component) != RADIO_SOURCE
        )

    def _is_spared(self, message: Message) -> bool:
        """Of a message beyond the limit. A flood of one command leaves room for the others."""
        if self._intake.is_time_to_warn(self._now_s):
            self.say(
                Severity.WARNING, f"Over {MAX_MESSAGES_PER_S} messages a second: dropping some"
            )
        command = message["command"] if message.name.startswith("COMMAND_") else None
        is_vital = command in order_numbers.COMMANDS or message.name == "MANUAL_CONTROL"
        return is_vital and self._intake.admits_vital(self._now_s, command)

    def _survive(self, what: str, error: Exception) -> None:
        """This is the control loop's thread: a fault in a service must not end the flight."""
        if self._complain(f"{what} failed on board: {error!r:.80}", Severity.ERROR):
            _log.error("%s failed", what, exc_info=error)

    def _complain(self, text: str, severity: Severity = Severity.WARNING) -> bool:
        """A refused stream of setpoints must not fill the radio with refusals."""
        last_text, last_s = self._last_complaint
        if is_news := text != last_text or self._now_s - last_s > _REPEAT_S:
            self._last_complaint = (text, self._now_s)
            self.say(severity, text)
        return is_news

    def _take_heartbeat(self, message: Message) -> None:
        if (number := order_numbers.number_in(message)) is not None:
            self._orders.end_below(self._now_s, number)

    def _take_command(self, message: Message) -> None:
        fields = {
            "command": message["command"],
            "target_system": message.system,
            "target_component": message.component,
        }
        if (number := order_numbers.number_in(message)) is None:
            outcome = self._carry_out(message)
        else:
            fields |= order_numbers.acknowledgement_fields(number)
            if (known := self._orders.known_outcome(number)) is None:
                self._orders.note(number, known := self._carry_out(message))
            outcome = known
        if outcome.refusal:
            self.say(Severity.WARNING, f"Refused: {outcome.refusal}")
        self.downlink.send("COMMAND_ACK", fields | {"result": outcome.result})

    def _carry_out(self, message: Message) -> Outcome:
        is_int = message.name == "COMMAND_INT"
        tail = ("x", "y", "z") if is_int else ("param5", "param6", "param7")
        params = tuple(message[name] for name in ("param1", "param2", "param3", "param4", *tail))
        command = Command(message["command"], params, message["frame"] if is_int else None)
        if command.id not in self._command_handlers:
            return Outcome(mav.MAV_RESULT_UNSUPPORTED)
        try:
            self._command_handlers[command.id](command)
        except NotImplementedError:
            return Outcome(mav.MAV_RESULT_UNSUPPORTED)
        except MavdeckError as error:
            return Outcome(mav.MAV_RESULT_DENIED, str(error))
        except Exception as error:
            self._survive(f"Command {command.id}", error)
            return Outcome(mav.MAV_RESULT_FAILED)
        return Outcome(mav.MAV_RESULT_ACCEPTED)

    def _take_chunk(self, message: Message) -> None:
        if handlers := self._frame_handlers.get(message["payload_type"]):
            if len(self._joiners) > _MAX_SENDERS:
                self._joiners.clear()
            joiner = self._joiners[message.system, message.component]
            chunk = message["payload"][: message["payload_length"]]
            if frame := joiner.add(self._now_s, message["payload_type"], chunk):
                require_readable(frame.payload_type, frame.version)
                for handler in handlers:
                    handler(frame)
