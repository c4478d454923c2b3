"""One vehicle on a live link: what is heard from it, and what it can be told."""

import logging
import math
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, Protocol, TypeVar, cast

from gcs.live import orders
from gcs.live.attempts import CommandRequest, Numbering
from gcs.live.commands import Commands
from gcs.live.companion import Companion
from gcs.live.limits import FlightLimits
from gcs.live.loss import REORDER_FRAMES, Arrival, LossCounter
from gcs.live.onboard_logs import OnboardLogs
from gcs.live.parameters import ParameterClient
from gcs.live.precedence import Order
from gcs.live.reboots import RebootWatch
from gcs.live.service import Service
from gcs.live.streams import Streams
from gcs.live.tables import TableWriter
from gcs.live.twins import TwinWatch
from gcs.live.uplink import Priority, Uplink
from gcs.telemetry import order_words as words
from gcs.telemetry.events import EventDecoder
from gcs.telemetry.flight import CRITICAL, ERROR, INFO, NOTICE, WARNING, Event, EventKind, Flight
from gcs.telemetry.table_names import RESTATING_COMPONENT
from onboard.common.errors import MavdeckError
from onboard.protocol.deframer import UnknownFrame
from onboard.protocol.dialect import layout_named
from onboard.protocol.framing import Encoder, Message
from onboard.protocol.intake import Intake
from onboard.protocol.tunnel import Splitter

LOST_AFTER_S = 3.5  # rides out two lost heartbeats
MAX_MESSAGES_PER_S = 10_000  # a radio carries 150, and an autopilot's USB port about 2,000

_VITAL = frozenset(("HEARTBEAT", "COMMAND_ACK", "STATUSTEXT", "EVENT", "PARAM_VALUE"))
_SUPERSEDED_BY_LATER = frozenset(("HEARTBEAT", "PARAM_VALUE"))
_REMIND_S = 8.0

S = TypeVar("S", bound=Service)


class SharedLink(Protocol):
    """What the vehicles on one link share. `Station` is one."""

    lock: threading.RLock
    now_s: float
    automatic: bool
    uplink: Uplink
    numbering: Numbering
    executor: Executor | None
    record: Callable[[float, bytes, bool], None]

    def vehicles(self) -> list["Vehicle"]: ...


