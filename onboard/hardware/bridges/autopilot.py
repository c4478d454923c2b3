"""The agent as the companion of ArduCopter or PX4, between the radio and the autopilot."""

import math
from collections.abc import Callable
from typing import ClassVar

from onboard.agent.core import Agent
from onboard.agent.role import Identity
from onboard.common.metronome import Metronome
from onboard.control.commander import Mode
from onboard.control.setpoint import Setpoint
from onboard.estimation.state import NavState
from onboard.geometry.rotations import ZERO, Vec3
from onboard.hardware.bridges.autopilot_config import AutopilotConfig
from onboard.hardware.bridges.autopilot_link import AUTOPILOT, AutopilotLink
from onboard.hardware.bridges.exchange import Exchange
from onboard.hardware.bridges.preflight import Preflight
from onboard.hardware.bridges.routing import Router
from onboard.hardware.bridges.silence import SilenceReport
from onboard.hardware.bridges.steering import SteeringBridge
from onboard.notices import Severity
from onboard.protocol import modes
from onboard.protocol.advice import Setup
from onboard.protocol.dialect import mav
from onboard.protocol.foreign import ForeignLayout, RoutingParser
from onboard.protocol.framing import Message
from onboard.protocol.links.serial_port import device_and_baud
from onboard.protocol.links.urls import split_url
from onboard.samples import Sample

_SETPOINT_HZ = 20.0
_ONLY_VELOCITY_AND_TURN = 0b0101_1100_0111
_ENTRY_PATIENCE_S = 3.5
_STATION_AWAY_S = 5.0
_ADVISE_AGAIN_S = 60.0
_PILOTS_TURN_S = 6.5  # a station repeats a hand-over for 6 s, if it hears no answer
_OWN_STREAMS_HZ = {"HEARTBEAT": 2.0, "LOCAL_POSITION_NED": 2.0, "SYS_STATUS": 0.5}


