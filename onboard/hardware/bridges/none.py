"""No flight controller: for the bench, and for sensors that are carried by hand."""

from onboard.agent.core import Agent
from onboard.hardware.bridges import Bridge


class NoController(Bridge):
    def attach(self, agent: Agent) -> None:
        super().attach(agent)
        agent.commander.arming_checks.insert(0, lambda: "no flight controller is configured")


CONTROLLER = NoController