class Vehicle:
    """Any thread may call the methods above `hear`."""

    def __init__(self, station: SharedLink, heartbeat: Message) -> None:
        self.system, self.component = heartbeat.system, heartbeat.component  # the autopilot's
        self.version = heartbeat.version
        self.flight = Flight(self.system)
        self.lock = station.lock
        self.automatic = station.automatic
        self.executor = station.executor
        self.numbering = station.numbering
        self.limits = FlightLimits()
        self.alive = True
        self.closed = False
        self._station = station
        self._heard_s = station.now_s
        self._decoder = EventDecoder(self.flight, self.component)
        self._decoder.identity(heartbeat["autopilot"], heartbeat["type"], heartbeat["custom_mode"])
        self._tables = TableWriter(self.flight)
        self._intake = Intake(MAX_MESSAGES_PER_S)
        self._reminded_s = -math.inf
        self._loss = LossCounter()
        self._reports: deque[tuple[object, int]] = deque(maxlen=REORDER_FRAMES)
        self._reboots = RebootWatch()
        self._twins = TwinWatch()
        self._splitter = Splitter()
        self._restater = Encoder(self.system, RESTATING_COMPONENT)
        self._latest: dict[str, tuple[float, Message]] = {}
        self._services: dict[type[Service], Service] = {}
        self._faults: set[tuple[str, type]] = set()
        self.commands = self.service(Commands)
        self.commands.numbering = station.numbering
        self.streams = self.service(Streams)
        self.parameters = self.service(ParameterClient)
        self.logs = self.service(OnboardLogs)
        self.companion = self.service(Companion)

    @property
    def now_s(self) -> float:
        return self._station.now_s

    @property
    def loss_fraction(self) -> float:
        """Of its messages in the last seconds."""
        with self.lock:
            return self._loss.fraction if self.alive else 1.0

    @property
    def ambiguity(self) -> str | None:
        """Why what is sent might reach another vehicle."""
        if self._reboots.has_twin(self.now_s) or self._twins.has_twin(self.now_s):
            return f"two vehicles use system number {self.system}; give one another number"
        return None

    @property
    def bytewise(self) -> bool:
        """Whether integer parameters are copied into their float, rather than converted."""
        return self._decoder.bytewise

    @property
    def link_share_bytes_per_s(self) -> float | None:
        """This vehicle's part of the link, or None if the link sets no limit."""
        limit = self._station.uplink.bytes_per_s
        sharing = sum(vehicle.alive for vehicle in self._station.vehicles())
        return limit / max(sharing, 1) if limit else None

    @property
    def uplink_backlog(self) -> int:
        """The messages that wait to be sent. Add bulk only while this is small."""
        return self._station.uplink.backlog

    @property
    def is_transferring(self) -> bool:
        """Whether someone waits for parameters or a log, to which all else should give way."""
        return self.parameters.downloading or self.logs.downloading

    def modes(self) -> list[str]:
        return [*self.companion.modes(), *self.flight.modes()]

    def arm(self) -> CommandRequest:
        return self.order(words.ARM, lambda: orders.arm(self))

    def disarm(self) -> CommandRequest:
        return self.order(words.DISARM, lambda: orders.disarm(self))

    def emergency_stop(self) -> CommandRequest:
        """Stops the motors, also in flight."""
        return self.order(words.STOP, lambda: orders.disarm(self, force=True))

    def takeoff(self, height_m: float) -> CommandRequest:
        return self.order(words.takeoff_label(height_m), lambda: orders.takeoff(self, height_m))

    def hold(self) -> CommandRequest:
        return self.order(words.HOLD, lambda: orders.hold(self))

    def land(self) -> CommandRequest:
        return self.order(words.LAND, lambda: orders.land(self))

    def go_to(
        self, north_m: float, east_m: float, down_m: float | None, yaw_rad: float | None = None
    ) -> CommandRequest:
        """None keeps the height, or the heading."""
        label = words.go_to_label(north_m, east_m, down_m)
        return self.order(label, lambda: orders.go_to(self, north_m, east_m, down_m, yaw_rad))

    def set_mode(self, name: str) -> CommandRequest:
        return self.order(words.mode_label(name), lambda: orders.set_mode(self, name))

    def command(self, id: int, *params: float) -> CommandRequest:
        """Any MAV_CMD, as a COMMAND_LONG."""
        return self.order(words.command_label(id), lambda: orders.any_command(self, id, params))

    def order(self, label: str, plan: Callable[[], Order]) -> CommandRequest:
        """`plan` may raise `MavdeckError`, which refuses it."""
        with self.lock:
            try:
                return self.commands.submit(label, plan())
            except MavdeckError as error:
                return self.commands.refuse(label, str(error))

    def other_component(self, heartbeat: Message) -> "Vehicle":
        """That component as a vehicle of its own. The caller lets it hear, tick and close."""
        return Vehicle(self._station, heartbeat)

    def service(self, kind: type[S]) -> S:
        """This vehicle's one instance, created on first use."""
        with self.lock:
            if kind not in self._services:
                service = kind(self)
                self._services = {**self._services, kind: service}
            return cast(S, self._services[kind])

    def send(self, name: str, priority: Priority = Priority.NORMAL, /, **fields: Any) -> None:
        """Once, unconfirmed. It is addressed to this system and, by default, to its autopilot."""
        names = layout_named(name).field_names
        fields |= {field: self.system for field in ("target_system", "target") if field in names}
        if "target_component" in names:
            fields.setdefault("target_component", self.component)
        with self.lock:
            self._station.uplink.send(self.now_s, priority, self.version, name, fields)

    def send_tunnel(
        self,
        payload_type: int,
        version: int,
        data: bytes,
        priority: Priority = Priority.NORMAL,
        component: int | None = None,
    ) -> None:
        target = self.component if component is None else component
        with self.lock:
            for fields in self._splitter.split(payload_type, version, data):
                self.send("TUNNEL", priority, target_component=target, **fields)

    def restate(self, name: str, /, **fields: Any) -> None:
        """Record and take in what the autopilot has said in a file, as if in that message."""
        with self.lock:
            message = Message(self._restater.encode(name, **fields), layout_named(name))
            self._station.record(self.now_s, message.raw, False)
            self._tables.append(self.now_s, message, RESTATING_COMPONENT)
            if name == "PARAM_VALUE":
                report = (message[field] for field in ("param_id", "param_value", "param_type"))
                self._decoder.parameter(self.now_s, *report)

    def latest(self, name: str, within_s: float = math.inf) -> Message | None:
        """The autopilot's last message of that name."""
        heard_s, message = self._latest.get(name, (0.0, None))
        return message if self.now_s - heard_s <= within_s else None

    def note(self, kind: EventKind, text: str, severity: int = INFO) -> None:
        with self.lock:
            self.flight.events.append(Event(self.now_s, kind, text, severity))

    def complaint_since(self, since_s: float, about: str = "") -> str | None:
        return self.flight.complaint(since_s, math.inf, about)

    def hear(self, now_s: float, frame: Message | UnknownFrame) -> None:
        """Anything from this system."""
        is_autopilot = frame.component == self.component
        if isinstance(frame, UnknownFrame):
            self._loss.count(now_s, frame.component, frame.seq, frame.raw)
            return
        if not (frame.name == "LOG_DATA" and self.logs.downloading):  # which we pace ourselves
            if not (self._intake.admits(now_s) or self._is_spared(now_s, frame.name)):
                return
            self._tables.append(now_s, frame, None if is_autopilot else frame.component)
        if is_autopilot:
            self._hear_autopilot(now_s, frame)
        arrival = self._loss.count(now_s, frame.component, frame.seq, frame.raw)
        if arrival is Arrival.COPY:
            return
        if frame.name in _SUPERSEDED_BY_LATER and self._is_outdated(frame, arrival):
            return
        if is_autopilot:
            self._latest[frame.name] = (now_s, frame)
        self._decoder.hear(now_s, frame)
        for service in self._services.values():
            if service.messages is None or frame.name in service.messages:
                self.guard(service.on_message, now_s, frame)

    def hear_radio(self, now_s: float, message: Message) -> None:
        """A radio's report on the link, which says nothing of whether the vehicle lives."""
        if self._intake.admits(now_s):
            self._tables.append(now_s, message, None)

    def tick(self, now_s: float) -> None:
        if self.alive and now_s - self._heard_s > LOST_AFTER_S:
            self.alive = False
            self.note(EventKind.LINK, "Link lost", CRITICAL if self.commands.armed else WARNING)
        if self.ambiguity and now_s - self._reminded_s > _REMIND_S:
            self._reminded_s = now_s
            self.note(EventKind.LINK, f"Orders reach both: {self.ambiguity}", ERROR)
        self._decoder.flush_texts(now_s)
        self._tables.trim_events()
        # Commands come last, so that an order given by another service counts in this very step.
        for service in reversed(self._services.values()):
            self.guard(service.tick, now_s)

    def close(self, now_s: float) -> None:
        self.closed = True
        self.alive = False
        for service in self._services.values():
            self.guard(service.on_close, now_s)

    def guard(self, action: Callable[..., object], *arguments: object) -> None:
        """A fault in one service is reported, once, and leaves the others running."""
        try:
            action(*arguments)
        except Exception as error:
            where = action.__qualname__
            if (where, type(error)) not in self._faults:
                self._faults.add((where, type(error)))
                logging.getLogger(__name__).exception("%s failed", where)
                self.note(EventKind.LINK, f"Fault in the station, in {where}: {error!r}", ERROR)

    def _is_spared(self, now_s: float, name: str) -> bool:
        """Of a message beyond the limit."""
        if self._intake.is_time_to_warn(now_s):
            text = f"Over {MAX_MESSAGES_PER_S:,} messages a second: all are recorded, not all shown"
            self.note(EventKind.LINK, text, WARNING)
        return name in _VITAL and self._intake.admits_vital(now_s, name)

    def _is_outdated(self, message: Message, arrival: Arrival) -> bool:
        """Whether a later report of the same thing has overtaken it."""
        subject = (message.component, message.fields.get("param_id"))
        leads = ((seq - message.seq) & 0xFF for about, seq in self._reports if about == subject)
        if arrival is Arrival.LATE and any(0 < lead <= REORDER_FRAMES for lead in leads):
            return True
        self._reports.append((subject, message.seq))
        return False

    def _hear_autopilot(self, now_s: float, message: Message) -> None:
        if not self.alive:
            self.alive = True
            self.note(EventKind.LINK, f"Link regained after {now_s - self._heard_s:.0f} s", NOTICE)
        self._heard_s = max(self._heard_s, now_s)
        self._twins.hear(now_s, message)
        if self._reboots.shows_reboot(now_s, message):
            self.note(EventKind.LINK, "The vehicle restarted", WARNING)
            self._loss.forget()
            self._latest.clear()
            for service in self._services.values():
                self.guard(service.on_reboot, now_s)
        if message.name == "HEARTBEAT":
            self.version = message.version
