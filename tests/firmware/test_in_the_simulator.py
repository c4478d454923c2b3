"""The simulator with real firmware in the loop, and the agent behind it."""

import json
import math

import pytest

from gcs.live import RequestState
from gcs.live.origin import OriginService
from gcs.logs import load
from onboard.cli import main
from onboard.common.sitl import SITLS
from onboard.geometry.globe import Origin
from onboard.samples import FlowSample
from tests.support.bench import Bench
from tests.support.rehearsals import (
    Behind,
    cruise,
    fly_until,
    from_station,
    hold,
    kill_agent,
    rehearsing,
    require,
)

pytestmark = [pytest.mark.parametrize("firmware", SITLS), pytest.mark.timeout(600)]


def vehicle_file(folder, firmware, more=""):
    (path := folder / "vehicle.toml").write_text(
        'links = ["udpout:127.0.0.1:9"]\nsystem = 4\n'
        "airframe = { mass_kg = 2.3, radius_m = 0.44, leg_height_m = 0.16 }\n"
        f'[controller]\nkind = "{firmware}"\nurl = "serial:/dev/absent:921600"\n{more}'
        "[sensors.mocap]\n"
    )
    return str(path)


def test_a_flight_leaves_the_usual_files_with_the_autopilots_messages(firmware, tmp_path, capsys):
    require(firmware)
    plan = 'plan=[{do="takeoff"},{do="goto",north_m=3,east_m=2},{do="land"}]'
    words = ["mocap", "--firmware", firmware, "--fast", "--json", "--record", "--set", plan]
    assert main(["sim", *words, "--out", str(tmp_path)]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["completed"] and not summary["armed"] and summary["recording"]
    assert math.dist(summary["final_position_m"][:2], (3, 2)) < 0.3
    (flight,) = load(tmp_path / "flight.tlog").flights
    assert flight.autopilot.value == SITLS[firmware].title
    assert len(flight.store.table("ATTITUDE").all_rows().t) > 10 * summary["duration_s"]
    assert main(["sim", *words, "--out", str(tmp_path), "--set", "NO_SUCH_GAIN=1"]) != 0
    assert "has a parameter NO_SUCH_GAIN" in capsys.readouterr().err


@pytest.mark.parametrize("set_by", ["configuration", "station", "another station"])
def test_an_origin_at_489_m_changes_no_height(firmware, set_by, tmp_path):
    place = Origin(47.3977, 8.5456, 489.4)
    origin = f"origin = {list(place)}\n" * (set_by == "configuration")
    with rehearsing(firmware, config=vehicle_file(tmp_path, firmware, origin)) as simulation:
        bench = Bench(Behind(simulation))
        vehicle = bench.ready()
        if set_by == "station":
            assert bench.settle(vehicle.service(OriginService).set(place)) is RequestState.CONFIRMED
        elif set_by == "another station":
            fields = {"latitude": 473_977_000, "longitude": 85_456_000, "altitude": 489_400}
            from_station(simulation, "SET_GPS_GLOBAL_ORIGIN", **fields)
        bench.run(6.0)
        assert vehicle.latest("LOCAL_POSITION_NED")["z"] == pytest.approx(-0.16, abs=0.05)
        for order in (vehicle.arm, lambda: vehicle.takeoff(1.2)):
            assert bench.settle(request := order()) is RequestState.CONFIRMED, request.detail
        bench.run(12.0)
        assert bench.settle(request := vehicle.go_to(3.0, 2.0, -1.5)) is RequestState.CONFIRMED, (
            request.detail
        )
        bench.until(
            lambda: math.dist(simulation.plant.truth.position_world_m, (3, 2, -1.5)) < 0.2, 15
        )
        assert bench.settle(request := vehicle.set_mode("AGENT HOLD")) is RequestState.CONFIRMED, (
            request.detail
        )


def test_the_route_lands_it_within_seconds_of_the_agents_death(firmware):
    with rehearsing(firmware) as simulation:
        cruise(simulation)
        hold(simulation)
        fall = kill_agent(simulation, has_route=True)
    assert fall.down_s < 4.0 and fall.drift_m < 1.0 and fall.touch_mps < 1.2


def test_the_autopilots_flow_sensor_reaches_the_agent(firmware, tmp_path):
    wired = "origin = [52, 0, 0]\n[sensors.flow]\n[sensors.range]\n"
    with rehearsing(firmware, config=vehicle_file(tmp_path, firmware, wired)) as simulation:
        cruise(simulation)
        before = simulation.agent.latest(FlowSample)
        fly_until(simulation, lambda: simulation.agent.latest(FlowSample) is not before, 0.3)
        truth, sample = simulation.plant.truth, simulation.agent.latest(FlowSample)
    over_the_floor_rps = truth.velocity_world_mps[0] / -truth.position_world_m[2]  # it heads north
    assert sample.flow_rps[0] == pytest.approx(
        -over_the_floor_rps - truth.rate_body_rps[1], abs=0.2
    )