class AutopilotBridge(SteeringBridge):
    """What the two have in common."""

    Options = AutopilotConfig
    options: AutopilotConfig
    identity = Identity(
        mav.MAV_COMP_ID_ONBOARD_COMPUTER,
        mav.MAV_TYPE_ONBOARD_CONTROLLER,
        mav.MAV_AUTOPILOT_INVALID,
        _OWN_STREAMS_HZ,  # the autopilot's own say the same as the others
    )
    least_baud = 230_400

    family: ClassVar[modes.Autopilot]
    guided_mode: ClassVar[str]
    imu_message: ClassVar[str]
    health_message: ClassVar[str]  # of its estimator
    heartbeat_hz: ClassVar[float | None] = None  # where it can be asked for
    slows_streams: ClassVar[bool] = False  # during a transfer
    stream_first_s: ClassVar[float] = 0.0  # setpoints must flow this long before the mode begins
    heights_above_sea: ClassVar[bool] = False  # in odometry; else they are above its origin
    sends_instead: ClassVar[dict[str, str]] = {}  # of a message that a driver asks for
    also_reads: ClassVar[tuple[str, ...]] = ()  # parameters, besides those of the advice

    @property
    def gives_imu(self) -> bool:
        return self.options.imu_hz > 0

    @property
    def setup(self) -> Setup:
        options = self.options
        return Setup(
            True, options.position_from == "agent", options.obstacles, bool(options.origin)
        )

    def odometry_frame(self, preflight: Preflight) -> int | None:
        """None while it cannot be told. ArduPilot silently drops any frame but this."""
        return int(mav.MAV_FRAME_LOCAL_FRD)

    def imu_delay_s(self, preflight: Preflight) -> float:
        return 0.0

    def attach(self, agent: Agent) -> None:
        super().attach(agent)
        endpoint = agent.endpoint
        self._link = AutopilotLink(endpoint.system, endpoint.component, self._outbox.extend)
        scheme, address = split_url(self.options.url)
        if scheme == "serial":
            self._link.bytes_per_s = device_and_baud(address)[1] / 10
        self._link.slows_streams = self.slows_streams
        if self.heartbeat_hz:
            self._link.rates_hz["HEARTBEAT"] = self.heartbeat_hz
        self._router = Router(endpoint, self._link, self._outbox.extend, self.let_go)
        self._exchange = Exchange(
            agent,
            self._link,
            self.options,
            self.imu_message,
            self.health_message,
            self.heights_above_sea,
        )
        self._preflight = Preflight(self.family, self.setup, self.also_reads)
        self._parser, self._silence = RoutingParser(), SilenceReport(agent, self.options.url)
        self._taps: list[Callable[[float, Message], None]] = []
        self._mismatch: str | None = None
        self._setpoints, self._reads = Metronome(_SETPOINT_HZ), Metronome(10.0)
        self._beats = Metronome(1.0)
        self._has_advised = self._has_mode = False
        self._advised_s = -math.inf
        self._mode_before = 0
        self._ask_at_s: float | None = None
        self._give_up_s = self._pilots_until_s = 0.0
        self.commander.goal_checks.append(lambda _: self._exchange.disagreement())

    def tap(self, rates_hz: dict[str, float], listener: Callable[[float, Message], None]) -> bool:
        self._link.rates_hz |= {self.sends_instead.get(n, n): hz for n, hz in rates_hz.items()}
        self._taps.append(listener)
        return True

    @property
    def armed(self) -> bool | None:
        heartbeat = self._link.heartbeat
        if heartbeat is None or not self._link.is_alive(self.agent.now_s):
            return None
        return bool(heartbeat["base_mode"] & mav.MAV_MODE_FLAG_SAFETY_ARMED)

    def describe(self) -> str:
        state = "silent" if self.armed is None else self._mode_name()
        steering = f", steered by the agent in {self.commander.mode.name}"
        return f"{self.family.value}, {state}" + steering * self.commander.is_engaged

    def advice(self) -> list[str]:
        return self._preflight.advice()

    def from_controller(self, now_s: float, data: bytes) -> list[Sample]:
        samples: list[Sample] = []
        messages = self._parser.feed(data)
        self._silence.hear(now_s, any(not isinstance(m.layout, ForeignLayout) for m in messages))
        for message in messages:
            if message.name == "HEARTBEAT" and message.component == AUTOPILOT:
                self._check_identity(message)
            if message.system != self._link.system:
                continue
            if message.component == AUTOPILOT:
                self._hear(now_s, message)
                samples += self._exchange.samples(now_s, message)
            for listener in self._taps:
                listener(now_s, message)
            self._router.from_autopilot(message)
        return samples

    def to_controller(self, now_s: float) -> bytes:
        self._router.pump(now_s)
        self._link.keep_up(now_s)
        return super().to_controller(now_s)

    def from_station(self, now_s: float, message: Message) -> None:
        is_origin = message.name == "SET_GPS_GLOBAL_ORIGIN"
        if is_origin and self.armed and message.is_for(self._link.system, AUTOPILOT):
            self.agent.notify(Severity.WARNING, "Refused: the origin cannot move while armed")
            return
        heard_s = self.agent.endpoint.heard_s
        self._router.from_station(now_s, message)
        is_back = heard_s is None or now_s - heard_s > _STATION_AWAY_S
        is_check = message.fields.get("command") == mav.MAV_CMD_RUN_PREARM_CHECKS
        is_check &= now_s - self._advised_s > _ADVISE_AGAIN_S
        if is_check or (is_back and self.agent.endpoint.heard_s != heard_s):
            self._has_advised = False

    def to_stations(self, now_s: float) -> list[bytes]:
        return self._router.relay.pump(now_s) + super().to_stations(now_s)

    def update(self, setpoint: Setpoint | None, state: NavState) -> None:
        now_s, commander, armed = self.agent.now_s, self.commander, self.armed
        if self._beats.is_due(now_s):
            self._link.send(
                "HEARTBEAT",
                type=mav.MAV_TYPE_ONBOARD_CONTROLLER,
                autopilot=mav.MAV_AUTOPILOT_INVALID,
                system_status=mav.MAV_STATE_ACTIVE,
                mavlink_version=3,
            )
        if armed is None:
            self.let_go("the autopilot is silent")
            self._silence.tell(self._mismatch)
            return
        if not (armed and self._link.is_airborne):
            self.let_go("the vehicle is on the ground")
        elif not self._has_mode and commander.mode is Mode.LAND:
            self.let_go(f"the autopilot is not in {self.guided_mode}")
        elif not self._has_mode and now_s > self._give_up_s:
            self.let_go(f"the autopilot did not enter {self.guided_mode}")
        if armed and not commander.armed and (problem := commander.arming_problem()):
            self.agent.notify(Severity.WARNING, f"The agent is not ready: {problem}")
        commander.follow(armed, self._link.is_airborne)
        if not armed or self._exchange.frame is None:
            self._exchange.frame = self.odometry_frame(self._preflight)
        self._exchange.send(now_s, state, armed)
        if commander.is_engaged and self._setpoints.is_due(now_s):
            self._send_velocity(*self._velocity_for(setpoint, state))
        self._check_parameters(now_s)

    def _problem(self) -> str | None:
        if self.agent.now_s < self._pilots_until_s:
            return "the autopilot's mode has just been changed; wait a few seconds"
        problem = self._mismatch or super()._problem() or self._preflight.problem()
        return problem or self._exchange.problem()

    def _check_identity(self, heartbeat: Message) -> None:
        found = modes.identify(heartbeat["autopilot"], heartbeat["type"], heartbeat["custom_mode"])
        mismatch = None
        if heartbeat.system != self._link.system:
            mismatch = f"the autopilot is system {heartbeat.system}: set `system` to that"
        elif found is not self.family:
            mismatch = f"the autopilot is {found.value}, not {self.family.value} as configured"
        if mismatch and self._mismatch is None:
            self.agent.notify(Severity.ERROR, mismatch)
        self._mismatch = mismatch

    def _hear(self, now_s: float, message: Message) -> None:
        self._link.hear(now_s, message)
        if message.name == "PARAM_VALUE":
            self._preflight.hear(message)
            self._exchange.imu_delay_s = self.imu_delay_s(self._preflight)
        elif message.name == "HEARTBEAT" and self.commander.is_engaged:
            self._follow_mode(now_s, message["custom_mode"])

    def _check_parameters(self, now_s: float) -> None:
        preflight = self._preflight
        self._reads.period_s = 1.0 if preflight.is_complete else 0.05
        is_wanted = not (preflight.is_complete and self.commander.armed)
        if is_wanted and self._reads.is_due(now_s):
            self._router.own_read = name = preflight.next_to_read()
            self._link.send("PARAM_REQUEST_READ", param_id=name, param_index=-1)
        if preflight.is_complete and not self._has_advised:
            self._has_advised, self._advised_s = True, now_s
            for text in preflight.advice():
                self.agent.notify(Severity.WARNING, f"Pre-flight: {text}")
            if not preflight.advice():
                self.agent.notify(Severity.INFO, "Pre-flight: the autopilot's settings are right")

    def _on_engage(self) -> None:
        assert self._link.heartbeat is not None
        self._mode_before = self._link.heartbeat["custom_mode"]
        self._has_mode = self._mode_before == self._number(self.guided_mode)
        self._ask_at_s = self.agent.now_s + self.stream_first_s
        self._give_up_s = self._ask_at_s + _ENTRY_PATIENCE_S

    def _follow_mode(self, now_s: float, mode: int) -> None:
        """A mode is asked for only on a heartbeat that has just shown no change by the pilot."""
        if mode == self._number(self.guided_mode):
            if not self._has_mode:
                self._has_mode = True
                self.commander.reference.reset(self.agent.state, moving=True)
            if self.commander.mode is Mode.LAND:
                self._ask_for_mode("LAND")
        elif self._has_mode or mode != self._mode_before:
            self._pilots_until_s = now_s + _PILOTS_TURN_S
            self.let_go(f"the autopilot is in {self._mode_name()}")
        elif self._ask_at_s is not None and now_s >= self._ask_at_s:
            self._ask_at_s = None  # once only
            self._ask_for_mode(self.guided_mode)

    def _number(self, mode: str) -> int:
        return modes.mode_numbers(self.family)[mode]

    def _mode_name(self) -> str:
        heartbeat = self._link.heartbeat
        return modes.mode_name(self.family, heartbeat["custom_mode"]) if heartbeat else ""

    def _ask_for_mode(self, name: str) -> None:
        arguments = modes.set_mode_arguments(self.family, self._number(name))
        self._link.command(mav.MAV_CMD_DO_SET_MODE, *arguments)

    def _send_stop(self) -> None:
        self._send_velocity(ZERO, 0.0)

    def _send_velocity(self, along_heading_mps: Vec3, turn_rps: float) -> None:
        self._link.send(
            "SET_POSITION_TARGET_LOCAL_NED",
            time_boot_ms=math.floor(self.agent.now_s * 1000) & 0xFFFF_FFFF,
            coordinate_frame=mav.MAV_FRAME_BODY_NED,
            type_mask=_ONLY_VELOCITY_AND_TURN,
            yaw_rate=turn_rps,
            **dict(zip(("vx", "vy", "vz"), along_heading_mps, strict=True)),
        )
