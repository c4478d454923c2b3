import json
import math

import numpy as np
import pytest

from onboard.cli import main
from onboard.control.commander import Mode
from onboard.sim.scenario import load_scenario
from onboard.sim.simulation import Simulation

EMPTY = "world.long_poles=0"


def fly(seconds, *changes, scenario="droplet", seed=1, world=None):
    simulation = Simulation(load_scenario(scenario, seed, world, changes))
    simulation.run(seconds)
    assert simulation.has_flown
    return simulation


def world_file(tmp_path, size, more=""):
    path = tmp_path / "world.toml"
    path.write_text(f"size = {size}\nstart = {{ north = 2.0, east = 2.0 }}\n{more}")
    return str(path)


def test_the_command_flies_a_world_file_and_lands(tmp_path):
    world = world_file(tmp_path, [6, 6, 3], "[[pole]]\nnorth = 4.8\neast = 2.0\nradius = 0.2")
    plan = 'plan=[{do="takeoff", height_m=1.5}, {do="auto", seconds=30}, {do="land"}]'
    words = ["--fast", "--world", world, "--set", plan, "--out", str(tmp_path)]
    assert main(["sim", "droplet", *words]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    north, east, down = np.loadtxt(tmp_path / "truth.tum")[:, 1:4].T
    assert summary["completed"]
    assert summary["stages"]["avoider"]["turns"] >= 3
    assert summary["mean_speed_mps"] == pytest.approx(0.55, abs=0.04)
    assert np.hypot(north - 4.8, east - 2).min() > 0.2 + 0.14 + 0.15
    assert down[-1] == pytest.approx(-0.05)


def test_only_the_added_rules_see_white_walls():
    assert fly(40, EMPTY, "world.white_walls=4").contact is None
    assert fly(40, EMPTY, "world.white_walls=4", "DROP_RULES=0").contact


def test_tracking_holds_the_circle_in_a_draft(tmp_path):
    world = world_file(tmp_path, [4.4, 4, 3], 'blank = ["north", "south", "east", "west"]')
    draft = "wind.draft_mps=[-0.08, 0, 0]"
    assert fly(60, draft, world=world).contact
    tracked = fly(40, draft, "sensors.mocap.rate_hz=20", world=world)
    assert tracked.contact is None
    assert math.dist(tracked.plant.truth.position_world_m[:2], (3.43, 2.26)) < 0.55


@pytest.mark.parametrize(("span", "way"), [("top = 1.4", "climbs"), ("bottom = 1.5", "descents")])
def test_it_passes_over_and_under(tmp_path, span, way):
    world = world_file(
        tmp_path, [12, 4.5, 3], f"[[box]]\nnorth = [6, 6.3]\neast = [0, 4.5]\n{span}"
    )
    simulation = fly(18, "DROP_VERTICAL=1", world=world)
    assert simulation.contact is None
    assert simulation.plant.truth.position_world_m[0] > 7
    assert simulation.summary()["stages"]["avoider"][way] == 1


def test_it_flies_the_quadrotor_and_turns_left():
    simulation = fly(35, "sensors.stereo.yaw_deg=-14", scenario="droplet-quadrotor", seed=2)
    assert simulation.min_clearance_m > 0.25
    assert simulation.summary()["stages"]["avoider"]["turns"] >= 1


@pytest.mark.parametrize("kind", ["balancing", "left-right"])
def test_the_baselines_fly_an_empty_room(tmp_path, kind):
    changes = (f"stages.avoider.kind={kind}", "sensors.stereo.yaw_deg=0")
    simulation = fly(25, *changes, world=world_file(tmp_path, [6, 6, 3]))
    assert simulation.contact is None
    assert simulation.summary()["coverage_pct"] > 15


def test_unsafe_settings_keep_it_on_the_ground(capsys):
    assert main(["sim", "droplet", "--fast", "--set", "DROP_MARGIN=0.05"]) == 1
    assert "margin of 0.05 m is under the least" in capsys.readouterr().err
    assert main(["sim", "droplet", "--fast", "--set", "sensors.stereo.rate_hz=4"]) == 1
    assert "too fast a turn for 4 frames" in capsys.readouterr().err
    notices = fly(4, "DROP_MARGIN=0.05", "DROP_UNSAFE=1").agent.notices
    assert any("unsafe" in text for _, text in notices)


def test_it_stops_without_images_and_starts_afresh():
    simulation = fly(10, "sensors.stereo.outages_s=[[8, 11]]")
    assert math.hypot(*simulation.plant.truth.velocity_world_mps[:2]) < 0.1
    while simulation.t_s < 25:
        simulation.step()
    assert (simulation.contact, simulation.agent.commander.mode) == (None, Mode.AUTO)
    assert math.hypot(*simulation.plant.truth.velocity_world_mps[:2]) > 0.4


def test_it_does_not_set_off_toward_a_white_wall_later_in_a_flight(tmp_path):
    steps = '{do="takeoff", height_m=1.5}, {do="goto", north_m=5.2, east_m=2}, {do="auto"}'
    world = world_file(tmp_path, [6, 6, 3], 'blank = ["north"]')
    simulation = fly(30, f"plan=[{steps}]", world=world)
    assert (simulation.contact, simulation.agent.commander.mode) == (None, Mode.AUTO)


def test_it_gives_up_in_a_room_too_small(tmp_path):
    simulation = fly(
        25, world=world_file(tmp_path, [2.6, 2.6, 3], "[[pole]]\nnorth=1\neast=1\nradius=0.2")
    )
    assert simulation.contact is None
    assert any("no direction is free" in text for _, text in simulation.agent.notices)
