"""The vehicle's state, each loop's setpoint, and its sensors, in standard messages."""

import math

from onboard.agent.core import Agent
from onboard.geometry import rotations as rot
from onboard.geometry.rotations import GRAVITY_MPS2, Vec3
from onboard.protocol.dialect import mav
from onboard.protocol.downlink import Fields
from onboard.samples import ImuSample, RangeSample

_MAX_SAMPLE_AGE_S = 1.0


def boot_ms(t_s: float) -> int:
    return round(t_s * 1000) & 0xFFFF_FFFF


def _named(names: str, values: tuple[float, ...]) -> dict[str, float]:
    return dict(zip(names.split(), values, strict=True))


def _int16(v: Vec3, factor: float) -> tuple[float, ...]:
    return tuple(round(rot.clamp(x * factor, -32767, 32767)) if x == x else 0 for x in v)


class StateTelemetry:
    """What is not known is not sent, so that a station shows it as stale."""

    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        provide = agent.endpoint.downlink.provide
        provide("ATTITUDE", self._attitude)
        provide("ATTITUDE_QUATERNION", self._attitude_quaternion)
        provide("ATTITUDE_TARGET", self._attitude_target)
        provide("LOCAL_POSITION_NED", self._position)
        provide("POSITION_TARGET_LOCAL_NED", self._position_target)
        provide("SERVO_OUTPUT_RAW", self._motors)
        provide("SCALED_IMU", self._imu)
        provide("DISTANCE_SENSOR", self._range)

    def _rates(self, orientation: Fields) -> Fields | None:
        state = self._agent.state
        if not state.has_attitude:
            return None
        rates = _named("rollspeed pitchspeed yawspeed", state.rate_body_rps)
        return {"time_boot_ms": boot_ms(state.t_s), **orientation, **rates}

    def _attitude(self) -> Fields | None:
        return self._rates(_named("roll pitch yaw", rot.to_euler(self._agent.state.q_world_body)))

    def _attitude_quaternion(self) -> Fields | None:
        return self._rates(_named("q1 q2 q3 q4", self._agent.state.q_world_body))

    def _attitude_target(self) -> Fields | None:
        targets = self._agent.controller.targets
        if not self._agent.state.has_attitude:
            return None
        return {
            "time_boot_ms": boot_ms(self._agent.now_s),
            "q": targets.q_world_body,
            **_named("body_roll_rate body_pitch_rate body_yaw_rate", targets.rate_body_rps),
            "thrust": sum(targets.motors) / max(len(targets.motors), 1),
        }

    def _position(self) -> Fields | None:
        state = self._agent.state
        if not (state.has_position or state.has_height or self._agent.commander.on_rig):
            return None
        return {
            "time_boot_ms": boot_ms(state.t_s),
            **_named("x y z", state.position_world_m),
            **_named("vx vy vz", state.velocity_world_mps),
        }

    def _position_target(self) -> Fields | None:
        targets, commander = self._agent.controller.targets, self._agent.commander
        if not commander.is_flying or commander.on_rig:
            return None
        return {
            "time_boot_ms": boot_ms(self._agent.now_s),
            "coordinate_frame": mav.MAV_FRAME_LOCAL_NED,
            "type_mask": mav.POSITION_TARGET_TYPEMASK_YAW_RATE_IGNORE,
            **_named("x y z", targets.position_world_m),
            **_named("vx vy vz", targets.velocity_world_mps),
            **_named("afx afy afz", targets.accel_world_mps2),
            "yaw": rot.yaw_of(targets.q_world_body),
        }

    def _motors(self) -> Fields | None:
        """As pulse widths, in which the thrust of Agarwal's motors is linear."""
        motors = self._agent.controller.targets.motors
        if not motors:
            return None
        pulses = {f"servo{i}_raw": round(1000 + 1000 * share) for i, share in enumerate(motors, 1)}
        return {"time_usec": round(self._agent.now_s * 1e6) & 0xFFFF_FFFF, **pulses}

    def _imu(self) -> Fields | None:
        imu = self._agent.latest(ImuSample)
        if imu is None or self._agent.now_s - imu.t_s > _MAX_SAMPLE_AGE_S:
            return None
        return {
            "time_boot_ms": boot_ms(imu.t_s),
            **_named("xacc yacc zacc", _int16(imu.accel_body_mps2, 1000 / GRAVITY_MPS2)),
            **_named("xgyro ygyro zgyro", _int16(imu.gyro_body_rps, 1000)),
        }

    def _range(self) -> Fields | None:
        sample = self._agent.latest(RangeSample)
        if sample is None or self._agent.now_s - sample.t_s > _MAX_SAMPLE_AGE_S:
            return None
        if not math.isfinite(sample.range_m):
            return None
        return {
            "time_boot_ms": boot_ms(sample.t_s),
            "max_distance": 0xFFFF,
            "current_distance": round(rot.clamp(sample.range_m * 100, 0, 0xFFFE)),
            "type": mav.MAV_DISTANCE_SENSOR_ULTRASOUND,
            "orientation": mav.MAV_SENSOR_ROTATION_PITCH_270,
            "covariance": 255,
        }
