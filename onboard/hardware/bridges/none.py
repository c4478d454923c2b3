"""No flight controller: for the bench, and for sensors that are carried by hand."""

from onboard.control.commander import Commander
from onboard.hardware.bridges import Bridge
from onboard.notices import Notify


class _Grounded(Commander):
    def arming_problem(self) -> str:
        return "no flight controller is configured"


class NoController(Bridge):
    """The agent estimates and records, and cannot arm."""

    def make_commander(self, dt_s: float, notify: Notify) -> Commander:
        return _Grounded(self.parameters, dt_s, notify, False)
