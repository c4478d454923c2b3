"""Tuning a live vehicle: its gain editor, the radio for one loop, and excitation."""

import math
import random
from dataclasses import dataclass

from gcs.firmware.steps import long_step
from gcs.live import Priority, Request, RequestState, Service, Vehicle
from gcs.live.orders import any_command
from gcs.live.parameter_writes import Write
from gcs.telemetry.order_words import EXCITATION
from gcs.tuning.editor import GainEditor, GainEntry
from gcs.tuning.profiles import Binding
from onboard.common.errors import MavdeckError
from onboard.protocol import excitation as wire
from onboard.protocol.dialect import mav
from onboard.protocol.excitation import Excitation, Shape
from onboard.protocol.framing import Message
from onboard.protocol.parameter_values import encode_value

_OWNER = "tuning"
_EVERY_S = 0.2
_PROGRESS_STALE_S = 2.0
_SPARE_HZ, _SPARE_HEARD_S = 0.5, 2.0
_ASK_SERIAL_EVERY_S, _SERIAL_ASKS = 2.0, 10
# Amplitude in SI units, a chirp's band, and how often other shapes repeat.
_USUAL = {
    "rate": (math.radians(20), (0.3, 8.0), 0.3),
    "attitude": (math.radians(4), (0.3, 6.0), 0.2),
    "velocity": (0.25, (0.1, 2.0), 0.125),
    "position": (0.2, (0.08, 1.0), 0.1),
}


def usual_excitation(loop: str, axis: str, shape: Shape = Shape.CHIRP) -> Excitation:
    """One that suits the loop, on the rig and in flight."""
    amplitude, band_hz, repeat_hz = _USUAL[loop]
    duration_s = 20.0 if loop in ("rate", "attitude") else 40.0
    frequencies = band_hz if shape is Shape.CHIRP else (repeat_hz * shape, 0.0)
    return Excitation(shape, loop, axis, amplitude, duration_s, *frequencies)


@dataclass
class _Switch:
    """A parameter that was changed to get a stream."""

    before: float
    write: Write


