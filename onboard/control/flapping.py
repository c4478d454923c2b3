"""Controls a flapping wing, which flies where it points: by airspeed, turn rate and climb."""

import math
from typing import NamedTuple

from onboard.control.setpoint import Setpoint, Targets
from onboard.estimation.state import NavState
from onboard.geometry import rotations as rot
from onboard.geometry.rotations import clamp
from onboard.parameters import Parameter, Parameters

HEIGHT_GAIN = Parameter("POS_Z_P", 1.5, 0, 10, "1/s", "Climb rate for each metre of height error")
PLACE_GAIN = Parameter("POS_XY_P", 1.0, 0, 10, "1/s", "Speed for each metre of position error")
HEADING_GAIN = Parameter("ATT_YAW_P", 3.0, 0, 10, "1/s", "Turn rate for each radian of heading")

_NEAR_MPS = 0.06  # slower than this is not worth turning round for
_MOST_SINK_MPS = 0.6
_MOST_TURN_RPS = math.radians(180)
_HOVER_MOTOR = 0.7
_FLOOR_LAG_M, _FLOOR_SINK_MPS = 0.3, 0.2


class Flap(NamedTuple):
    """What elevator, ailerons and motor are trimmed to give."""

    speed_mps: float = 0.0
    turn_rps: float = 0.0
    sink_mps: float = 0.0
    is_flapping: bool = False


class FlappingController:
    """The flapping wing's controller.

    A setpoint with `roll_pitch_rad` is flown as it stands: its speed ahead, at its turn rate.
    """

    def __init__(self, parameters: Parameters) -> None:
        parameters.declare((HEIGHT_GAIN, PLACE_GAIN, HEADING_GAIN))
        self.targets = Targets(motors=(0.0,))
        self.command = Flap()
        self._parameters = parameters

    def update(self, setpoint: Setpoint | None, state: NavState) -> Flap:
        if setpoint is None or setpoint.on_ground:
            self.command = Flap()
            self.targets = Targets(
                state.position_world_m, q_world_body=state.q_world_body, motors=(0.0,)
            )
            return self.command
        setpoint = setpoint.or_hover(state)
        north_mps, east_mps, sink_mps = setpoint.velocity_world_mps
        if setpoint.roll_pitch_rad is None:
            speed_mps, turn_rps = self._toward(setpoint, state)
        else:
            speed_mps, turn_rps = math.hypot(north_mps, east_mps), setpoint.yaw_rate_rps
        lag_m = setpoint.position_world_m[2] - state.position_world_m[2]
        sink_mps += self._parameters[HEIGHT_GAIN] * lag_m
        sink_mps = clamp(sink_mps, -_MOST_SINK_MPS, _MOST_SINK_MPS)
        self.command = Flap(speed_mps, turn_rps, sink_mps, True)
        # Told to sink and not sinking, it throttles back, which is how a landing is recognised.
        is_held_up = lag_m > _FLOOR_LAG_M and state.velocity_world_mps[2] < _FLOOR_SINK_MPS
        thrust = 0.5 if is_held_up else 1.0 - 0.2 * sink_mps
        self.targets = Targets(
            setpoint.position_world_m,
            setpoint.velocity_world_mps,
            q_world_body=state.q_world_body,
            rate_body_rps=(0.0, 0.0, turn_rps),
            thrust=thrust,
            motors=(_HOVER_MOTOR * thrust,),
        )
        return self.command

    def _toward(self, setpoint: Setpoint, state: NavState) -> tuple[float, float]:
        """Point along the wanted velocity first, and fly as much of it as lies ahead."""
        error_m = rot.subtract(setpoint.position_world_m, state.position_world_m)
        north, east, _ = rot.add(setpoint.velocity_world_mps, error_m, self._parameters[PLACE_GAIN])
        speed_mps, yaw_rad = math.hypot(north, east), rot.yaw_of(state.q_world_body)
        if speed_mps < _NEAR_MPS:
            speed_mps, wanted_rad = 0.0, setpoint.yaw_rad
        else:
            wanted_rad = math.atan2(east, north)
        error_rad = rot.wrap_angle(wanted_rad - yaw_rad)
        turn_rps = setpoint.yaw_rate_rps + self._parameters[HEADING_GAIN] * error_rad
        return speed_mps * max(math.cos(error_rad), 0.0), clamp(
            turn_rps, -_MOST_TURN_RPS, _MOST_TURN_RPS
        )
