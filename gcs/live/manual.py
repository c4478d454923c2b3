"""Flies by a pilot's sticks while the dead-man button is held, and holds when it is let go.

Our agent is sent the sticks. An autopilot is sent a goal that they move: see `stick_goal`.
"""

from gcs.firmware.generic import NOT_FLOWN, local_position
from gcs.live import orders
from gcs.live.limits import floor_down_m
from gcs.live.request import Request, RequestState
from gcs.live.service import Service
from gcs.live.stick_goal import StickGoal, Sticks
from gcs.live.uplink import Priority
from gcs.live.vehicle import Vehicle
from gcs.telemetry.flight import INFO, WARNING, EventKind
from onboard.common.errors import MavdeckError
from onboard.protocol.framing import Message

__all__ = ["ManualControlClient", "Sticks"]

_STICKS_EVERY_S, _GOAL_EVERY_S = 0.05, 0.2
_FRESH_S = 0.4  # a window that has frozen has let go
_POSE_S = 1.0
_POSE_HZ = {"LOCAL_POSITION_NED": 10.0, "ATTITUDE": 10.0, "GLOBAL_POSITION_INT": 2.0}
_RELEASE_COPIES = 4
_DEAD_MAN = 1
_LABEL = "Manual control"


class ManualControlClient(Service):
    """One press of the dead-man at a time. Whatever else takes the vehicle ends it."""

    messages = frozenset(("HEARTBEAT",))

    vehicle: Vehicle

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(vehicle)
        self.has_control = False  # the vehicle has said so
        self.problem: str | None = None  # why this press counts no longer; let go and press again
        self._sticks: Sticks | None = None
        self._moved_s = self._next_s = self._steered_s = 0.0
        self._taking: Request | None = None  # the order that makes an autopilot follow goals
        self._goal: StickGoal | None = None
        self._releases = 0

    def move(self, sticks: Sticks | None) -> None:
        """Call ten times a second or more while the button is held, else with None."""
        vehicle = self.vehicle
        with vehicle.lock:
            if sticks is None:
                self._let_go(None)
            elif self.problem is None:
                if self._sticks is None:
                    self.problem = self._objection()
                    if self.problem:
                        return
                    self._take()
                self._sticks, self._moved_s = sticks.limited(), vehicle.now_s

    def on_message(self, now_s: float, message: Message) -> None:
        flight = self.vehicle.flight
        if self._sticks is None or message.component != self.vehicle.component:
            return
        mode = flight.firmware.mode_name(message["custom_mode"], flight.vehicle_type)
        if mode == flight.firmware.manual_mode:
            self.has_control |= flight.firmware.takes_sticks
        elif self.has_control:
            self._let_go(f"the vehicle changed to {mode}", hold=False)

    def tick(self, now_s: float) -> None:
        taking, last = self._taking, self.vehicle.commands.last_steering
        if self._sticks is not None and now_s - self._moved_s > _FRESH_S:
            self._let_go(self._objection() or "the window stopped responding")
        elif taking and taking.state in (RequestState.REFUSED, RequestState.UNANSWERED):
            self._let_go(taking.detail, hold=taking.state is RequestState.UNANSWERED)
        elif taking and (last is not taking or taking.state is RequestState.SUPERSEDED):
            self._let_go("another order took over", hold=False)
        if now_s < self._next_s:
            return
        if self._sticks is not None and self._taking is None:
            self._send_sticks(now_s, self._sticks, _DEAD_MAN)
        elif self._sticks is not None and self._taking and not self._taking.pending:
            try:
                self._send_goal(now_s, self._sticks)
            except MavdeckError as error:
                self._let_go(str(error))
        elif self._releases:
            self._releases -= 1
            self._send_sticks(now_s, Sticks(), 0)

    def on_reboot(self, now_s: float) -> None:
        if self._sticks is not None:
            self._let_go("the vehicle restarted", hold=False)

    def on_close(self, now_s: float) -> None:
        if self._sticks is not None and self._taking is None:
            self._send_sticks(now_s, Sticks(), 0)

    def _objection(self) -> str | None:
        if self.vehicle.flight.firmware.manual_mode is None:
            return NOT_FLOWN
        if not self.vehicle.alive:
            return "the link to the vehicle is lost"
        return None if self.vehicle.commands.armed else "the vehicle is not armed"

    def _take(self) -> None:
        vehicle, self._next_s = self.vehicle, 0.0
        if vehicle.flight.firmware.takes_sticks:
            vehicle.note(EventKind.COMMAND, f"{_LABEL} taken")
        else:
            vehicle.streams.request(_LABEL, _POSE_HZ)
            self._taking = vehicle.order(_LABEL, lambda: orders.follow_goals(vehicle))

    def _let_go(self, problem: str | None, hold: bool = True) -> None:
        self.problem = problem
        if self._sticks is None:
            return
        vehicle, taking = self.vehicle, self._taking
        if taking is None:  # our agent holds by itself
            self._releases = _RELEASE_COPIES
        else:
            vehicle.streams.release(_LABEL)
            # An order given meanwhile, such as Land, must stand.
            if hold and taking is vehicle.commands.last_steering and vehicle.commands.armed:
                vehicle.hold()
        self._sticks = self._taking = self._goal = None
        self.has_control, self._next_s = False, 0.0
        if taking is None or problem != taking.detail:  # else the order's outcome has said it
            text = f"{_LABEL} ended: {problem}" if problem else f"{_LABEL} released"
            vehicle.note(EventKind.COMMAND, text, WARNING if problem else INFO)

    def _send_sticks(self, now_s: float, sticks: Sticks, buttons: int) -> None:
        self._next_s = now_s + _STICKS_EVERY_S
        x, y, up, r = (round(1000 * value) for value in sticks)
        fields = {"x": x, "y": y, "z": 500 + up // 2, "r": r, "buttons": buttons}
        self.vehicle.send("MANUAL_CONTROL", Priority.COMMAND, **fields)

    def _send_goal(self, now_s: float, sticks: Sticks) -> None:
        vehicle, firmware = self.vehicle, self.vehicle.flight.firmware
        here_m = local_position(vehicle, _POSE_S)
        attitude = vehicle.latest("ATTITUDE", _POSE_S)
        if attitude is None or not abs(yaw_rad := attitude["yaw"]) < 7:
            raise MavdeckError("the vehicle reports no heading")
        if self._goal is None:
            self._goal = StickGoal(here_m, yaw_rad, floor_down_m(vehicle), firmware.goal_lead_s)
            self.has_control, self._steered_s = True, now_s
        leg = self._goal.advance(now_s - self._steered_s, sticks, here_m, yaw_rad, vehicle.limits)
        self._steered_s, self._next_s = now_s, now_s + _GOAL_EVERY_S
        step = firmware.move_goal(vehicle, leg)
        vehicle.send(step.name, Priority.COMMAND, **step.fields)
