"""Flights of the simulator with the user's own ArduCopter or PX4 in the loop."""

import contextlib
import math
import os
from typing import NamedTuple

import pytest

from onboard.common.metronome import Metronome
from onboard.common.sitl import SITLS
from onboard.control.commander import Mode
from onboard.hardware.bridges.standby import StandbyRouter
from onboard.protocol import modes
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Encoder, Parser
from onboard.sim.firmware.rehearsal import load_rehearsal
from onboard.sim.firmware.simulation import FirmwareSimulation


class Behind:
    """For `Bench`: the agent with the firmware behind it."""

    def __init__(self, simulation):
        self.simulation = simulation

    def step(self, now_s, received):
        simulation, frames = self.simulation, []
        simulation.from_station(received)
        while simulation.t_s < now_s:
            simulation.step()
            frames += simulation.to_station()
        return b"".join(frames)


def require(firmware):
    if not os.environ.get(SITLS[firmware].variable):
        pytest.skip(f"{SITLS[firmware].variable} is not set")


@contextlib.contextmanager
def rehearsing(firmware, scenario="mocap", **options):
    require(firmware)
    simulation = FirmwareSimulation(*load_rehearsal(firmware, scenario, **options))
    with contextlib.closing(simulation):
        simulation.boot()
        yield simulation


def fly_until(simulation, is_met, within_s=60.0):
    until_s = simulation.t_s + within_s
    while not is_met():
        assert simulation.t_s < until_s and not simulation.contact, simulation.summary()["notices"]
        simulation.step()


def cruise(simulation):
    """Until the agent steers at 0.5 m/s or more."""
    simulation.start_plan()
    fly_until(
        simulation,
        lambda: (
            simulation.agent.commander.mode is Mode.GOTO
            and math.hypot(*simulation.plant.truth.velocity_world_mps[:2]) >= 0.5
        ),
    )


def from_station(simulation, name, **fields):
    target = {"target_system": simulation.agent.endpoint.system}
    simulation.from_station(Encoder(255, 190).encode(name, **target, **fields))


def hold(simulation):
    """A station takes the vehicle from the agent, and the autopilot holds it for 3 s."""
    family = simulation.autopilot.family
    number = modes.mode_numbers(family)[modes.HOLD_MODES[family]]
    arguments = {f"param{i}": v for i, v in enumerate(modes.set_mode_arguments(family, number), 1)}
    from_station(
        simulation, "COMMAND_LONG", target_component=1, command=mav.MAV_CMD_DO_SET_MODE, **arguments
    )
    until_s = simulation.t_s + 3.0
    fly_until(simulation, lambda: simulation.t_s > until_s)


class Fall(NamedTuple):
    """From the agent's death. Walls and poles are not in the way."""

    down_s: float
    drift_m: float  # the farthest, over the floor
    touch_mps: float


def kill_agent(simulation, has_route, patience_s=40.0):
    """With `has_route` the loop alone dies, and a station stays in touch; else the whole board."""
    began_s, began_m = simulation.t_s, simulation.plant.truth.position_world_m
    standby, station = (
        StandbyRouter(simulation.agent.endpoint.system, 5760, True),
        Encoder(255, 190),
    )
    standby.take_over(began_s, "has died")
    beat = Parser().feed(station.encode("HEARTBEAT", type=mav.MAV_TYPE_GCS, autopilot=8))[0]
    beating, drift_m = Metronome(2.0), 0.0
    while (now_s := simulation.t_s) < began_s + patience_s:
        before = simulation.plant.truth
        simulation.step_without_agent()
        truth, data = simulation.plant.truth, simulation.autopilot.read()
        drift_m = max(drift_m, math.dist(truth.position_world_m[:2], began_m[:2]))
        if truth.on_ground:
            return Fall(now_s - began_s, drift_m, math.hypot(*before.velocity_world_mps))
        if has_route:
            standby.from_autopilot(now_s, data)
            if beating.is_due(now_s):
                standby.from_station(now_s, beat, True)
            if order := standby.pump(now_s)[0]:
                simulation.autopilot.write(order)
    return Fall(math.inf, drift_m, math.nan)
