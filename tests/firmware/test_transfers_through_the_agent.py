"""Transfers through the agent's relay, with real firmware on a 921,600-baud wire behind it."""

import os
from contextlib import closing

import pytest

from gcs.live import RequestState as State
from gcs.live.services.component_metadata import ComponentMetadata
from gcs.logs import load
from onboard.sim.firmware.rehearsal import load_rehearsal
from onboard.sim.firmware.simulation import FirmwareSimulation
from tests.live.test_onboard_logs import begin, go_on, listed
from tests.support.bench import Bench
from tests.support.other_station import OtherStation, rate_and_gap, watch_imu
from tests.support.rehearsals import Behind

FILES = {"arducopter": "@PARAM/param.pck", "px4": "etc/extras/all_events.json.xz"}
GAINS = {"arducopter": "ATC_RAT_RLL_P", "px4": "MC_ROLLRATE_P"}
# PX4 sends from a thread that is not in lockstep, so on a busy machine it is late by itself.
GAPS_S = {"arducopter": 0.05, "px4": 0.15}
LOGS = {"arducopter": "logs/*.BIN", "px4": "log/*/*.ulg"}


@pytest.fixture(params=FILES)
def firmware(request):
    if not os.environ.get(variable := f"MAVDECK_{request.param.upper()}"):
        pytest.skip(f"{variable} is not set")
    return request.param


@pytest.fixture
def simulation(firmware, tmp_path, request):
    flight = load_rehearsal(firmware, "mocap", changes=getattr(request, "param", ()))
    with closing(FirmwareSimulation(*flight, folder=tmp_path / "vehicle")) as simulation:
        simulation.boot()
        yield simulation


def test_no_station_starves_the_imu_in_flight(firmware, simulation):
    bench = Bench(Behind(simulation))
    vehicle = bench.connect()
    print("parameters", bench.until(lambda: vehicle.parameters.complete, 12))
    simulation.start_plan(in_laps=True)
    bench.until(lambda: simulation.plant.truth.position_world_m[2] < -0.5, 90)
    other, imu_s = OtherStation(bench), watch_imu(simulation.vehicle.bridge)

    def write_during_listings():
        for _ in range(5):
            other.send("PARAM_REQUEST_LIST")
            bench.run(0.3)
        write = vehicle.parameters.set(GAINS[firmware], 0.14)
        bench.until(lambda: write.state is State.CONFIRMED, 1.0)

    for name, ask in {
        "nothing": lambda: bench.run(15),
        "listing": other.list_parameters,
        "burst": lambda: other.read_in_bursts(FILES[firmware]),
        "ours": lambda: (
            vehicle.parameters.refresh(),
            bench.until(lambda: vehicle.parameters.complete),
        ),
        "write": write_during_listings,
        "streams": other.ask_for_every_stream,
    }.items():
        imu_s.clear()
        began_s = bench.now_s
        ask()
        rate_hz, gap_s = rate_and_gap(imu_s)
        print(f"{name}: {bench.now_s - began_s:.1f} s, IMU {rate_hz:.0f} Hz, {gap_s * 1000:.0f} ms")
        assert rate_hz > 120 and gap_s < GAPS_S[firmware], name
    assert simulation.vehicle.bridge.armed and simulation.contact is None
    assert not [text for _, text in simulation.agent.notices if "IMU" in text]


@pytest.mark.parametrize("simulation", [["radio.baud=2000000"]], indirect=True, ids=["Wi-Fi"])
def test_a_flights_log_and_the_metadata_come_through(firmware, simulation, tmp_path):
    bench = Bench(Behind(simulation), baud=2_000_000, buffer_bytes=1 << 16, frame_loss=0.01)
    vehicle = bench.ready()
    if vehicle.flight.firmware.has_component_metadata:
        bench.until(lambda: vehicle.service(ComponentMetadata).complete)
        assert vehicle.flight.coded_events.own_table and vehicle.flight.parameter_info, [
            e.text for e in vehicle.flight.events if "had" in e.text
        ]
    simulation.start_plan()
    bench.until(lambda: vehicle.commands.armed, 90)
    bench.settle(vehicle.emergency_stop())
    bench.run(3)
    imu_s = watch_imu(simulation.vehicle.bridge)
    download, steps = begin(bench, path := tmp_path / "log", index=0)
    seconds = go_on(bench, steps)
    theirs = min((tmp_path / "vehicle").rglob(LOGS[firmware])).read_bytes()
    print(f"{len(theirs) / seconds:.0f} B/s, IMU {rate_and_gap(imu_s)}")
    assert path.read_bytes() == theirs and load(path).flights[0].parameters
    bench.up.frame_loss = bench.down.frame_loss = 0.0
    assert OtherStation(bench).read_log(listed(bench)[0].id, 50_000)[:50_000] == theirs[:50_000]
    rate_hz, gap_s = rate_and_gap(imu_s)
    assert rate_hz > 120 and gap_s < GAPS_S[firmware] and not download.is_growing
