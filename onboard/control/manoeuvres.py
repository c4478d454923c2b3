"""How each mode flies: the setpoint for a goal, for guidance, for a landing and for the rig."""

import math

from onboard.control.guidance import Goal, Guidance, Lean
from onboard.control.reference import CLIMB, Reference
from onboard.control.setpoint import Setpoint
from onboard.estimation.state import NavState
from onboard.geometry import rotations as rot
from onboard.geometry.rotations import ZERO
from onboard.parameters import Parameter, Parameters

MAX_HEIGHT = Parameter("NAV_MAX_HEIGHT", 2.5, 0.5, 100, "m", "Goals above this are refused")
LAND_SPEED = Parameter("NAV_LAND_SPEED", 0.35, 0.25, 1.5, "m/s", "Descent speed when landing")
ARRIVAL = Parameter("NAV_ARRIVAL", 0.1, 0.02, 2, "m", "A goal this near counts as reached")

_MIN_MANUAL_HEIGHT_M = 0.25  # above where the vehicle stood
_BLIND_BRAKING_S = 1.5  # on the IMU alone, when position is lost; then it sinks level
_ARRIVAL_YAW_RAD = math.radians(5)


class Manoeuvres:
    """The setpoint generator of each flight mode."""

    def __init__(self, parameters: Parameters, reference: Reference) -> None:
        self._parameters = parameters
        self._reference = reference

    def toward(self, goal: Goal | None, state: NavState) -> Setpoint:
        """In a straight line. Without a goal it stops."""
        reference = self._reference
        if goal is None:
            return reference.advance(ZERO, 0.0, state)
        turn_rps = 0.0 if goal.yaw_rad is None else reference.turn_toward(goal.yaw_rad)
        velocity_mps = reference.velocity_toward(goal.position_world_m, goal.speed_mps)
        return reference.advance(velocity_mps, turn_rps, state)

    def has_arrived(self, goal: Goal, state: NavState) -> bool:
        if math.dist(goal.position_world_m, state.position_world_m) > self._parameters[ARRIVAL]:
            return False
        if goal.yaw_rad is None:
            return True
        return abs(rot.wrap_angle(goal.yaw_rad - rot.yaw_of(state.q_world_body))) < _ARRIVAL_YAW_RAD

    def follow(self, guidance: Guidance, state: NavState, ground_down_m: float | None) -> Setpoint:
        """Given the ground, it stays clear of it: landing is a command of its own."""
        reference = self._reference
        if guidance.setpoint is not None:
            reference.reset(state, moving=True)  # ready to brake from here
            return guidance.setpoint
        north, east, down = guidance.velocity_mps
        if guidance.along_heading:
            heading = rot.from_euler(0.0, 0.0, rot.yaw_of(state.q_world_body))
            north, east, down = rot.rotate(heading, guidance.velocity_mps)
        if guidance.down_m is not None:
            down = reference.climb_toward(guidance.down_m)
        if ground_down_m is not None:
            down = min(down, max(reference.climb_toward(ground_down_m - _MIN_MANUAL_HEIGHT_M), 0.0))
        highest_mps = reference.climb_toward(-self._parameters[MAX_HEIGHT])
        if highest_mps > -0.99 * self._parameters[CLIMB]:
            down = max(down, highest_mps)
        return reference.advance((north, east, down), guidance.yaw_rate_rps, state)

    def descend(self, state: NavState, blind_s: float) -> Setpoint:
        """`blind_s` is the time since there was a position."""
        reference = self._reference
        if not state.has_position:  # only brake, and leave the whole leash to the descent
            north_m, east_m, _ = state.position_world_m
            reference.position_world_m = (north_m, east_m, reference.position_world_m[2])
        setpoint = reference.advance((0.0, 0.0, self._parameters[LAND_SPEED]), 0.0, state)
        if blind_s > _BLIND_BRAKING_S:
            setpoint.roll_pitch_rad = (0.0, 0.0)
        return setpoint

    def on_rig(self, lean: Lean | None, now_s: float, state: NavState) -> Setpoint:
        if lean is None or now_s > lean.until_s:
            lean = Lean(0.0, 0.0, None, 0.0)
        if lean.yaw_rad is not None:
            self._reference.yaw_rad = lean.yaw_rad
        return Setpoint(
            state.position_world_m,
            yaw_rad=self._reference.yaw_rad,
            roll_pitch_rad=(lean.roll_rad, lean.pitch_rad),
            thrust=1.0,
        )
