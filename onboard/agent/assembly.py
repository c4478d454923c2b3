"""Builds an agent's stages, alike for a simulated vehicle and a real one."""

from collections.abc import Mapping
from typing import Any

from onboard.agent.core import Agent
from onboard.agent.stage import Stage, StageContext
from onboard.airframe import Airframe
from onboard.common.config import Config
from onboard.estimation.state import Pose


def make_stages(
    agent: Agent,
    chosen: Mapping[str, tuple[type[Stage], Config]],
    airframe: Airframe,
    home: Pose,
    calibrations: Mapping[str, Any],
) -> dict[str, Stage]:
    """Declares their parameters too. The caller gives each a runner, and adds it to the agent."""
    waiting = agent.endpoint.downlink.frames_waiting
    context = StageContext(agent.parameters, airframe, home, calibrations, waiting)
    stages = {}
    for name, (stage, options) in chosen.items():
        agent.parameters.declare(stage.parameters)
        stages[name] = stage(context, options)
    return stages
