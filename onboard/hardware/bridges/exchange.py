"""Measurements from the autopilot, and estimates for it."""

import math
import random

from onboard.agent.core import Agent
from onboard.agent.scan_message import obstacle_distance
from onboard.common.metronome import Metronome
from onboard.estimation.imu_range import plausible_imu
from onboard.estimation.state import NavState
from onboard.estimation.state_estimator import ON_BOARD, SOURCE
from onboard.geometry import rotations as rot
from onboard.geometry.rotations import GRAVITY_MPS2, ZERO, Vec3
from onboard.hardware.bridges.autopilot_config import AutopilotConfig
from onboard.hardware.bridges.autopilot_link import AutopilotLink
from onboard.hardware.bridges.origin import OriginWatch
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message
from onboard.samples import BatterySample, MocapSample, Sample, ScanSample

_ODOMETRY_HZ, _PX4_IMU_HZ = 40.0, 200.0
_POSE_HZ, _CHECK_HZ = 25.0, 2.0  # of the autopilot's position: to fly on, or only to compare
_FRESH_S, _COMPARED_S = 0.15, 2.5
_DATUM_SETTLES_S, _LEAST_SHIFT_M, _MOST_SHIFT_M = 3.0, 0.05, 1.5
_AGREEMENT_M, _AGREEMENT_RAD = 0.5, math.radians(20)
_UNKNOWN_COVARIANCE = (math.nan,)  # so each autopilot uses its own noise parameters
_HAS_POSITION = mav.ESTIMATOR_POS_HORIZ_REL  # the same bit in EKF_STATUS_REPORT


def _vector(message: Message, pattern: str, scale: float = 1.0) -> Vec3:
    x, y, z = (message[pattern.format(axis)] * scale for axis in "xyz")
    return x, y, z


