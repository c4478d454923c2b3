"""The navigator flying the simulated quadrotor, and what the station sees of it."""

import json
import math

import numpy as np
import pytest
from scipy.spatial import KDTree

from gcs.views.navigation import ReceivedGrid, navigation_at, scan_at
from main import main
from onboard.cli import main as agent_main
from onboard.common.ros_map import FREE, OCCUPIED, read_ros_map
from onboard.control.commander import Mode
from onboard.sim.scenario import load_scenario
from onboard.sim.world import load_world
from tests.support.flying import Rehearsal
from tests.support.lidar_flights import among_walkers, fly

ROOM = "size = [7.0, 6.0, 3.0]\nstart = { north = 1.5, east = 1.5 }\n"


def hovering(tmp_path, world, *changes):
    (path := tmp_path / "world.toml").write_text(ROOM + world)
    return Rehearsal(f"world={json.dumps(str(path))}", *changes, scenario="lidar-nav").hover()


def test_it_leaves_a_dead_end_within_its_limits_and_its_grid_is_a_world_again(tmp_path):
    assert agent_main(["sim", "lidar-nav", "--fast", "--out", str(tmp_path)]) == 0
    assert json.loads((tmp_path / "summary.json").read_text())["completed"]
    truth = np.loadtxt(tmp_path / "truth.tum")[::20]  # each second
    assert math.dist(truth[-1, 1:3], (13.5, 3.0)) < 0.2
    assert np.hypot(*np.diff(truth[:, 1:3], axis=0).T).max() < 0.57  # gusts add to the 0.5 m/s
    assert (
        np.degrees(np.abs(np.diff(np.unwrap(2 * np.arctan2(truth[:, 6], truth[:, 7]))))).max()
        < 16.5
    )

    assert main(["grid", str(tmp_path / "flight.tlog"), "--out", str(tmp_path / "m.yaml")]) == 0
    cells, cell_m, corner_m = read_ros_map(tmp_path / "m.yaml")
    walls = KDTree((np.argwhere(cells == OCCUPIED) + 0.5) * cell_m + corner_m)
    assert walls.query([(9.0, 4.0), (7.0, 6.2), (4.5, 2.8)])[0].max() < 0.15
    assert cells[tuple(((np.array([3.0, 4.0]) - corner_m) / cell_m).astype(int))] == FREE
    world = load_world(tmp_path / "m.yaml")
    assert world.clearance_m((9.0 - corner_m[0], 4.0 - corner_m[1], -1.0), 0.2) == 0


def test_a_barn_world(shared_data):
    world = str(shared_data("sensors/barn/world_282.toml"))
    simulation, arrived, _, _ = fly(load_scenario("lidar-nav", 3, world), 240)
    assert arrived and simulation.min_clearance_m > 0.1


def test_it_gives_way_to_walkers():
    simulation, arrived, _, _ = fly(among_walkers(1), 120)
    assert arrived and simulation.contact is None
    assert simulation.summary()["stages"]["lidar_nav"]["steps"]["giving_way"] > 0


@pytest.mark.parametrize(
    ("goal", "cause"), [((5.5, 1.5), "no way leads there"), ((3.4, 1.5), "too near an obstacle")]
)
def test_an_unreachable_goal_ends_in_a_hover_and_a_message(tmp_path, goal, cause):
    wall = "box = [{ north = [3.5, 3.7], east = [0.0, 6.0] }]"
    flight = hovering(
        tmp_path, wall, "FENCE_ENABLE=1", "FENCE_SOUTH=0", "FENCE_NORTH=7", "FENCE_WEST=0"
    )
    flight.do(flight.vehicle.go_to(*goal, -1.0))
    flight.until(lambda: flight.commander.mode is Mode.HOLD)
    assert cause in flight.notices[-1] and flight.simulation.min_clearance_m > 0.1


def test_it_looks_before_it_flies_backward_and_the_station_sees_it_all(tmp_path):
    flight = hovering(
        tmp_path, "pole = [{ north = 3.0, east = 3.0, radius = 0.2 }]", "radio.loss=0.1"
    )
    seen = flight.vehicle.flight
    flight.do(flight.vehicle.go_to(0.8, 1.5, -1.0))
    flight.run(3.0)
    assert math.dist(flight.truth.position_world_m[:2], (1.5, 1.5)) < 0.15
    assert navigation_at(seen, flight.simulation.t_s).words == "Turning to look"
    turned_s = flight.simulation.t_s

    flight.do(flight.vehicle.go_to(4.5, 4.5, -1.0))
    flight.until(lambda: "safety" in navigation_at(seen, flight.simulation.t_s).words)
    shown, scan_m = navigation_at(seen, flight.simulation.t_s), scan_at(seen, flight.simulation.t_s)
    assert shown.goal_m[0] == pytest.approx((4.5, 4.5)) and len(shown.route_m) > 2
    assert math.dist(shown.trajectory_m[0], flight.truth.position_world_m[:2]) < 0.3
    world = flight.simulation.scenario.world
    assert np.median([abs(world.clearance_m(tuple(point_m), 0.0)) for point_m in scan_m]) < 0.08
    flight.until(lambda: flight.commander.mode is Mode.HOLD)
    assert flight.simulation.min_clearance_m > 0.1

    grid = ReceivedGrid(seen)
    assert grid.update(math.inf) and not grid.update(math.inf)
    at_end = np.count_nonzero(grid.as_map().cells)
    assert grid.update(turned_s) and np.count_nonzero(grid.as_map().cells) < 0.9 * at_end


@pytest.mark.parametrize(
    ("sensor", "words"),
    [("lidar", "Guidance is stale: stopping"), ("mocap", "Position lost: landing")],
)
def test_stale_scans_or_a_lost_pose_stop_it(tmp_path, sensor, words):
    flight = hovering(tmp_path, "", f"sensors.{sensor}.outages_s=[[12, 16]]")
    flight.do(flight.vehicle.go_to(6.0, 1.5, -1.0))
    flight.until(lambda: flight.simulation.t_s > 12)
    assert flight.truth.velocity_world_mps[0] > 0.3
    north_m = flight.truth.position_world_m[0]
    flight.run(3.0)
    assert words in flight.notices and flight.truth.position_world_m[0] < north_m + 1.0
    if sensor == "lidar":
        assert math.hypot(*flight.truth.velocity_world_mps) < 0.1
        flight.until(lambda: flight.truth.position_world_m[0] > 5.8)  # scans are back


def test_a_blind_lidar_will_not_arm():
    flight = Rehearsal("sensors.lidar.missing_returns=0.9", scenario="lidar-nav")
    flight.run(3.0)
    assert flight.commander.arming_problem() == "no scans from the lidar"
