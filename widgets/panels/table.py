"""Every dock of the window."""

from widgets.kit.panel import Panel
from widgets.panels.agent_parameters import AgentParametersPanel
from widgets.panels.camera import CameraPanel
from widgets.panels.deployment import DeploymentPanel
from widgets.panels.disparity import DisparityPanel
from widgets.panels.estimators import EstimatorsPanel
from widgets.panels.flow import FlowPanel
from widgets.panels.flow_velocity import FlowVelocityPanel
from widgets.panels.gains import GainsPanel
from widgets.panels.inspector import InspectorPanel
from widgets.panels.instruments import InstrumentsPanel
from widgets.panels.link import LinkPanel
from widgets.panels.manual import ManualPanel
from widgets.panels.map import MapPanel
from widgets.panels.messages import MessagesPanel
from widgets.panels.mission import MissionPanel
from widgets.panels.parameters import ParametersPanel
from widgets.panels.plots import PlotsPanel
from widgets.panels.readiness import ReadinessPanel
from widgets.panels.tuning_history import HistoryPanel
from widgets.panels.tuning_notes import NotesPanel
from widgets.panels.tuning_proposal import ProposalPanel
from widgets.panels.tuning_responses import ResponsesPanel
from widgets.panels.tuning_spectrum import SpectrumPanel
from widgets.panels.vehicle import VehiclePanel

# Stored layouts hold these keys. Among tabs, the earlier is in front.
PANELS: dict[str, type[Panel]] = {
    "estimators": EstimatorsPanel,
    "flow_velocity": FlowVelocityPanel,
    "gains": GainsPanel,
    "instruments": InstrumentsPanel,
    "map": MapPanel,
    "plots": PlotsPanel,
    "tuning_proposal": ProposalPanel,
    "tuning_responses": ResponsesPanel,
    "messages": MessagesPanel,
    "tuning_spectrum": SpectrumPanel,
    "inspector": InspectorPanel,
    "tuning_history": HistoryPanel,
    "camera": CameraPanel,
    "deployment": DeploymentPanel,
    "disparity": DisparityPanel,
    "flow": FlowPanel,
    "link": LinkPanel,
    "mission": MissionPanel,
    "manual": ManualPanel,
    "readiness": ReadinessPanel,
    "vehicle": VehiclePanel,
    "parameters": ParametersPanel,
    "agent_parameters": AgentParametersPanel,
    "tuning_notes": NotesPanel,
}
