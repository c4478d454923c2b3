"""Closed loop, on the vehicle's own estimate. The long flights are in benchmarks/."""

import numpy as np
import pytest

from onboard.common.errors import MavdeckError
from onboard.sim.scenario import load_scenario
from onboard.sim.simulation import Simulation


@pytest.fixture
def fly(tmp_path):
    """Gives the summary, with the true path and the notices' texts added."""

    def run(name, *changes, world=None, seconds=60):
        if world:
            (tmp_path / "world.toml").write_text(world)
        scenario = load_scenario(name, 1, world and str(tmp_path / "world.toml"), changes)
        simulation, path = Simulation(scenario), []
        simulation.start_plan()
        while simulation.t_s < seconds and not simulation.is_over:
            simulation.step()
            path.append(simulation.plant.truth.position_world_m)
        summary = simulation.summary()
        said = " | ".join(notice["text"] for notice in summary["notices"])
        return summary | {"path": np.array(path), "said": said}

    return run


def room(north, east, start_east, more=""):
    return f"size = [{north}, {east}, 2.6]\nstart = {{ north = 1, east = {start_east} }}\n{more}"


@pytest.mark.parametrize(
    ("change", "limit_m"),
    [("sensors.flow.count=5", 0.2), ("stages.flow-direction.form=paper", 0.5)],
)
def test_hover_oscillates_in_place(fly, change, limit_m):
    flight = fly("flow-hover", change, seconds=13)
    last = flight["path"][-1000:]
    assert flight["drift_m"] < limit_m and not flight["contact"]
    assert np.ptp(last[:, 2]) == pytest.approx(0.4, abs=0.1)
    assert np.abs(last - flight["path"][0])[:, :2].max() < limit_m + 0.1


def test_hover_moves_away_from_a_wall(fly):
    flight = fly("flow-hover", "HOVER_KEEP=0.9", world=room(5, 5, 0.3), seconds=14)
    assert flight["path"][-1, 1] > 0.45
    assert "moving away" in flight["said"]


def test_hover_lands_when_the_flow_stops_and_will_not_arm_without_it(fly):
    flight = fly("flow-hover", "sensors.flow.outages_s=[[8, 99]]", seconds=25)
    assert "no flow is seen" in flight["said"] and "Landed" in flight["said"]
    assert not flight["contact"]
    assert not fly("flow-hover", "sensors.flow.dropouts=1", seconds=5)["armed"]


def test_a_stage_names_the_sensor_that_it_lacks():
    with pytest.raises(MavdeckError, match="needs flow sensors or a camera"):
        Simulation(load_scenario("flow-hover", changes=["sensors.flow.enabled=false"]))


def test_corridor_speeds_up_where_wide_and_slows_where_narrow(fly):
    step = "goal = { north = 9, east = 1.5 }\n[[box]]\nnorth = [6, 11]\neast = [0, 1]"
    flight = fly("corridor", world=room(11, 2, 0.6, step))
    assert flight["completed"] and flight["min_clearance_m"] > 0.1
    assert flight["wide_top_speed_mps"] > 2.2
    assert flight["narrow_median_speed_mps"] == pytest.approx(1.0, abs=0.15)
    assert flight["goal_miss_m"] < 0.4
    assert flight["stages"]["closed-form"]["share_of_time"]["constant_velocity"] > 0


def test_corridor_stops_at_a_dead_end(fly):
    wall = "goal = { north = 9, east = 1 }\n[[box]]\nnorth = [5, 6]\neast = [0, 2]"
    flight = fly("corridor", world=room(11, 2, 1, wall), seconds=15)
    assert "blocked" in flight["said"] and flight["min_clearance_m"] > 0.15


def test_corridor_lands_when_the_lights_go_out(fly):
    world = room(20, 2, 1, "goal = { north = 19, east = 1 }")
    flight = fly("corridor", "sensors.camera.dark_s=[[7, 99]]", world=world, seconds=10)
    assert "no flow is seen" in flight["said"] and not flight["contact"]


def test_balancing_turns_from_the_nearer_wall(fly):
    flight = fly("flow-balance", "BAL_SPEED=1", world=room(12, 3, 0.6), seconds=11)
    assert flight["path"][-1, 1] > 1.0 and not flight["contact"]


def test_a_frontal_wall_defeats_balancing_without_the_brake(fly):
    world = room(3.5, 8, 4)
    assert fly("flow-balance", "BAL_CONTACT=0", world=world, seconds=12)["contact"]
    flight = fly("flow-balance", world=world, seconds=10)
    assert "braking" in flight["said"] and flight["min_clearance_m"] > 0.3
