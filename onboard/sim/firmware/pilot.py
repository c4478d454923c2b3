"""Stands in for the operator: arms, takes off, hands over to the agent, and sees it land."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence

from onboard.control.commander import TAKEOFF_HEIGHT, Refused
from onboard.control.plan import Land, Step, Takeoff
from onboard.notices import Severity
from onboard.protocol import modes
from onboard.protocol.dialect import layout_named, mav
from onboard.protocol.framing import Encoder, Message, Parser
from onboard.runtime.onboard_vehicle import OnboardVehicle
from onboard.sim.firmware.autopilot import SITE

_STATION = (255, mav.MAV_COMP_ID_MISSIONPLANNER)
_REPEAT_S = 1.0
_ARMING_PATIENCE_S, _CLIMB_PATIENCE_S, _HAND_OVER_PATIENCE_S = 60.0, 30.0, 10.0
_SETTLING_S = 3.0  # for the autopilot's estimator, once it has the agent's position
_CLIMBED_M = 0.1
_LOGGED_HZ = {
    "ATTITUDE": 20,
    "ATTITUDE_TARGET": 10,
    "LOCAL_POSITION_NED": 10,
    "POSITION_TARGET_LOCAL_NED": 5,
    "SERVO_OUTPUT_RAW": 4,
    "VIBRATION": 1,
    "BATTERY_STATUS": 1,
}
_ORDERS = frozenset(
    (
        mav.MAV_CMD_COMPONENT_ARM_DISARM,
        mav.MAV_CMD_DO_FLIGHTTERMINATION,
        mav.MAV_CMD_DO_SET_MODE,
        mav.MAV_CMD_DO_REPOSITION,
        mav.MAV_CMD_MISSION_START,
        mav.MAV_CMD_NAV_TAKEOFF,
        mav.MAV_CMD_NAV_LAND,
    )
)

Waiting = Generator[None, None, None]


class Pilot:
    """It knows what a station would, and never the truth. It yields to a real station for good."""

    def __init__(self, vehicle: OnboardVehicle, family: modes.Autopilot) -> None:
        self.on_sent: Callable[[bytes], None] = lambda _: None
        self.is_complete = False
        self.stands_in = False  # for a station's heartbeat
        self.parameters: set[str] = set()  # that the autopilot has named
        self.texts: list[tuple[float, str]] = []  # of the autopilot
        self._vehicle, self._agent, self._family = vehicle, vehicle.agent, family
        self._encoder, self._parser = Encoder(*_STATION), Parser()
        self._heard: dict[str, Message] = {}
        self._flight: Iterator[None] | None = None
        self._beat_s = -math.inf
        vehicle.bridge.tap({"GLOBAL_POSITION_INT": 2.0}, self._hear_autopilot)

    @property
    def is_flying_plan(self) -> bool:
        return self._flight is not None

    def fly(self, steps: Sequence[Step], laps: range | None) -> None:
        self.stands_in, self._flight = True, self._fly(steps, laps) if steps else None

    def step(self) -> None:
        if self.stands_in:
            self.send_heartbeat()
        try:
            if self._flight:
                next(self._flight)
        except StopIteration:
            self._flight = None
        except Refused as refusal:
            self._flight = None
            self._agent.notify(Severity.ERROR, f"Plan ended: {refusal}")

    def hear_station(self, message: Message) -> None:
        if message.name == "HEARTBEAT" and message["type"] == mav.MAV_TYPE_GCS:
            self.stands_in = False
        is_command = message.name in ("COMMAND_LONG", "COMMAND_INT")
        is_order = message.name.startswith(("MANUAL_CONTROL", "SET_MODE", "SET_POSITION_TARGET"))
        if is_order or (is_command and message["command"] in _ORDERS):
            self._flight = None

    def send_heartbeat(self) -> None:
        if self._agent.now_s - self._beat_s >= _REPEAT_S / 2:
            self._beat_s = self._agent.now_s
            self._send("HEARTBEAT", type=mav.MAV_TYPE_GCS, autopilot=mav.MAV_AUTOPILOT_INVALID)

    def ask_for_streams(self) -> None:
        """Those that a station would, for the log."""
        for name, rate_hz in _LOGGED_HZ.items():
            self._command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, layout_named(name).id, 1e6 / rate_hz)

    def ask_for_parameter(self, name: str) -> None:
        self._send("PARAM_REQUEST_READ", param_id=name, param_index=-1, **self._target)

    def _fly(self, steps: Sequence[Step], laps: range | None) -> Waiting:
        plan, first = self._agent.plan, 0
        while first < len(steps):
            if isinstance(step := steps[first], Takeoff):
                yield from self._take_off(step.height_m or self._agent.parameters[TAKEOFF_HEIGHT])
                yield from self._hand_over()
                first += 1
            landings = (i + 1 for i in range(first, len(steps)) if isinstance(steps[i], Land))
            end = next(landings, len(steps))
            if first == end:
                break
            plan.start(steps[:end], laps, first)
            while plan.is_running:
                yield
            # The agent lets go as the autopilot begins to land, which ends the agent's plan.
            if not (plan.is_complete or isinstance(steps[plan.index], Land)):
                return
            while isinstance(steps[end - 1], Land) and self._vehicle.bridge.armed:
                yield
            first = end
        self.is_complete = True

    def _take_off(self, height_m: float) -> Waiting:
        commander, bridge = self._agent.commander, self._vehicle.bridge
        yield from self._until(commander.arming_problem, _ARMING_PATIENCE_S)
        yield from self._until(self._lacks_position, _ARMING_PATIENCE_S, self._set_origin)
        settled_s = self._agent.now_s + _SETTLING_S
        while self._agent.now_s < settled_s:
            yield
        climb_m = height_m - self._vehicle.configuration.settings.airframe.leg_height_m
        top_m = self._heard["LOCAL_POSITION_NED"]["z"] - climb_m
        is_px4 = self._family is modes.Autopilot.PX4
        if is_px4:  # which takes a height above the sea
            climb_m += self._heard["GLOBAL_POSITION_INT"]["alt"] / 1000

        def climb() -> None:
            if not self._agent.commander.is_flying:
                unset = math.nan if is_px4 else 0.0
                self._command(mav.MAV_CMD_NAV_TAKEOFF, 0, 0, 0, unset, unset, unset, climb_m)

        def arm() -> None:
            if is_px4:
                climb()
            else:
                guided = modes.mode_numbers(self._family)["GUIDED"]
                self._command(
                    mav.MAV_CMD_DO_SET_MODE, *modes.set_mode_arguments(self._family, guided)
                )
            self._command(mav.MAV_CMD_COMPONENT_ARM_DISARM, 1)

        def is_low() -> str | None:
            if is_px4:  # which changes its mode then, and so would end an earlier hand-over
                has_climbed = self._mode() == "LOITER" and commander.is_flying
            else:
                has_climbed = self._heard["LOCAL_POSITION_NED"]["z"] < top_m + _CLIMBED_M
            return None if has_climbed else self._complaint("has not taken off")

        yield from self._until(
            lambda: None if bridge.armed else self._complaint("does not arm"),
            _ARMING_PATIENCE_S,
            arm,
        )
        if not is_px4:
            climb()
        yield from self._until(is_low, _CLIMB_PATIENCE_S)

    def _hand_over(self) -> Waiting:
        def refusal() -> str | None:
            if self._mode() not in ("GUIDED", "LOITER"):
                raise Refused(self._complaint(f"is in {self._mode()}"))
            try:
                self._agent.commander.hold()
            except Refused as error:
                return str(error)
            return None

        def is_waiting() -> str | None:
            is_guided = self._mode() in ("GUIDED", "OFFBOARD")
            return None if is_guided else self._complaint("does not follow the agent")

        yield from self._until(refusal, _HAND_OVER_PATIENCE_S)
        yield from self._until(is_waiting, _HAND_OVER_PATIENCE_S)

    def _until(
        self,
        problem: Callable[[], str | None],
        patience_s: float,
        attempt: Callable[[], None] = lambda: None,
    ) -> Waiting:
        began_s, tried_s = self._agent.now_s, -math.inf
        while words := problem():
            if self._agent.now_s - began_s > patience_s:
                raise Refused(words)
            if self._agent.now_s - tried_s >= 2 * _REPEAT_S:
                tried_s = self._agent.now_s
                attempt()
            yield

    def _set_origin(self) -> None:
        if self._vehicle.bridge.options.origin is None:
            latitude, longitude, altitude_m = SITE
            self._send(
                "SET_GPS_GLOBAL_ORIGIN",
                target_system=self._agent.endpoint.system,
                latitude=round(latitude * 1e7),
                longitude=round(longitude * 1e7),
                altitude=round(altitude_m * 1000),
            )

    def _lacks_position(self) -> str | None:
        place = self._heard.get("GLOBAL_POSITION_INT")
        has_position = (
            place and (place["lat"] or place["lon"]) and "LOCAL_POSITION_NED" in self._heard
        )
        return None if has_position else self._complaint("has no position")

    def _complaint(self, what: str) -> str:
        return f"{self._family.value} {what}" + (f" ({self.texts[-1][1]})" if self.texts else "")

    def _mode(self) -> str:
        return modes.mode_name(self._family, self._heard["HEARTBEAT"]["custom_mode"])

    def _hear_autopilot(self, now_s: float, message: Message) -> None:
        if message.component != mav.MAV_COMP_ID_AUTOPILOT1:
            return
        self._heard[message.name] = message
        if message.name == "PARAM_VALUE":
            self.parameters.add(message["param_id"])
        elif message.name == "STATUSTEXT":
            before = self.texts.pop()[1] if message["chunk_seq"] and self.texts else ""
            self.texts = [*self.texts[-99:], (now_s, before + message["text"].rstrip("\t\n"))]

    @property
    def _target(self) -> dict[str, int]:
        system = self._agent.endpoint.system
        return {"target_system": system, "target_component": mav.MAV_COMP_ID_AUTOPILOT1}

    def _command(self, command: int, *params: float) -> None:
        fields = {f"param{number}": value for number, value in enumerate(params, 1)}
        self._send("COMMAND_LONG", command=command, **fields, **self._target)

    def _send(self, name: str, /, **fields: object) -> None:
        frame = self._encoder.encode(name, **fields)
        self.on_sent(frame)
        for message in self._parser.feed(frame):
            self._vehicle.from_station(self._agent.now_s, message)