class Tuner(Service):
    """Get it with `vehicle.service(Tuner)`."""

    messages = frozenset(("NAMED_VALUE_FLOAT",))

    vehicle: Vehicle

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(vehicle)
        self.editor = GainEditor(vehicle.flight, vehicle.parameters, lambda: vehicle.now_s)
        self._focus: Binding | None = None
        self._requested: dict[str, float] = {}
        self._switches: dict[str, _Switch] = {}
        self._look_at_s = 0.0
        self._token = 0
        self._starting: tuple[Request, Request | None] | None = None  # with the order before it
        self._progress = (-math.inf, 0.0)
        self._asked_until_s = -math.inf
        self._serial_asks_s: list[float] = []

    def focus(self, binding: Binding | None) -> None:
        """Give the radio to this loop. None puts rates and parameters back as they were."""
        self._focus = binding

    @property
    def is_restored(self) -> bool:
        return not (self._requested or self._switches)

    @property
    def can_excite(self) -> bool:
        return self.vehicle.flight.firmware.can_excite

    @property
    def excitation_left_s(self) -> float:
        """As the vehicle last said; 0 if none runs."""
        heard_s, left_s = self._progress
        return left_s if self.vehicle.now_s - heard_s < _PROGRESS_STALE_S else 0.0

    @property
    def may_be_exciting(self) -> bool:
        """Also while a start is on its way, or the reports of progress are being lost."""
        return self.excitation_left_s > 0 or self.vehicle.now_s < self._asked_until_s

    def back_to_good(self) -> GainEntry | None:
        """Ends any excitation, and restores the last good gains."""
        if self.may_be_exciting:
            self.stop_excitation()
        return self.editor.back_to_good()

    def check(self, excitation: Excitation) -> None:
        if not self.can_excite:
            raise MavdeckError("only Mavdeck's agent can excite itself; use the sticks")
        excitation.check()

    def excite(self, excitation: Excitation) -> Request:
        self.check(excitation)
        self._token = random.randrange(1, wire.TOKENS)
        request = self._command(wire.START, excitation.to_params(self._token))
        self._starting = (request, self.vehicle.commands.last_steering)
        self._asked_until_s = self.vehicle.now_s + excitation.duration_s + _PROGRESS_STALE_S
        return request

    def stop_excitation(self) -> Request:
        self._asked_until_s = -math.inf
        return self._command(wire.STOP, (self._token,))

    def on_message(self, now_s: float, message: Message) -> None:
        if message["name"] == wire.PROGRESS:
            self._progress = (now_s, message["value"])

    def tick(self, now_s: float) -> None:
        vehicle = self.vehicle
        if self._starting and self._starting[1] is not vehicle.commands.last_steering:
            (start, _), self._starting = self._starting, None
            if start.pending:  # a repeat of it must not begin after the operator has said Hold
                self.stop_excitation()
        if now_s < self._look_at_s or not vehicle.alive:
            return
        self._look_at_s = now_s + _EVERY_S
        self._ask_serial_number(now_s)
        # On the ground, the parameters come first.
        waits = vehicle.parameters.downloading and not vehicle.commands.armed
        binding = None if waits else self._focus
        streams_hz = self._spare_streams() | dict(binding.streams_hz) if binding else {}
        if streams_hz != self._requested:
            self._requested = streams_hz
            vehicle.streams.request(_OWNER, streams_hz)
        wanted = binding.switches if binding else {}
        for name in wanted.keys() | self._switches.keys():
            self._switch(name, wanted.get(name))

    def on_close(self, now_s: float) -> None:
        """There is no time left for a confirmed write."""
        for name, switch in self._switches.items():
            is_integer = self.vehicle.parameters.is_integer(name)
            kind = mav.MAV_PARAM_TYPE_INT32 if is_integer else mav.MAV_PARAM_TYPE_REAL32
            raw = encode_value(switch.before, kind, self.vehicle.bytewise)
            fields = {"param_id": name, "param_value": raw, "param_type": kind}
            for _ in range(2):
                self.vehicle.send("PARAM_SET", Priority.COMMAND, **fields)

    def _spare_streams(self) -> dict[str, float]:
        """Those that come unasked. PX4 slows all its streams alike until they fit its rate."""
        vehicle = self.vehicle
        if vehicle.companion.modes():  # our agent shares this port, and flies by some of them
            return {}
        return {
            name: _SPARE_HZ
            for name in sorted(self.editor.profile.spare_streams)
            if name in self._requested or vehicle.latest(name, _SPARE_HEARD_S)
        }

    def _ask_serial_number(self, now_s: float) -> None:
        """The good gains are kept under it, and an autopilot that was booting has not told it."""
        vehicle, asks_s = self.vehicle, self._serial_asks_s
        is_due = len(asks_s) < _SERIAL_ASKS and all(now_s - t > _ASK_SERIAL_EVERY_S for t in asks_s)
        if is_due and vehicle.parameters.complete and not vehicle.latest("AUTOPILOT_VERSION"):
            asks_s.append(now_s)
            step = long_step(mav.MAV_CMD_REQUEST_MESSAGE, mav.MAVLINK_MSG_ID_AUTOPILOT_VERSION)
            vehicle.send(step.name, **step.fields)

    def _command(self, command: int, params: tuple[float, ...]) -> Request:
        with self.vehicle.lock:
            return self.vehicle.commands.submit(
                EXCITATION[command], any_command(self.vehicle, command, params)
            )

    def _switch(self, name: str, value: float | None) -> None:
        """None restores it."""
        parameters, switch = self.vehicle.parameters, self._switches.get(name)
        if switch is None:
            before = self.vehicle.flight.parameters.get(name)
            if before is not None and value is not None and before != value:
                self._switches[name] = _Switch(before, parameters.set(name, value))
            return
        target = switch.before if value is None else value
        if switch.write.value != target or switch.write.state is RequestState.UNANSWERED:
            switch.write = parameters.set(name, target)
        elif value is None and not switch.write.pending:
            del self._switches[name]
