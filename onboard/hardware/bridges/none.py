"""No flight controller: for the bench, and for sensors that are carried by hand."""

from onboard.control.commander import Commander
from onboard.hardware.bridges import Bridge
from onboard.notices import Notify
from onboard.parameters import Parameters


class _Grounded(Commander):
    def arming_problem(self) -> str:
        return "no flight controller is configured"


class NoController(Bridge):
    def make_commander(
        self, parameters: Parameters, dt_s: float, notify: Notify, on_rig: bool
    ) -> Commander:
        return _Grounded(parameters, dt_s, notify, on_rig)


CONTROLLER = NoController
