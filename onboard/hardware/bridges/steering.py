"""Flying a vehicle whose motors are someone else's: who has control, and what velocity to ask."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

from onboard.control.commander import Commander, Mode, Refused
from onboard.control.setpoint import Setpoint, Targets
from onboard.estimation.state import NavState
from onboard.geometry import rotations as rot
from onboard.geometry.rotations import ZERO, Vec3, clamp
from onboard.hardware.bridges import Bridge
from onboard.notices import Notify, Severity
from onboard.parameters import Parameter, Parameters

POSITION_GAIN = Parameter("FC_POS_GAIN", 0.8, 0, 3, "1/s", "Velocity asked for a position error")
HEADING_GAIN = Parameter("FC_YAW_GAIN", 1.2, 0, 4, "1/s", "Turn rate asked for a heading error")
MAX_SPEED = Parameter("FC_MAX_SPEED", 1.5, 0.1, 8, "m/s", "Greatest speed asked of the controller")

_MAX_TURN_RPS = math.radians(120)
_NOT_OURS = "arming and taking off are the flight controller's"


class BridgedCommander(Commander):
    """Only the commands HOLD and AUTO engage it. A stream of setpoints never takes control.

    While someone else flies, the mode is MANUAL.
    """

    last_resort = "landing"

    def __init__(
        self,
        parameters: Parameters,
        dt_s: float,
        notify: Notify,
        on_engage: Callable[[], None],
        holds_height: bool,
    ) -> None:
        super().__init__(parameters, dt_s, notify, False)
        self.is_engaged = False
        self._on_engage = on_engage
        self._holds_height = holds_height

    @property
    def has_control(self) -> bool:
        return self.is_engaged

    def follow(self, armed: bool, is_airborne: bool) -> None:
        self.armed = armed
        mode = Mode.MANUAL if armed and is_airborne else Mode.STANDBY
        if not self.is_engaged and mode is not self.mode:
            self._enter(mode)
        if mode is Mode.STANDBY:
            self.takeoff_world_m = self._state.position_world_m

    def release(self) -> None:
        self.is_engaged = False
        self._enter(Mode.MANUAL if self.armed else Mode.STANDBY)

    def arming_problem(self) -> str | None:
        """Why the agent could not take control."""
        if problem := next(filter(None, (check() for check in self.arming_checks)), None):
            return problem
        if not self._state.has_attitude:
            return "the IMU is not aligned; keep it still"
        return None if self._state.has_position else "no position estimate"

    def arm(self) -> None:
        if not self.armed:
            raise Refused(_NOT_OURS)

    def take_off(self, height_m: float | None = None) -> None:
        raise Refused(_NOT_OURS)

    def hold(self) -> None:
        self._engage()
        super().hold()

    def start_auto(self) -> None:
        if self.has_guide:
            self._engage()
        super().start_auto()

    def stop(self) -> None:
        if self.is_engaged:
            super().stop()

    def land(self) -> None:
        if self.is_engaged:
            self._enter(Mode.LAND)

    def stop_motors(self) -> None:
        self.land()

    def update(self, now_s: float, state: NavState, thrust: float) -> Setpoint | None:
        if not self.is_engaged or self.mode is Mode.LAND:
            self._now_s, self._state = now_s, state
            return None
        if not self._holds_height:
            down_m, reference = state.position_world_m[2], self.reference
            reference.position_world_m = (*reference.position_world_m[:2], down_m)
            if goal := self.goal:
                self.goal = replace(goal, position_world_m=(*goal.position_world_m[:2], down_m))
        return super().update(now_s, state, thrust)

    def _engage(self) -> None:
        if self.is_engaged:
            return
        if problem := self.arming_problem() or (None if self.is_flying else "not flying"):
            raise Refused(problem)
        self.is_engaged = True
        self.reference.reset(self._state, moving=True)
        self._enter(Mode.HOLD)
        self._on_engage()

    def _require_free_flight(self) -> None:
        if not self.is_engaged:
            raise Refused("the agent is not flying; choose its HOLD first")
        super()._require_free_flight()


class SteeringBridge(Bridge):
    """One whose flight controller takes velocities."""

    holds_height: ClassVar[bool] = True  # else its pilot does

    commander: BridgedCommander

    def __init__(self, parameters: Parameters, options: Any) -> None:
        super().__init__(parameters, options)
        parameters.declare((POSITION_GAIN, HEADING_GAIN, MAX_SPEED))

    def make_commander(self, dt_s: float, notify: Notify) -> Commander:
        self.commander = BridgedCommander(
            self.parameters, dt_s, notify, self._on_engage, self.holds_height
        )
        self.commander.arming_checks.append(self._problem)
        return self.commander

    # An order that the agent cannot carry out must never look accepted.

    def arm(self) -> None:
        raise Refused(_NOT_OURS)

    def disarm(self) -> None:
        self.emergency_stop()

    def emergency_stop(self) -> None:
        self.let_go("told to stop")
        raise Refused("the agent cannot stop the motors; use the transmitter")

    def land(self) -> None:
        if not self.commander.is_engaged:
            raise Refused("the agent is not flying")
        self.commander.land()

    def let_go(self, why: str) -> None:
        if self.commander.is_engaged:
            self.commander.release()
            self.agent.interrupt()
            self._send_stop()
            self.agent.notify(Severity.WARNING, f"The agent has let go: {why}")

    def _problem(self) -> str | None:
        return "the flight controller is silent" if self.armed is None else None

    def _on_engage(self) -> None:
        pass

    def _send_stop(self) -> None:
        raise NotImplementedError

    def _velocity_for(self, setpoint: Setpoint | None, state: NavState) -> tuple[Vec3, float]:
        """Forward, right and down along the heading, and the turn rate.

        Along the heading, it means the same however the controller's north differs from ours.
        """
        if setpoint is None or not state.has_position:
            self.targets = Targets(state.position_world_m, q_world_body=state.q_world_body)
            return ZERO, 0.0
        values, yaw_rad = self.parameters, rot.yaw_of(state.q_world_body)
        error_m = rot.subtract(setpoint.position_world_m, state.position_world_m)
        world_mps = rot.add(setpoint.velocity_world_mps, error_m, values[POSITION_GAIN])
        world_mps = rot.scaled(world_mps, 1 / max(math.hypot(*world_mps) / values[MAX_SPEED], 1))
        error_rad = rot.wrap_angle(setpoint.yaw_rad - yaw_rad)
        turn_rps = setpoint.yaw_rate_rps + values[HEADING_GAIN] * error_rad
        if not math.isfinite(sum(world_mps) + turn_rps):
            return ZERO, 0.0
        q_wanted = rot.from_euler(0.0, 0.0, setpoint.yaw_rad)
        self.targets = Targets(setpoint.position_world_m, world_mps, q_world_body=q_wanted)
        along_mps = rot.unrotate(rot.from_euler(0.0, 0.0, yaw_rad), world_mps)
        return along_mps, clamp(turn_rps, -_MAX_TURN_RPS, _MAX_TURN_RPS)
