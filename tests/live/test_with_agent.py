"""The station and our own agent, through the radio model."""

import pytest

from gcs.live import RequestState as State
from gcs.live.parameter_writes import Refusal
from tests.support.bench import Bench, SimulatedAgent


def test_a_flight_with_a_gain_change_over_a_lossy_radio():
    bench = Bench(agent := SimulatedAgent(), loss=0.1)
    vehicle, simulation = bench.ready(), agent.simulation
    refused = vehicle.takeoff(1.0)
    assert bench.settle(refused) is State.REFUSED
    assert bench.settle(vehicle.arm()) is bench.settle(vehicle.takeoff(1.0)) is State.CONFIRMED
    bench.run(4)
    north_m, east_m, _ = simulation.plant.truth.position_world_m
    goal_m = (north_m + 0.3, east_m + 0.2, -1.2)
    assert bench.settle(vehicle.go_to(*goal_m, 0.2)) is State.CONFIRMED
    bench.run(4)
    assert simulation.plant.truth.position_world_m == pytest.approx(goal_m, abs=0.15)

    gain = next(name for name in agent.parameters if name.endswith("_P"))
    assert vehicle.flight.parameter_info[gain].help
    value = 1.05 * agent.parameters[gain]
    assert bench.settle(vehicle.parameters.set(gain, value)) is State.CONFIRMED
    assert agent.parameters[gain] == pytest.approx(value)
    wild = vehicle.parameters.set(gain, 1e9)
    bench.settle(wild)
    assert wild.refusal is Refusal.KEPT and f"{gain} must be" in wild.detail

    for order in (vehicle.hold, vehicle.land, vehicle.emergency_stop):
        assert bench.settle(order()) is State.CONFIRMED
    assert not simulation.agent.commander.armed


def test_its_reasons_are_passed_on_and_its_rates_restored():
    bench = Bench(agent := SimulatedAgent())
    vehicle, downlink = bench.connect(), agent.simulation.agent.endpoint.downlink
    refused = vehicle.takeoff(1.0)
    assert bench.settle(refused) is State.REFUSED and refused.detail == "not armed"
    default_hz = downlink.rate_hz("ATTITUDE")
    vehicle.streams.request("tuning", {"ATTITUDE": 50, "ATTITUDE_TARGET": 50})
    bench.until(lambda: downlink.rate_hz("ATTITUDE") == 50, within_s=3)
    vehicle.streams.release("tuning")
    bench.until(lambda: downlink.rate_hz("ATTITUDE") == default_hz, within_s=3)
