"""The agent's own parameters, where it flies behind ArduCopter or PX4."""

from gcs.live import Vehicle
from gcs.live.services.agent_parameters import AgentParameters
from gcs.telemetry.flight import Flight
from widgets.kit.panel import Slot
from widgets.panels.parameters import ParametersPanel
from widgets.panels.vehicle import VehiclePanel


class AgentParametersPanel(ParametersPanel):
    title = "Agent parameters"
    slots = {"Fly": Slot.CENTRE_BOTTOM, "Tune": Slot.CENTRE_BOTTOM}
    nobody = "Connect to an autopilot that has our agent beside it, to see the agent's parameters."

    @classmethod
    def has_content(cls, flight: Flight | None) -> bool:
        is_autopilot = flight is not None and flight.firmware.may_carry_agent
        return is_autopilot and VehiclePanel.has_content(flight)

    def owner(self) -> tuple[Flight | None, Vehicle | None]:
        vehicle = self.context.vehicle
        agent = vehicle.service(AgentParameters).ask() if vehicle else None
        return agent.flight if agent else None, agent
