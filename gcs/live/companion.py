"""Orders for our agent where it flies behind ArduCopter or PX4, as another component."""

from collections.abc import Sequence

from gcs.firmware import AGENT, is_agents_heartbeat
from gcs.firmware.steps import OrderStep, reposition_step
from gcs.live.precedence import Order, OrderKind
from gcs.live.service import Service, VehicleView
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message

_MODES = {"AGENT HOLD": "HOLD", "AGENT AUTO": "AUTO"}
_IN_CONTROL = frozenset(AGENT.modes()[name] for name in ("HOLD", "GOTO", "AUTO"))


class Companion(Service):
    """Hears whether an agent is there, and whether it has control."""

    messages = frozenset(("HEARTBEAT",))

    def __init__(self, vehicle: VehicleView) -> None:
        super().__init__(vehicle)
        self._heartbeat: Message | None = None

    def on_message(self, now_s: float, message: Message) -> None:
        if is_agents_heartbeat(message) and message.component != self.vehicle.component:
            self._heartbeat = message

    def modes(self) -> list[str]:
        return list(_MODES) if self._heartbeat else []

    def set_mode(self, name: str) -> Order | None:
        """None for a mode that is not the agent's."""
        mode = _MODES.get(name)
        return Order(OrderKind.MOVE, [self._mode_step(mode)]) if mode and self._heartbeat else None

    def go_to(self, target_ned_m: Sequence[float], yaw_rad: float | None) -> Order | None:
        """None unless the agent finds ways: the autopilot would fly straight into an obstacle."""
        heartbeat = self._heartbeat
        if heartbeat is None or not heartbeat["base_mode"] & mav.MAV_MODE_FLAG_GUIDED_ENABLED:
            return None
        first = [] if heartbeat["custom_mode"] in _IN_CONTROL else [self._mode_step("HOLD")]
        return Order(
            OrderKind.MOVE, [*first, self._addressed(reposition_step(target_ned_m, yaw_rad))]
        )

    def _mode_step(self, mode: str) -> OrderStep:
        return self._addressed(AGENT.mode_step(self.vehicle, mode)._replace(is_done=None))

    def _addressed(self, step: OrderStep) -> OrderStep:
        assert self._heartbeat is not None
        return step._replace(fields=step.fields | {"target_component": self._heartbeat.component})
