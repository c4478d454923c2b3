"""Sends a pilot's sticks while the dead-man button is held, and a hold when it is let go."""

from typing import NamedTuple

from gcs.firmware.generic import NOT_FLOWN
from gcs.live.request import Request, RequestState
from gcs.live.service import Service
from gcs.live.uplink import Priority
from gcs.live.vehicle import Vehicle
from gcs.telemetry.flight import INFO, WARNING, EventKind
from onboard.protocol.framing import Message

_EVERY_S = 0.05
_FRESH_S = 0.4  # a window that has frozen has let go
_RELEASE_COPIES = 4
_DEAD_MAN = 1


class Sticks(NamedTuple):
    """Each from -1 to 1."""

    forward: float = 0.0
    right: float = 0.0
    up: float = 0.0
    turn: float = 0.0  # clockwise


class ManualControlClient(Service):
    messages = frozenset(("HEARTBEAT",))

    vehicle: Vehicle

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(vehicle)
        self.has_control = False  # the vehicle has said so
        self.problem: str | None = None  # why this press counts no longer; let go and press again
        self._mode = ""  # in which this vehicle follows the sticks
        self._sticks: Sticks | None = None
        self._moved_s = self._next_s = 0.0
        self._mode_request: Request | None = None
        self._releases = 0

    def move(self, sticks: Sticks | None) -> None:
        """Call ten times a second or more while the button is held, else with None."""
        vehicle = self.vehicle
        with vehicle.lock:
            if sticks is None:
                self._let_go(None)
            elif self._sticks is None and self.problem is None:
                self.problem = self._objection()
                if self.problem is None:
                    self._mode = vehicle.flight.firmware.manual_mode or ""
                    self._sticks, self._moved_s, self._next_s = sticks, vehicle.now_s, 0.0
                    vehicle.note(EventKind.COMMAND, "Manual control taken")
            elif self.problem is None:
                self._sticks, self._moved_s = sticks, vehicle.now_s

    def on_message(self, now_s: float, message: Message) -> None:
        flight = self.vehicle.flight
        if self._sticks is None or message.component != self.vehicle.component:
            return
        mode = flight.firmware.mode_name(message["custom_mode"], flight.vehicle_type)
        if mode == self._mode:
            self.has_control = True
        elif self.has_control:
            self._let_go(f"the vehicle changed to {mode}", hold=False)

    def tick(self, now_s: float) -> None:
        request = self._mode_request
        if self._sticks is not None and now_s - self._moved_s > _FRESH_S:
            self._let_go(self._objection() or "the window stopped responding")
        elif request and request.state not in (RequestState.PENDING, RequestState.CONFIRMED):
            self._let_go(str(request), hold=request.state is RequestState.UNANSWERED)
        if now_s < self._next_s:
            return
        self._next_s = now_s + _EVERY_S
        if self._sticks is not None:
            self._send(self._sticks, _DEAD_MAN)  # first: PX4 refuses the mode without sticks
            if request is None and not self.vehicle.flight.firmware.enters_manual_mode:
                self._mode_request = self.vehicle.set_mode(self._mode)
        elif self._releases:
            self._releases -= 1
            self._send(Sticks(), 0)

    def on_reboot(self, now_s: float) -> None:
        if self._sticks is not None:
            self._let_go("the vehicle restarted", hold=False)

    def on_close(self, now_s: float) -> None:
        if self._sticks is not None:
            self._send(Sticks(), 0)

    def _objection(self) -> str | None:
        if self.vehicle.flight.firmware.manual_mode is None:
            return NOT_FLOWN
        if not self.vehicle.alive:
            return "the link to the vehicle is lost"
        return None if self.vehicle.commands.armed else "the vehicle is not armed"

    def _let_go(self, problem: str | None, hold: bool = True) -> None:
        self.problem = problem
        if self._sticks is None:
            return
        vehicle = self.vehicle
        # Our agent holds by itself. An order given meanwhile, such as Land, must stand.
        if hold and self._mode_request and self._mode_request is vehicle.commands.last_steering:
            vehicle.hold()
        self._sticks = self._mode_request = None
        self.has_control, self._releases, self._next_s = False, _RELEASE_COPIES, 0.0
        text = f"Manual control ended: {problem}" if problem else "Manual control released"
        vehicle.note(EventKind.COMMAND, text, WARNING if problem else INFO)

    def _send(self, sticks: Sticks, buttons: int) -> None:
        x, y, up, r = (round(1000 * min(max(v, -1.0), 1.0)) if v == v else 0 for v in sticks)
        fields = {"x": x, "y": y, "z": 500 + up // 2, "r": r, "buttons": buttons}
        self.vehicle.send("MANUAL_CONTROL", Priority.COMMAND, **fields)
