"""A scenario's own flight, timed."""

import time

from onboard.sim.radio_link import RadioLink
from onboard.sim.simulation import Simulation


def fly_with_radio(simulation: Simulation) -> float:
    """Returns its speed over real time, by CPU time."""
    radio, began_s = RadioLink(simulation), time.process_time()
    simulation.start_plan()
    while not simulation.is_over and simulation.t_s < simulation.scenario.settings.duration_s:
        simulation.step()
        radio.exchange()
    return simulation.t_s / (time.process_time() - began_s)