class Exchange:
    """Both local frames must be one: north, east and down from the same point of the floor.

    `heights_above_sea` is for an autopilot that takes odometry's z for minus its altitude.
    """

    def __init__(
        self,
        agent: Agent,
        link: AutopilotLink,
        options: AutopilotConfig,
        imu_message: str,
        health_message: str,
        heights_above_sea: bool,
    ) -> None:
        self.frame: int | None = None  # of the odometry; none is sent without one
        self.imu_delay_s = 0.0  # in the autopilot's filters
        self._agent = agent
        self._link = link
        self._options = options
        self._gives_position = options.position_from == "agent"
        self._imu_message = imu_message if options.imu_hz else None
        self._health_message = health_message
        if options.imu_hz:
            link.rates_hz[imu_message] = options.imu_hz
            # PX4 makes 200 samples a second. Asked for just as many, it skips some.
            if imu_message == "HIGHRES_IMU" and options.imu_hz == _PX4_IMU_HZ:
                link.rates_hz[imu_message] *= 1.25
        link.rates_hz["LOCAL_POSITION_NED"] = _CHECK_HZ if self._gives_position else _POSE_HZ
        link.rates_hz["ATTITUDE_QUATERNION"] = _CHECK_HZ
        if not self._gives_position:
            link.rates_hz |= {"ATTITUDE_QUATERNION": 2 * _POSE_HZ, health_message: 5.0}
        self._heights_above_sea = heights_above_sea
        self._odometry, self._origin = Metronome(_ODOMETRY_HZ), OriginWatch(link, options.origin)
        self._attitude: Message | None = None
        self._is_healthy = False
        self._apart_m, self._compared_s = ZERO, -math.inf
        self._datum_shift_m, self._datum_due_s = 0.0, math.inf
        self._turned_rad = 0.0
        self._has_seen_ground = False
        # After a restart our frame is a new one, so the count must not be the last run's.
        self._resets = random.randrange(256)
        self._placement: tuple[object, ...] = ()  # of the frame, when odometry was last sent
        self._sent_scan: ScanSample | None = None

    def problem(self) -> str | None:
        """An autopilot whose heading is not its odometry's flies in widening circles."""
        if self._is_adrift():
            return "the agent was started in flight, and does not know where it is: land"
        if abs(self._turned_rad) > _AGREEMENT_RAD:
            degrees = abs(math.degrees(self._turned_rad))
            return f"the autopilot's heading is {degrees:.0f}° from the agent's"
        return self.disagreement() if self._agent.state.has_position else None

    def disagreement(self) -> str | None:
        """A station shows the autopilot's position, so goals mean nothing unless ours matches."""
        if self._agent.now_s - self._compared_s > _COMPARED_S:
            return "the autopilot reports no position"
        north_m, east_m, down_m = self._apart_m
        for what, apart_m in (("position", math.hypot(north_m, east_m)), ("height", abs(down_m))):
            if not apart_m <= _AGREEMENT_M:
                return f"the autopilot's {what} is {apart_m:.1f} m from the agent's"
        return None

    def samples(self, now_s: float, message: Message) -> list[Sample]:
        name, sample = message.name, None
        if name == self._imu_message:
            sample = self._imu(now_s, message)
        elif name == "SYS_STATUS":
            sample = _battery(now_s, message)
        elif name == "LOCAL_POSITION_NED":
            sample = self._position(now_s, message)
        elif name == "ATTITUDE_QUATERNION":
            self._attitude = message
            self._compare_heading(message)
        elif name == "EXTENDED_SYS_STATE":
            self._has_seen_ground |= message["landed_state"] == mav.MAV_LANDED_STATE_ON_GROUND
        elif name == self._health_message:
            self._is_healthy = bool(message["flags"] & _HAS_POSITION)
        elif name == "GPS_GLOBAL_ORIGIN":
            if self._origin.reported is None and not self._heights_above_sea:
                self._datum_due_s = now_s + _DATUM_SETTLES_S
            self._origin.hear(message)
        return [sample] if sample else []

    def send(self, now_s: float, state: NavState, armed: bool) -> None:
        # Without a position nothing is sent, so that the autopilot's own failsafe can act.
        is_good = state.has_position and now_s - state.t_s < _FRESH_S
        self._has_seen_ground |= not armed
        is_wanted = self._gives_position and self.frame is not None and not self._is_adrift()
        self._origin.keep_up(now_s, armed)
        self._follow_datum(armed or not is_good)
        is_placed = self._origin.is_known or not self._heights_above_sea
        if is_wanted and is_good and is_placed and self._odometry.is_due(now_s):
            self._send_odometry(state)
        scan = self._agent.latest(ScanSample)
        if self._options.obstacles and scan is not None and scan is not self._sent_scan:
            self._sent_scan = scan
            self._link.send("OBSTACLE_DISTANCE", **obstacle_distance(scan))

    def _follow_datum(self, cannot_compare: bool) -> None:
        """On getting an origin, ArduCopter takes its present height for its datum.

        From then on it counts that height twice. So it is measured once, and left out of odometry.
        """
        if self._origin.reported is None:
            self._datum_shift_m = 0.0
        elif self._compared_s > self._datum_due_s:
            self._datum_due_s = math.inf
            if not cannot_compare and _LEAST_SHIFT_M < abs(self._apart_m[2]) < _MOST_SHIFT_M:
                self._datum_shift_m = self._apart_m[2]

    def _is_adrift(self) -> bool:
        """On-board estimators take it that they begin at rest, at home."""
        is_on_board = self._agent.parameters[SOURCE] == ON_BOARD
        return self._gives_position and is_on_board and not self._has_seen_ground

    def _compare_heading(self, attitude: Message) -> None:
        state, self._turned_rad = self._agent.state, 0.0
        q = (attitude["q1"], attitude["q2"], attitude["q3"], attitude["q4"])
        if self._gives_position and state.has_position and 0.9 < math.hypot(*q) < 1.1:
            self._turned_rad = rot.wrap_angle(rot.yaw_of(q) - rot.yaw_of(state.q_world_body))

    def _imu(self, now_s: float, message: Message) -> Sample | None:
        t_s = self._link.agent_time(now_s, message["time_usec"] / 1e6)
        if t_s is None:
            return None
        is_raw = message.name == "RAW_IMU"  # which ArduPilot fills in mrad/s and thousandths of g
        gyro_rps = _vector(message, "{}gyro", 1e-3 if is_raw else 1.0)
        accel_mps2 = _vector(message, "{}acc", GRAVITY_MPS2 / 1000 if is_raw else 1.0)
        return plausible_imu(t_s - self.imu_delay_s, gyro_rps, accel_mps2)

    def _position(self, now_s: float, message: Message) -> Sample | None:
        position_m = _vector(message, "{}")
        self._apart_m = rot.subtract(position_m, self._agent.state.position_world_m)
        self._compared_s = now_s
        t_s, attitude = self._link.agent_time(now_s, message["time_boot_ms"] / 1000), self._attitude
        if self._gives_position or not self._is_healthy or t_s is None or attitude is None:
            return None
        apart_s = (message["time_boot_ms"] - attitude["time_boot_ms"]) / 1000
        q = (attitude["q1"], attitude["q2"], attitude["q3"], attitude["q4"])
        if abs(apart_s) > _FRESH_S or not 0.9 < math.hypot(*q) < 1.1:
            return None
        rate_rps = (attitude["rollspeed"], attitude["pitchspeed"], attitude["yawspeed"])
        if not math.isfinite(sum(rate_rps) + sum(position_m)):
            return None
        return MocapSample(t_s, position_m, rot.integrate(q, rate_rps, apart_s))

    def _send_odometry(self, state: NavState) -> None:
        origin = self._origin.reported if self._heights_above_sea else None
        placement = (state.jumps_world_m, state.jumps_yaw_rad, origin, self._datum_shift_m)
        if placement != self._placement:
            self._placement, self._resets = placement, (self._resets + 1) & 0xFF
        north_m, east_m, down_m = state.position_world_m
        down_m -= origin.altitude_m if origin else self._datum_shift_m
        velocity_body_mps = rot.unrotate(state.q_world_body, state.velocity_world_mps)
        values = (north_m, east_m, down_m, *velocity_body_mps, *state.rate_body_rps)
        names = ("x", "y", "z", "vx", "vy", "vz", "rollspeed", "pitchspeed", "yawspeed")
        self._link.send(
            "ODOMETRY",
            time_usec=max(round(state.t_s * 1e6), 0),
            frame_id=self.frame,
            child_frame_id=mav.MAV_FRAME_BODY_FRD,
            q=state.q_world_body,
            pose_covariance=_UNKNOWN_COVARIANCE * 21,
            velocity_covariance=_UNKNOWN_COVARIANCE * 21,
            reset_counter=self._resets,
            estimator_type=mav.MAV_ESTIMATOR_TYPE_VIO,
            **dict(zip(names, values, strict=True)),
        )


def _battery(now_s: float, status: Message) -> BatterySample | None:
    if status["voltage_battery"] in (0, 0xFFFF):
        return None
    centiamps, percent = status["current_battery"], status["battery_remaining"]
    current_a = centiamps / 100 if centiamps != -1 else math.nan
    remaining = percent / 100 if percent >= 0 else math.nan
    return BatterySample(now_s, status["voltage_battery"] / 1000, current_a, remaining)
