"""Metrics that need ground truth. `[metrics.NAME]` names one of `onboard.sim.kinds.METRICS`."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from onboard.agent.core import Agent
from onboard.common.config import Config
from onboard.sim.plants import Truth
from onboard.sim.world import World


class Metric(ABC):
    """Compares a flight with the truth, and gives figures for its summary."""

    Options: ClassVar[type[Config]] = Config

    def __init__(self, world: World, options: Any) -> None:
        self.world = world

    @abstractmethod
    def observe(self, truth: Truth, agent: Agent) -> None:
        """Called at 20 Hz or more."""

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """Merged into `summary.json`."""
