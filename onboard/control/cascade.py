"""The PID cascade: position → velocity → attitude and heading → rate → mixer."""

import math

from onboard.airframe import Airframe
from onboard.common.errors import MavdeckError
from onboard.control import gains
from onboard.control.filters import LowPass2
from onboard.control.mixer import Mixer
from onboard.control.pid import Pid
from onboard.control.setpoint import Setpoint, Targets
from onboard.estimation.state import NavState
from onboard.geometry import rotations as rot
from onboard.geometry.rotations import GRAVITY_MPS2, ZERO, Vec3, clamp
from onboard.parameters import Parameters

STOPPED = [0.0] * 4
_MAX_CORRECTION_MPS = 1.5
_MAX_ACCEL_MPS2 = 7.0  # under 1 g, so that thrust never vanishes


class Cascade:
    """The multirotor's controller.

    Gives rotor speeds in rad/s.

    The rate loops take D of their error, as in the thesis, to get ahead of the motors' lag. The
    others take D of the measurement, so that a step in their setpoint makes no kick.
    """

    def __init__(self, parameters: Parameters, airframe: Airframe, rate_hz: float) -> None:
        if airframe.rotors is None:
            raise MavdeckError("the PID cascade needs an airframe with [rotors]")
        gains.declare(parameters)
        self.targets = Targets(motors=(0.0,) * 4)
        self._parameters = parameters
        self._weight_n = airframe.mass_kg * GRAVITY_MPS2
        self._mixer = mixer = Mixer(airframe.rotors)
        self._gyro = [LowPass2(parameters[gains.GYRO_CUTOFF], rate_hz) for _ in range(3)]
        self._tilt = [LowPass2(parameters[gains.TILT_CUTOFF], rate_hz) for _ in range(2)]
        self._tilt_limited = False

        dt_s = 1.0 / rate_hz
        torques_nm = (mixer.max_tilt_torque_nm, mixer.max_tilt_torque_nm, mixer.max_yaw_torque_nm)
        self._rate = [Pid(dt_s, limit, 0.3 * limit) for limit in torques_nm]
        self._attitude = [Pid(dt_s, 0.0, 0.5) for _ in range(3)]
        self._velocity = [Pid(dt_s, _MAX_ACCEL_MPS2, limit) for limit in (2.0, 2.0, 4.0)]
        self._position = [Pid(dt_s, _MAX_CORRECTION_MPS, 0.5) for _ in range(3)]
        self._pids = [*self._rate, *self._attitude, *self._velocity, *self._position]
        self._apply_parameters()
        parameters.on_change(lambda _: self._apply_parameters())

    def update(self, setpoint: Setpoint | None, state: NavState) -> list[float]:
        x, y, z = state.rate_body_rps
        rate_rps = (self._gyro[0].update(x), self._gyro[1].update(y), self._gyro[2].update(z))
        if setpoint is None or setpoint.on_ground:
            return self._rest(setpoint, state)
        setpoint = setpoint.or_hover(state)

        velocity_mps, accel_mps2 = self._translate(setpoint, state)
        yaw_rad = rot.yaw_of(state.q_world_body)
        # Each position fix makes a small step, which the rate loops' D would pass to the motors.
        north_mps2, east_mps2 = (
            self._tilt[0].update(accel_mps2[0]),
            self._tilt[1].update(accel_mps2[1]),
        )
        tilt_rad = setpoint.roll_pitch_rad or _tilt_for(
            (north_mps2, east_mps2, accel_mps2[2]), yaw_rad
        )
        roll_rad, pitch_rad = self._limit_tilt(
            tilt_rad[0] + setpoint.extra_roll_pitch_rad[0],
            tilt_rad[1] + setpoint.extra_roll_pitch_rad[1],
        )
        thrust = setpoint.thrust
        if thrust is None:
            lift = 1.0 - accel_mps2[2] / GRAVITY_MPS2
            thrust = lift / max(rot.tilt_cosine(state.q_world_body), 0.5)
        rate_target_rps = self._turn(roll_rad, pitch_rad, yaw_rad, setpoint, state)
        rate_target_rps = rot.add(rate_target_rps, setpoint.extra_rate_body_rps)
        torque_nm = self._torque(rate_target_rps, rate_rps)
        thrusts_n = self._mixer.rotor_thrusts_n(thrust * self._weight_n, torque_nm)
        self.targets = Targets(
            setpoint.position_world_m,
            velocity_mps,
            accel_mps2,
            rot.from_euler(roll_rad, pitch_rad, setpoint.yaw_rad),
            rate_target_rps,
            torque_nm,
            thrust,
            self._shares(thrusts_n),
        )
        return self._mixer.speeds_rps(thrusts_n)

    def _rest(self, setpoint: Setpoint | None, state: NavState) -> list[float]:
        for pid in self._pids:
            pid.reset()
        for low_pass in self._tilt:
            low_pass.update(0.0)
        thrust = 0.0 if setpoint is None else setpoint.thrust or 0.0
        thrusts_n = STOPPED
        if setpoint is not None:
            thrusts_n = self._mixer.rotor_thrusts_n(thrust * self._weight_n, ZERO)
        self.targets = Targets(
            state.position_world_m,
            q_world_body=state.q_world_body,
            thrust=thrust,
            motors=self._shares(thrusts_n),
        )
        return self._mixer.speeds_rps(thrusts_n)

    def _shares(self, thrusts_n: list[float]) -> tuple[float, ...]:
        return tuple([thrust_n / self._mixer.max_rotor_thrust_n for thrust_n in thrusts_n])

    def _translate(self, setpoint: Setpoint, state: NavState) -> tuple[Vec3, Vec3]:
        velocity, accel = [0.0] * 3, [0.0] * 3
        sideways = setpoint.roll_pitch_rad is None
        for axis, is_on in enumerate((sideways, sideways, setpoint.thrust is None)):
            if not is_on:
                self._position[axis].reset()
                self._velocity[axis].reset()
                continue
            saturated = self._mixer.thrust_saturated if axis == 2 else self._tilt_limited
            error_m = setpoint.position_world_m[axis] - state.position_world_m[axis]
            speed_mps = state.velocity_world_mps[axis]
            correction_mps = self._position[axis].update_with_slope(error_m, -speed_mps, saturated)
            velocity[axis] = setpoint.velocity_world_mps[axis] + correction_mps
            feedback = self._velocity[axis].update(
                velocity[axis] - speed_mps, -speed_mps, saturated
            )
            accel[axis] = setpoint.accel_world_mps2[axis] + feedback
        down_mps2 = clamp(accel[2], -_MAX_ACCEL_MPS2, _MAX_ACCEL_MPS2)
        return (velocity[0], velocity[1], velocity[2]), (accel[0], accel[1], down_mps2)

    def _limit_tilt(self, roll_rad: float, pitch_rad: float) -> tuple[float, float]:
        excess = math.hypot(roll_rad, pitch_rad) / self._max_tilt_rad
        self._tilt_limited = excess > 1.0
        return (roll_rad / excess, pitch_rad / excess) if excess > 1.0 else (roll_rad, pitch_rad)

    def _turn(
        self, roll_rad: float, pitch_rad: float, yaw_rad: float, setpoint: Setpoint, state: NavState
    ) -> Vec3:
        """Tilt is steered at the present heading, so that the weak yaw axis cannot hold it up."""
        q = state.q_world_body
        wanted = rot.from_euler(roll_rad, pitch_rad, yaw_rad)
        roll_error, pitch_error, _ = rot.to_rotation_vector(rot.multiply(rot.inverse(q), wanted))
        yaw_error = rot.wrap_angle(setpoint.yaw_rad - yaw_rad)
        roll, pitch, heading = self._attitude
        p, q_rate, r = state.rate_body_rps
        saturated = self._mixer.tilt_saturated
        roll_rps = roll.update_with_slope(roll_error, -p, saturated)
        pitch_rps = pitch.update_with_slope(pitch_error, -q_rate, saturated)
        turn_rps = heading.update_with_slope(yaw_error, -r, self._mixer.yaw_saturated)
        limit = heading.output_limit
        turn_rps = clamp(turn_rps + setpoint.yaw_rate_rps, -limit, limit)
        return rot.add((roll_rps, pitch_rps, 0.0), rot.unrotate(q, (0.0, 0.0, turn_rps)))

    def _torque(self, target_rps: Vec3, rate_rps: Vec3) -> Vec3:
        x, y, z = rot.subtract(target_rps, rate_rps)
        roll, pitch, yaw = self._rate
        mixer = self._mixer
        return (
            roll.update(x, x, mixer.tilt_saturated),
            pitch.update(y, y, mixer.tilt_saturated),
            yaw.update(z, z, mixer.yaw_saturated),
        )

    def _apply_parameters(self) -> None:
        values = self._parameters
        for pids, axes, cutoff in (
            (self._rate, (gains.RATE_ROLL, gains.RATE_PITCH, gains.RATE_YAW), gains.RATE_D_CUTOFF),
            (
                self._attitude,
                (gains.ATT_ROLL, gains.ATT_PITCH, gains.ATT_YAW),
                gains.OUTER_D_CUTOFF,
            ),
            (self._velocity, (gains.VEL_XY, gains.VEL_XY, gains.VEL_Z), gains.OUTER_D_CUTOFF),
            (self._position, (gains.POS_XY, gains.POS_XY, gains.POS_Z), gains.OUTER_D_CUTOFF),
        ):
            for pid, (p, i, d) in zip(pids, axes, strict=True):
                pid.set_gains(values[p], values[i], values[d], values[cutoff])
        limits = (gains.MAX_RATE, gains.MAX_RATE, gains.MAX_YAW_RATE)
        for pid, limit in zip(self._attitude, limits, strict=True):
            pid.output_limit = math.radians(values[limit])
        for low_pass in self._gyro:
            low_pass.set_cutoff(values[gains.GYRO_CUTOFF])
        for low_pass in self._tilt:
            low_pass.set_cutoff(values[gains.TILT_CUTOFF])
        self._max_tilt_rad = math.radians(values[gains.MAX_TILT])


def _tilt_for(accel_world_mps2: Vec3, yaw_rad: float) -> tuple[float, float]:
    """The roll and pitch that point the thrust along an acceleration."""
    north, east, down = accel_world_mps2
    cos, sin = math.cos(yaw_rad), math.sin(yaw_rad)
    forward, right, up = cos * north + sin * east, cos * east - sin * north, GRAVITY_MPS2 - down
    return math.atan2(right, math.hypot(forward, up)), math.atan2(-forward, up)
