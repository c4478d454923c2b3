"""The operator flies real ArduCopter and PX4 with our agent in between, on Mavdeck's advice."""

import math
import os
from contextlib import closing

import pytest

from gcs.live import RequestState as State
from gcs.live.manual import ManualControlClient, Sticks
from gcs.live.missions import MissionClient
from gcs.live.origin import OriginService
from gcs.missions.mission import SOME_ORIGIN, Mission
from onboard.protocol import missions as wire
from onboard.protocol.missions import local_item
from onboard.sim.firmware.rehearsal import load_rehearsal
from onboard.sim.firmware.simulation import FirmwareSimulation
from tests.firmware.test_transfers_through_the_agent import Behind
from tests.support.bench import Bench


@pytest.fixture(params=["arducopter", "px4"])
def simulation(request):
    if not os.environ.get(variable := f"MAVDECK_{request.param.upper()}"):
        pytest.skip(f"{variable} is not set")
    with closing(FirmwareSimulation(*load_rehearsal(request.param, "mocap"))) as simulation:
        simulation.boot()
        yield simulation


def test_goals_sticks_hold_and_a_mission_take_the_vehicle_from_the_agent(simulation):
    bench = Bench(Behind(simulation))
    vehicle, commander = bench.ready(), simulation.agent.commander
    manual, missions = vehicle.service(ManualControlClient), vehicle.service(MissionClient)

    def do(request):
        assert bench.settle(request) is State.CONFIRMED, request

    def here_m():
        return simulation.plant.truth.position_world_m

    def hand_over():
        do(vehicle.set_mode("AGENT HOLD"))
        bench.run(4)
        assert commander.is_engaged

    origins = vehicle.service(OriginService)
    bench.run(10)
    do(origins.set(origins.origin or SOME_ORIGIN))  # as the dialog does when left empty
    bench.run(10)
    north_m, east_m, _ = here_m()
    do(vehicle.arm())
    do(vehicle.takeoff(1.0))
    bench.run(7)
    do(vehicle.go_to(north_m + 1, east_m, -1.4, 0.0))
    bench.run(7)
    assert here_m() == pytest.approx((north_m + 1, east_m, -1.4), abs=0.25)

    hand_over()
    for _ in range(30):
        manual.move(Sticks(right=1))
        bench.run(0.1)
    assert manual.has_control and not commander.is_engaged
    manual.move(None)
    bench.run(8)
    assert 0.7 < here_m()[1] - east_m < 2.0

    hand_over()
    held_m = here_m()
    do(vehicle.hold())
    bench.run(5)
    assert not commander.is_engaged and math.dist(here_m(), held_m) < 0.3
    do(vehicle.land())
    bench.until(lambda: not vehicle.commands.armed)

    items = [(wire.TAKEOFF, math.nan, math.nan, 1), (wire.WAYPOINT, north_m, east_m, 1)]
    items.append((wire.LAND, math.nan, math.nan, 0))
    do(missions.upload(Mission(tuple(local_item(*item) for item in items))))
    do(vehicle.arm())
    do(missions.start())
    bench.until(lambda: not vehicle.commands.armed)
    assert math.dist(here_m()[:2], (north_m, east_m)) < 0.3 and simulation.contact is None
