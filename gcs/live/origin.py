"""The estimator's origin, which an autopilot without GPS must be given before it can navigate."""

import math

from gcs.firmware.steps import long_step
from gcs.live.commands import Commands
from gcs.live.precedence import Order, OrderKind
from gcs.live.request import Request, RequestState
from gcs.live.service import Service, VehicleView
from gcs.telemetry.flight import INFO, WARNING, EventKind
from onboard.geometry.globe import Origin
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message
from onboard.protocol.missions import origin_fields, origin_from

_EVERY_S, _GIVE_UP_S = 0.7, 6.0
_SAME_M = 0.05


class OriginService(Service):
    messages = frozenset(("GPS_GLOBAL_ORIGIN",))

    def __init__(self, vehicle: VehicleView) -> None:
        super().__init__(vehicle)
        self.origin: Origin | None = None
        self._wanted: tuple[Request, Origin, float] | None = None
        self._next_s = 0.0
        self._asking: Request | None = None
        if message := vehicle.latest("GPS_GLOBAL_ORIGIN"):
            self.on_message(vehicle.now_s, message)
        self.ask()

    @property
    def is_asking(self) -> bool:
        return self.origin is None and self._asking is not None and self._asking.pending

    def ask(self) -> None:
        """Autopilots announce it only when it is set."""
        with self.vehicle.lock:
            if not (self._asking and self._asking.pending):
                step = long_step(mav.MAV_CMD_REQUEST_MESSAGE, mav.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN)
                self._asking = self.vehicle.service(Commands).submit(
                    "Origin", Order(OrderKind.HOUSEKEEPING, [step])
                )

    def set(self, origin: Origin) -> Request:
        """Confirmed only when the vehicle reports that origin."""
        request = Request(f"Set origin to {origin.latitude_deg:g}, {origin.longitude_deg:g}")
        with self.vehicle.lock:
            self._finish(RequestState.SUPERSEDED)
            self._wanted, self._next_s = (request, origin, self.vehicle.now_s), 0.0
            if self.vehicle.closed:
                self._finish(RequestState.REFUSED, "the connection is closed")
            elif not origin.is_valid:
                self._finish(RequestState.REFUSED, "that is not a usable place")
        return request

    def on_message(self, now_s: float, message: Message) -> None:
        origin = origin_from(message)
        if message.component != self.vehicle.component or not origin.is_valid:
            return
        self.origin = origin
        if self._wanted and math.hypot(*origin.to_local(*self._wanted[1][:2])) < _SAME_M:
            self._finish(RequestState.CONFIRMED)

    def tick(self, now_s: float) -> None:
        if self._wanted is None:
            return
        _, origin, began_s = self._wanted
        if now_s - began_s > _GIVE_UP_S and self.origin:
            kept = f"{self.origin.latitude_deg:g}, {self.origin.longitude_deg:g}"
            self._finish(RequestState.REFUSED, f"the vehicle keeps its origin at {kept}")
        elif now_s - began_s > _GIVE_UP_S:
            self._finish(RequestState.UNANSWERED, "the vehicle reports no origin")
        elif now_s >= self._next_s:
            self._next_s = now_s + _EVERY_S
            self.vehicle.send("SET_GPS_GLOBAL_ORIGIN", **origin_fields(origin))
            self.ask()

    def on_reboot(self, now_s: float) -> None:
        self.origin = None

    def on_close(self, now_s: float) -> None:
        self._finish(RequestState.UNANSWERED, "the connection was closed")

    def _finish(self, state: RequestState, detail: str = "") -> None:
        if self._wanted:
            request, self._wanted = self._wanted[0], None
            severity = INFO if state is RequestState.CONFIRMED else WARNING
            self.vehicle.note(EventKind.COMMAND, request.describe(state, detail), severity)
            request.finish(state, detail)
