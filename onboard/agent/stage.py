"""How an estimator or avoider joins the agent.

A stage is a module with a class called `STAGE`: in `onboard.stages`, or a user's own. It takes
samples and returns outputs. It owns no clock, thread or socket, so it runs alike in simulation,
replay and flight.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from onboard.airframe import Airframe
from onboard.common.config import Config
from onboard.common.errors import MavdeckError
from onboard.common.plugins import Family
from onboard.control.commander import Mode
from onboard.control.guidance import Goal, Guidance
from onboard.estimation.state import NavState, Pose, PoseFix, VelocityFix
from onboard.notices import Severity
from onboard.parameters import Parameter, Parameters
from onboard.protocol.payloads import drawing
from onboard.protocol.streams import Priority
from onboard.samples import Sample


@dataclass(slots=True)
class Notice:
    """Words for the operator."""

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
class Value:
    """A number for the plots and the log."""

    name: str
    value: float

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9_-]{1,10}", self.name):  # all that MAVLink has room for
            raise MavdeckError(f"a value's name is 1 to 10 letters, digits or _, not {self.name!r}")
        self.value = float(self.value)


class Points:
    """Rows of north, east, down for the 3D map. They replace the last drawing of that name."""

    are_joined: ClassVar[bool] = False

    def __init__(self, name: str, points_world_m: ArrayLike, colour: str = "#ffb000") -> None:
        self.shape = drawing.make(name, np.asarray(points_world_m, float), colour, self.are_joined)


class Lines(Points):
    """A line through the points in their order. A row of NaN lifts the pen."""

    are_joined = True


@dataclass(slots=True)
class Finished:
    """The stage has no more guidance to give: the vehicle holds. Failure also ends the plan."""

    succeeded: bool = True


Fix = PoseFix | VelocityFix
Output = Fix | Guidance | Notice | Telemetry | Payload | Value | Points | Finished | Sample


@dataclass(slots=True)
class Situation:
    """The agent's view at the moment when a sample arrived."""

    state: NavState
    armed: bool
    mode: Mode
    goal: Goal | None


def _always_room(payload_type: int) -> int:
    return 0


@dataclass(frozen=True)
class StageContext:
    """What a stage is told of its vehicle."""

    parameters: Parameters
    airframe: Airframe
    home: Pose  # where the vehicle is put down
    # By sensor name: what a calibration would tell, such as a camera's model and mounting.
    calibrations: Mapping[str, Any] = field(default_factory=dict)
    # Of a payload type. Where it is 0, the radio is ready for another frame.
    frames_waiting: Callable[[int], int] = _always_room


class Stage:
    """An estimator, an avoider, or a step on the way to one."""

    Options: ClassVar[type[Config]] = Config  # its table in a scenario or configuration
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    inputs: ClassVar[tuple[type[Sample], ...]] = ()  # from sensors, or from other stages
    guides: ClassVar[bool] = False  # it flies the AUTO mode
    routes: ClassVar[bool] = False  # it flies the GOTO mode
    estimates: ClassVar[bool] = False  # it gives fixes of pose or velocity

    def __init__(self, context: StageContext | None = None, options: Any = None) -> None:
        """A user's has both before its own `__init__` is called, which need not pass them on."""
        if context is not None:
            self.context: StageContext = context
        if options is not None:
            self.options: Any = options

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        kinds = tuple(cls.inputs) if isinstance(cls.inputs, tuple | list | set) else (cls.inputs,)
        if not all(isinstance(kind, type) and issubclass(kind, Sample) for kind in kinds):
            raise MavdeckError("`inputs` must be a tuple of samples, such as (ImuSample,)")
        cls.inputs = kinds
        members = {name: each for base in cls.__mro__[::-1] for name, each in vars(base).items()}
        tunables = [each.parameter for each in members.values() if isinstance(each, Tunable)]
        names = {parameter.name for parameter in tunables}
        cls.parameters = (*(p for p in cls.parameters if p.name not in names), *tunables)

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


class Tunable:
    """As an attribute of a stage, it declares a parameter and reads as its present value."""

    def __init__(
        self,
        name: str,
        default: float,
        minimum: float,
        maximum: float,
        unit: str = "",
        help: str = "",
    ) -> None:
        self.parameter = Parameter(name, default, minimum, maximum, unit, help)
        self.parameter.checked(default)

    def __get__(self, stage: Stage | None, owner: type) -> Any:
        return self if stage is None else stage.context.parameters[self.parameter]

    def __set__(self, stage: Stage, value: object) -> None:
        """An attribute of that name would hide it, and the operator would tune nothing."""
        raise MavdeckError(f"{self.parameter.name} is the operator's to set")


STAGES = Family("stage", "onboard.stages", Stage)
