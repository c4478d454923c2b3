"""The station's side of one link. It owns no clock, thread or socket: step it with a time."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor

from gcs.live.attempts import Numbering
from gcs.live.lone_agent import LoneAgent
from gcs.live.services.table import ATTACHERS
from gcs.live.uplink import Priority, Uplink
from gcs.live.vehicle import LOST_AFTER_S, Vehicle
from gcs.telemetry.flight import WARNING, EventKind
from onboard.protocol import order_numbers
from onboard.protocol.deframer import Deframer, UnknownFrame
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message
from onboard.protocol.radio_status import is_radio_report
from onboard.protocol.signing import holds_key

MAX_VEHICLES = 32
RADIO_BYTES_PER_S = 5760.0  # assumed of a radio that reports from behind a network link

_HEARTBEAT_EVERY_S = 0.5
_TICK_EVERY_S = 0.004
_ANSWER_S = 0.5
_EARLY_MESSAGES = 8192
_HEARTBEAT = {
    "type": mav.MAV_TYPE_GCS,
    "autopilot": mav.MAV_AUTOPILOT_INVALID,
    "system_status": mav.MAV_STATE_ACTIVE,
    "mavlink_version": 3,
}


def is_autopilot(message: Message) -> bool:
    return (
        message.name == "HEARTBEAT"
        and message.system != 0  # as a target, that would be every vehicle
        and message["autopilot"] != mav.MAV_AUTOPILOT_INVALID
        and message["type"] != mav.MAV_TYPE_GCS
    )


class Station:
    """`record(t_s, frame, outgoing)` sees each frame before it is acted on or written.

    Unless `automatic`, the station asks for no streams and downloads no parameters by itself.
    Slow work goes to the `executor`, or without one is done within a step.
    """

    def __init__(
        self,
        write: Callable[[bytes], None],
        bytes_per_s: float | None = None,
        record: Callable[[float, bytes, bool], None] = lambda *_: None,
        automatic: bool = True,
        executor: Executor | None = None,
    ) -> None:
        self.lock = threading.RLock()
        self.now_s = 0.0
        self.automatic = automatic
        self.executor = executor
        self.uplink = Uplink(bytes_per_s)
        self.numbering = Numbering()
        self.received_bytes_per_s = 0.0
        self.lone_agent = LoneAgent()
        self._write = write
        self.record = record
        self._deframer = Deframer()
        self._vehicles: dict[int, Vehicle] = {}
        self._early: deque[tuple[float, Message | UnknownFrame]] = deque(maxlen=_EARLY_MESSAGES)
        self._is_crowded = False
        self._tick_at_s = self._heartbeat_at_s = 0.0
        self._metered_since_s, self._metered_bytes = 0.0, 0

    @property
    def bytes_per_s(self) -> float | None:
        return self.uplink.bytes_per_s

    @property
    def is_at_rest(self) -> bool:
        """Nothing is armed and no answer is awaited, so a few milliseconds do not matter."""
        is_armed = any(vehicle.commands.armed for vehicle in self._vehicles.values())
        return not is_armed and self.now_s - self.uplink.asked_s > _ANSWER_S

    def vehicles(self) -> list[Vehicle]:
        """In the order in which they were first heard."""
        return list(self._vehicles.values())

    def step(self, now_s: float, received: bytes = b"") -> None:
        """Take what has arrived, and write what is due. Call it at least 50 times a second."""
        with self.lock:
            has_slept, self.now_s = now_s - self.now_s > LOST_AFTER_S, now_s
            if has_slept:  # what has waited meanwhile must not make the link look unbroken
                self._tick(now_s)
            frames = self._deframer.feed(received) if received else []
            frames = [frame for frame in frames if not holds_key(frame)]
            for frame in frames:
                self.record(now_s, frame.raw, False)
            for frame in frames:
                self._dispatch(now_s, frame)
            self._meter(now_s, len(received))
            if now_s >= self._tick_at_s:
                self._tick(now_s)

    def relay(self, message: Message) -> None:
        """From a second station. It is paced and recorded like our own."""
        with self.lock:
            if message.system not in self._vehicles:  # else it is an echo
                self.uplink.relay(self.now_s, message)

    def close(self) -> None:
        with self.lock:
            for vehicle in self._vehicles.values():
                vehicle.close(self.now_s)
            self._flush()

    def _tick(self, now_s: float) -> None:
        self._tick_at_s = now_s + _TICK_EVERY_S
        for vehicle in self._vehicles.values():
            vehicle.tick(now_s)
        self._beat(now_s)
        self._flush()

    def _dispatch(self, now_s: float, frame: Message | UnknownFrame) -> None:
        if isinstance(frame, Message):
            if is_radio_report(frame):
                self.uplink.bytes_per_s = self.uplink.bytes_per_s or RADIO_BYTES_PER_S
                about = self._vehicles.get(frame.system)  # an XBee reports on each vehicle
                for each in [about] if about else self._vehicles.values():
                    each.hear_radio(now_s, frame)
                return
            if frame.system not in self._vehicles and is_autopilot(frame):
                self._add_vehicle(frame)
        if vehicle := self._vehicles.get(frame.system):
            vehicle.guard(vehicle.hear, now_s, frame)
        else:
            self._early.append((now_s, frame))  # only a heartbeat tells who the autopilot is
            if isinstance(frame, Message):
                self.lone_agent.hear(now_s, frame)

    def _add_vehicle(self, heartbeat: Message) -> None:
        if len(self._vehicles) >= MAX_VEHICLES:
            if not self._is_crowded:
                self._is_crowded = True
                text = f"Over {MAX_VEHICLES} vehicles: further ones are recorded, but not shown"
                self.vehicles()[0].note(EventKind.LINK, text, WARNING)
            return
        vehicle = Vehicle(self, heartbeat)
        self.lone_agent.forget(vehicle.system)
        for t_s, frame in self._early:
            if frame.system == vehicle.system:
                vehicle.guard(vehicle.hear, t_s, frame)
        for attach in ATTACHERS:
            vehicle.guard(attach, vehicle)
        self._vehicles = {**self._vehicles, vehicle.system: vehicle}  # others may be reading

    def _meter(self, now_s: float, size: int) -> None:
        self._metered_bytes += size
        if (elapsed_s := now_s - self._metered_since_s) >= 1.0:
            self.received_bytes_per_s = self._metered_bytes / elapsed_s
            self._metered_since_s, self._metered_bytes = now_s, 0

    def _beat(self, now_s: float) -> None:
        if now_s >= self._heartbeat_at_s:
            due_s = self._heartbeat_at_s + _HEARTBEAT_EVERY_S
            self._heartbeat_at_s = due_s if due_s > now_s else now_s + _HEARTBEAT_EVERY_S
            wanted = (n for v in self._vehicles.values() for n in v.commands.numbers_wanted)
            lowest = order_numbers.heartbeat_fields(min(wanted, default=self.numbering.next))
            # A command line's is plain, since a script may take its place the next moment.
            fields = _HEARTBEAT | lowest if self.automatic else _HEARTBEAT
            for version in sorted({vehicle.version for vehicle in self._vehicles.values()} or {2}):
                self.uplink.send(now_s, Priority.COMMAND, version, "HEARTBEAT", fields)

    def _flush(self) -> None:
        if frames := self.uplink.take(self.now_s):
            for frame in frames:
                self.record(self.now_s, frame, True)
            self._write(b"".join(frames))
