"""How an estimator or avoider joins the agent.

A stage is a module of `onboard.stages` with a class called `STAGE`. It takes samples and returns
outputs. It owns no clock, thread or socket, so it runs alike in simulation, replay and flight.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from onboard.airframe import Airframe
from onboard.common.config import Config
from onboard.control.commander import Mode
from onboard.control.guidance import Goal, Guidance
from onboard.estimation.state import NavState, Pose, PoseFix, VelocityFix
from onboard.notices import Severity
from onboard.parameters import Parameter, Parameters
from onboard.protocol.streams import Priority
from onboard.samples import Sample


@dataclass(slots=True)
class Notice:
    severity: Severity
    text: str


@dataclass(slots=True)
class Telemetry:
    """A standard MAVLink message."""

    name: str
    fields: Mapping[str, Any]
    priority: Priority = Priority.STATE


@dataclass(slots=True)
class Payload:
    """A tunnel frame: see `Downlink.send_frame`."""

    payload_type: int
    version: int
    data: bytes
    priority: Priority = Priority.BULK
    replaces: bool = True


@dataclass(slots=True)
class Finished:
    """The stage has no more guidance to give: the vehicle holds. Failure also ends the plan."""

    succeeded: bool = True


Output = PoseFix | VelocityFix | Guidance | Notice | Telemetry | Payload | Finished | Sample


@dataclass(slots=True)
class Situation:
    """The agent's view at the moment when a sample arrived."""

    state: NavState
    armed: bool
    mode: Mode
    goal: Goal | None


@dataclass(frozen=True)
class StageContext:
    parameters: Parameters
    airframe: Airframe
    home: Pose  # where the vehicle is put down
    # By sensor name: what a calibration would tell, such as a camera's model and mounting.
    calibrations: Mapping[str, Any] = field(default_factory=dict)
    # Of a payload type. Where it is 0, the radio is ready for another frame.
    frames_waiting: Callable[[int], int] = lambda _: 0


class Stage:
    Options: ClassVar[type[Config]] = Config  # its table in a scenario or configuration
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    inputs: ClassVar[tuple[type[Sample], ...]] = ()  # from sensors, or from other stages
    guides: ClassVar[bool] = False  # it flies the AUTO mode
    routes: ClassVar[bool] = False  # it flies the GOTO mode

    def __init__(self, context: StageContext, options: Any) -> None:
        self.context = context

    def latency_s(self, sample: Sample) -> float:
        """How long a simulation holds back this sample's outputs, as real computing would."""
        return 0.0

    def warm_up(self) -> None:
        """Compile and allocate, before the vehicle can arm."""

    def arming_problem(self) -> str | None:
        return None

    def process(self, sample: Any, situation: Situation) -> Iterable[Output]:
        return ()

    def summary(self) -> dict[str, Any]:
        """For `summary.json`."""
        return {}
