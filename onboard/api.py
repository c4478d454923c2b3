"""All that a user's own stage or driver imports. These names are kept from release to release."""

from onboard.agent.stage import (
    Finished,
    Lines,
    Notice,
    Points,
    Situation,
    Stage,
    StageContext,
    Tunable,
    Value,
)
from onboard.common.config import Config
from onboard.common.errors import MavdeckError
from onboard.control.commander import Mode
from onboard.control.guidance import Goal, Guidance
from onboard.estimation.state import NavState, PoseFix, VelocityFix
from onboard.geometry.camera import Camera, StereoRig
from onboard.hardware.drivers import Driver, DriverConfig, Scene
from onboard.notices import Severity
from onboard.parameters import Parameter
from onboard.samples import (
    AltitudeSample,
    BatterySample,
    DisparitySample,
    FlowSample,
    ImageSample,
    ImuSample,
    MocapSample,
    RangeSample,
    Sample,
    ScanSample,
    StereoSample,
)

__all__ = [
    "AltitudeSample", "BatterySample", "Camera", "Config", "DisparitySample", "Driver",
    "DriverConfig", "Finished", "FlowSample", "Goal", "Guidance", "ImageSample", "ImuSample",
    "Lines", "MavdeckError", "MocapSample", "Mode", "NavState", "Notice", "Parameter", "Points",
    "PoseFix", "RangeSample", "Sample", "ScanSample", "Scene", "Severity", "Situation", "Stage",
    "StageContext", "StereoRig", "StereoSample", "Tunable", "Value", "VelocityFix",
]  # fmt: skip
