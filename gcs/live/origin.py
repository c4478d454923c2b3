"""The estimator's origin, which an autopilot without GPS must be given before it can navigate."""

import math
from dataclasses import dataclass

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
_SETTLES_S = 1.5
_SHIFT_M = 0.5
_ON_THE_FLOOR_M = 2.0


@dataclass
class _Setting:
    request: Request
    origin: Origin
    began_s: float
    down_m: float  # where the vehicle should be afterwards
    remark: str = ""
    reported_s: float = math.inf
    is_corrected: bool = False


class OriginService(Service):
    """Follows the vehicle's origin, and sets it so that the floor stays at down 0."""

    messages = frozenset(("GPS_GLOBAL_ORIGIN",))

    def __init__(self, vehicle: VehicleView) -> None:
        super().__init__(vehicle)
        self.origin: Origin | None = None
        self._wanted: _Setting | None = None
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
        """Confirmed only when the vehicle reports that origin, and its height has not moved."""
        request = Request(f"Set origin to {origin.latitude_deg:g}, {origin.longitude_deg:g}")
        vehicle = self.vehicle
        with vehicle.lock:
            self._finish(RequestState.SUPERSEDED)
            down_m = self._down_m() or 0.0
            is_on_the_floor = abs(down_m) < _ON_THE_FLOOR_M
            wanted = _Setting(request, origin, vehicle.now_s, down_m if is_on_the_floor else 0.0)
            self._wanted, self._next_s = wanted, 0.0
            if vehicle.closed:
                self._finish(RequestState.REFUSED, "the connection is closed")
            elif not origin.is_valid:
                self._finish(RequestState.REFUSED, "that is not a usable place")
            elif vehicle.flight.firmware.origin_shifts_height:
                if vehicle.service(Commands).armed:
                    self._finish(RequestState.REFUSED, "the vehicle is armed")
                kept_m = self.origin.altitude_m if self.origin and is_on_the_floor else 0.0
                self._choose_altitude(wanted, kept_m)
        return request

    def on_message(self, now_s: float, message: Message) -> None:
        origin = origin_from(message)
        if message.component != self.vehicle.component or not origin.is_valid:
            return
        self.origin, wanted = origin, self._wanted
        if not (wanted and _is_same_place(origin, wanted.origin)):
            return
        if not self.vehicle.flight.firmware.origin_shifts_height:
            is_same = abs(origin.altitude_m - wanted.origin.altitude_m) < _SAME_M
            remark = "" if is_same else f"its altitude stays {origin.altitude_m:g} m"
            self._finish(RequestState.CONFIRMED, remark)
        elif abs(origin.altitude_m - wanted.origin.altitude_m) < _SAME_M:
            wanted.reported_s = min(wanted.reported_s, now_s)

    def tick(self, now_s: float) -> None:
        if (wanted := self._wanted) is None:
            return
        shifts = self.vehicle.flight.firmware.origin_shifts_height
        is_late = now_s - wanted.began_s > _GIVE_UP_S
        # PX4 would take another place, and find itself kilometres from its odometry.
        is_elsewhere = self.origin and not _is_same_place(self.origin, wanted.origin)
        if wanted.reported_s < math.inf:
            if now_s - wanted.reported_s > _SETTLES_S:
                self._check_height(now_s, wanted)
        elif self.origin and (is_late or (shifts and is_elsewhere)):
            kept = f"{self.origin.latitude_deg:g}, {self.origin.longitude_deg:g}"
            self._finish(RequestState.REFUSED, f"the vehicle keeps its origin at {kept}")
        elif is_late:
            self._finish(RequestState.UNANSWERED, "the vehicle reports no origin")
        elif now_s >= self._next_s:
            self._next_s = now_s + _EVERY_S
            self.vehicle.send("SET_GPS_GLOBAL_ORIGIN", **origin_fields(wanted.origin))
            self.ask()

    def on_reboot(self, now_s: float) -> None:
        self.origin = None

    def on_close(self, now_s: float) -> None:
        self._finish(RequestState.UNANSWERED, "the connection was closed")

    def _down_m(self) -> float | None:
        local = self.vehicle.latest("LOCAL_POSITION_NED", _SETTLES_S)
        return local["z"] if local and abs(local["z"]) < 10_000 else None

    def _choose_altitude(self, wanted: _Setting, altitude_m: float) -> None:
        """PX4 reads odometry's height as above the sea, so on odometry only 0 is right."""
        if abs(altitude_m - wanted.origin.altitude_m) > _SAME_M:
            wanted.remark = f"at an altitude of {altitude_m:z.1f} m, which keeps the floor at 0"
        wanted.origin = wanted.origin._replace(altitude_m=altitude_m)

    def _check_height(self, now_s: float, wanted: _Setting) -> None:
        """On a barometer the right altitude is another, and the shift shows which."""
        down_m = self._down_m()
        shift_m = 0.0 if down_m is None else down_m - wanted.down_m
        if abs(shift_m) < _SHIFT_M:
            self._finish(RequestState.CONFIRMED, wanted.remark)
        elif wanted.is_corrected or self.vehicle.service(Commands).armed:
            detail = f"the vehicle's height is now {abs(shift_m):.1f} m off: reboot it"
            self._finish(RequestState.REFUSED, detail)
        else:
            self._choose_altitude(wanted, wanted.origin.altitude_m - shift_m)
            wanted.began_s, wanted.reported_s, wanted.is_corrected = now_s, math.inf, True

    def _finish(self, state: RequestState, detail: str = "") -> None:
        if self._wanted:
            request, self._wanted = self._wanted.request, None
            severity = INFO if state is RequestState.CONFIRMED else WARNING
            self.vehicle.note(EventKind.COMMAND, request.describe(state, detail), severity)
            request.finish(state, detail)


def _is_same_place(one: Origin, other: Origin) -> bool:
    return math.hypot(*one.to_local(*other[:2])) < _SAME_M
