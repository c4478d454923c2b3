"""Orders for our agent where it flies behind ArduCopter or PX4, as another component."""

import math
from collections.abc import Sequence

from gcs.firmware import AGENT, is_agents_heartbeat
from gcs.firmware.steps import OrderStep, reposition_step
from gcs.live.precedence import Order, OrderKind
from gcs.live.service import Service, VehicleView
from onboard.common.errors import MavdeckError
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message

_MODES = {"AGENT HOLD": "HOLD", "AGENT AUTO": "AUTO"}
_IN_CONTROL = frozenset(AGENT.modes()[name] for name in ("HOLD", "GOTO", "AUTO"))
_FRESH_S = 1.5
_AGREEMENT_M = 0.5


class Companion(Service):
    """Hears whether an agent is there, and whether it has control."""

    messages = frozenset(("HEARTBEAT", "LOCAL_POSITION_NED"))

    def __init__(self, vehicle: VehicleView) -> None:
        super().__init__(vehicle)
        self._heartbeat: Message | None = None
        self._position: tuple[float, Message] | None = None

    @property
    def has_control(self) -> bool:
        return self._heartbeat is not None and self._heartbeat["custom_mode"] in _IN_CONTROL

    def on_message(self, now_s: float, message: Message) -> None:
        if is_agents_heartbeat(message) and message.component != self.vehicle.component:
            self._heartbeat = message
        elif message.name == "LOCAL_POSITION_NED" and self._is_agents(message):
            self._position = (now_s, message)

    def modes(self) -> list[str]:
        return list(_MODES) if self._heartbeat else []

    def set_mode(self, name: str) -> Order | None:
        """None for a mode that is not the agent's."""
        if name not in self.modes():
            return None
        if not self.has_control:
            self._require_agreement()
        return Order(OrderKind.MOVE, [self._mode_step(_MODES[name])])

    def hold(self) -> Order:
        return Order(OrderKind.MOVE, [self._mode_step("HOLD")])

    def go_to(self, target_ned_m: Sequence[float], yaw_rad: float | None) -> Order | None:
        """None unless the agent finds ways: the autopilot would fly straight into an obstacle."""
        heartbeat = self._heartbeat
        if heartbeat is None or not heartbeat["base_mode"] & mav.MAV_MODE_FLAG_GUIDED_ENABLED:
            return None
        self._require_agreement()
        first = [] if self.has_control else [self._mode_step("HOLD")]
        return Order(
            OrderKind.MOVE, [*first, self._addressed(reposition_step(target_ned_m, yaw_rad))]
        )

    def _is_agents(self, message: Message) -> bool:
        return self._heartbeat is not None and message.component == self._heartbeat.component

    def _require_agreement(self) -> None:
        """In all three axes, since an older agent compares only north and east."""
        autopilots = self.vehicle.latest("LOCAL_POSITION_NED", _FRESH_S)
        heard_s, agents = self._position or (-math.inf, None)
        if not (autopilots and agents and (age_s := self.vehicle.now_s - heard_s) <= _FRESH_S):
            return
        for axis, name in zip("xyz", ("north", "east", "height"), strict=True):
            apart_m = abs(autopilots[axis] - agents[axis])
            if not apart_m <= _AGREEMENT_M + abs(agents[f"v{axis}"]) * (age_s + 0.5):
                raise MavdeckError(
                    f"the autopilot's position is {apart_m:.1f} m from the agent's, in {name}"
                )

    def _mode_step(self, mode: str) -> OrderStep:
        return self._addressed(AGENT.mode_step(self.vehicle, mode)._replace(is_done=None))

    def _addressed(self, step: OrderStep) -> OrderStep:
        assert self._heartbeat is not None
        return step._replace(fields=step.fields | {"target_component": self._heartbeat.component})
