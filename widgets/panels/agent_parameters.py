"""The agent's own parameters, where it flies behind ArduCopter or PX4."""

from typing import Any, cast

from gcs.live import Vehicle
from gcs.live.services.agent_parameters import AgentParameters
from gcs.telemetry.flight import Flight
from onboard.protocol.modes import Autopilot
from widgets.context import Context
from widgets.panel import Slot
from widgets.panels.parameters import ParametersPanel
from widgets.panels.vehicle import VehiclePanel
from widgets.tuning.bench import Bench


class _AgentContext:
    """The window's context, with the agent in the autopilot's place."""

    def __init__(self, context: Context) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    @property
    def vehicle(self) -> Vehicle | None:
        vehicle = self._context.vehicle
        return vehicle.service(AgentParameters).ask() if vehicle else None

    @property
    def flight(self) -> Flight | None:
        return agent.flight if (agent := self.vehicle) else None


class AgentParametersPanel(ParametersPanel):
    title = "Agent parameters"
    slots = {"Fly": Slot.CENTRE_BOTTOM, "Tune": Slot.CENTRE_BOTTOM}
    order = 81

    def __init__(self, context: Context) -> None:
        Bench.of(context)  # the one that all panels share is the autopilot's
        super().__init__(cast(Context, _AgentContext(context)))

    @classmethod
    def has_content(cls, flight: Flight | None) -> bool:
        is_autopilot = flight is not None and flight.autopilot is not Autopilot.MAVDECK
        return is_autopilot and VehiclePanel.has_content(flight)


PANEL = AgentParametersPanel
