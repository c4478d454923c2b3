"""Runs a simulation against the wall clock and a real link, or without either."""

import threading
import time
from collections.abc import Callable

from onboard.protocol.links.base import Link
from onboard.sim.pacing import Pacer
from onboard.sim.radio_link import RadioLink
from onboard.sim.simulation import Simulation

_STATION_PATIENCE_S = 1.5
_BOOT_S = 2.0
_LAST_WORDS_S = 0.5  # after the flight, for its last messages to leave the radio


def fly_alone(
    simulation: Simulation,
    radio: RadioLink,
    until_s: float,
    paced: bool,
    stop: threading.Event,
    after_step: Callable[[], None],
) -> None:
    pacer = Pacer()
    simulation.fill_log()
    is_ending = False
    while simulation.t_s < until_s - 1e-9 and not stop.is_set():
        simulation.step()
        radio.exchange()
        after_step()
        if simulation.is_over and not is_ending:
            is_ending, until_s = True, min(until_s, simulation.t_s + _LAST_WORDS_S)
        if paced and (spare_s := pacer.spare_s(simulation.t_s)):
            time.sleep(spare_s)


def _boot(simulation: Simulation, until_s: float, after_step: Callable[[], None]) -> None:
    """Off the air until it could arm, so that a script may do so on the first heartbeat."""
    while simulation.t_s < until_s - 1e-9 and simulation.agent.commander.arming_problem():
        simulation.step()
        after_step()


def fly_linked(
    simulation: Simulation,
    radio: RadioLink,
    link: Link,
    until_s: float,
    paced: bool,
    stop: threading.Event,
    after_step: Callable[[], None],
) -> None:
    _boot(simulation, min(until_s, _BOOT_S), after_step)
    pacer = Pacer(simulation.t_s)
    endpoint = simulation.agent.endpoint
    heard_s, heard_wall_s = endpoint.heard_s, -_STATION_PATIENCE_S
    while simulation.t_s < until_s - 1e-9 and not stop.is_set():
        if paced and (spare_s := pacer.spare_s(simulation.t_s)):
            time.sleep(spare_s)
        simulation.step()
        if to_station := radio.exchange(link.read(0.0)):
            link.write(to_station)
        after_step()
        if not paced:
            # A station's heartbeat keeps to the wall clock, however fast the flight runs.
            if endpoint.heard_s != heard_s:
                heard_wall_s = time.monotonic()
            if time.monotonic() - heard_wall_s < _STATION_PATIENCE_S:
                simulation.stand_in_for_station()
            heard_s = endpoint.heard_s
