"""Scores that need ground truth. `[judges.NAME]` names a module here, with a class `JUDGE`."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from onboard.agent.core import Agent
from onboard.common.config import Config
from onboard.sim.plants import Truth
from onboard.sim.world import World


class Judge(ABC):
    Options: ClassVar[type[Config]] = Config

    def __init__(self, world: World, options: Any) -> None:
        self.world = world

    @abstractmethod
    def observe(self, truth: Truth, agent: Agent) -> None:
        """Called at 20 Hz or more."""

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """Merged into `summary.json`."""
