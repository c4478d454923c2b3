"""The lidar, the grid, the generators and Nearness Diagram, each by itself."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest

from onboard.avoidance.lidar import nearness
from onboard.avoidance.lidar.generators import DESIGNS, STEP_M, TrajectoryGenerator
from onboard.avoidance.lidar.nearness import NdSituation
from onboard.avoidance.lidar.reactive import Action, Limits, ReactiveNavigator, Surroundings
from onboard.geometry import rotations as rot
from onboard.mapping.occupancy_grid import OccupancyGrid
from onboard.mapping.sweep import flatten, is_readable
from onboard.samples import ScanSample
from onboard.sim.plants import Truth
from onboard.sim.sensors import SensorSetup
from onboard.sim.sensors.lidar import Lidar, LidarConfig
from onboard.sim.world import Pole, SolidBox, Start, World
from tests.support import carmen

RADIUS_M = 0.585
FRONT = 340  # the beam along the nose
ROOM = World(
    (20.0, 8.0, 3.0),
    Start(2.0, 4.0),
    pole=[Pole(2.0, 6.0, 0.25)],
    box=[SolidBox((5.0, 6.0), (3.0, 5.0)), SolidBox((1.0, 3.0), (2.0, 3.0), top=0.9)],
)


def scan_of(position_m, q=rot.IDENTITY, **options):
    lidar = Lidar(SensorSetup("lidar", ROOM, 200, random.Random(0)), LidarConfig(**options))
    return lidar.measure(Truth(0.0, position_m, q))[0]


def test_the_lidar_has_the_hokuyos_field_range_noise_and_gaps():
    exact = scan_of((2.0, 4.0, -1.2), noise_m=0, missing_returns=0)
    assert len(exact.ranges_m) * math.degrees(exact.step_rad) == pytest.approx(240, abs=0.5)
    assert exact.ranges_m[[FRONT, FRONT + 256]] == pytest.approx((3.0, 1.75))  # box, pole
    assert exact.ranges_m[FRONT - 250] == math.inf  # over the bench, and the wall is too far
    noisy = scan_of((2.0, 4.0, -1.2)).ranges_m
    near_box = slice(FRONT - 45, FRONT + 45)
    assert np.nanstd(noisy[near_box] - exact.ranges_m[near_box]) == pytest.approx(0.03, rel=0.3)
    assert 0.005 < np.isnan(noisy).mean() < 0.1


def test_a_tilted_lidar_sees_the_floor_and_the_grid_does_not_take_it_for_a_wall():
    position_m, q = (10.0, 4.0, -0.5), rot.from_euler(0.0, math.radians(-15), 0.0)
    scan = scan_of(position_m, q, noise_m=0, missing_returns=0)
    assert scan.ranges_m[FRONT] == pytest.approx(0.5 / math.sin(math.radians(15)), abs=0.002)
    sweep = flatten(scan, position_m, q)
    assert np.all(np.abs(sweep.hits_m[:, 1] - 4.0) > 3.9)  # only the side walls
    assert sweep.ends_m[np.abs(sweep.ends_m[:, 1] - 4.0) < 0.1, 0].max() < 11.4


def test_the_grid_keeps_walls_clears_what_has_left_and_follows_a_jump():
    def add(range_m):
        scan = ScanSample(0.0, -0.3, 0.006, np.full(100, range_m), 4.0)
        grid.add(flatten(scan, (0.0, 0.0, -1.0), rot.IDENTITY), 0.44)

    def at(north_m, east_m):
        return np.sign(grid.log_odds[tuple(grid.cell_of(np.array([north_m, east_m])))])

    grid = OccupancyGrid()
    add(math.nan)
    assert (at(1.0, 0.0), at(0.2, 0.0)) == (0, -1)  # a missing return shows nothing
    add(2.02)
    assert (at(1.0, 0.0), at(2.02, 0.0), at(2.5, 0.0), at(-1.0, 0.0)) == (-1, 1, 0, 0)
    for _ in range(3):
        add(3.02)
    assert (at(2.02, 0.0), at(3.02, 0.0)) == (-1, 1)
    grid.move(np.zeros(2), np.array([1.0, 0.0]), math.pi / 2)
    assert (at(0.98, 3.02), at(1.0, 1.5), at(3.02, 0.0)) == (1, -1, 0)
    assert len(grid.around(np.array([1.0, 1.0]), 1.0)[1])
    grid.expire_free_space()
    assert not len(grid.around(np.array([1.0, 1.0]), 1.0)[1])  # nothing counts as seen
    grid.add(
        flatten(ScanSample(0.0, 0.0, 0.1, np.ones(3), 4.0), (9e3, 9e3, -1), rot.IDENTITY), 0.44
    )
    assert grid.log_odds.size < 100_000  # a pose that runs away does not take all memory


@pytest.mark.parametrize("name", DESIGNS)
def test_collision_tables_agree_with_geometry_and_never_promise_more(name):
    generator, chance = TrajectoryGenerator(name, RADIUS_M), np.random.default_rng(1)
    steps_m = np.linalg.norm(np.diff(generator.paths_m, axis=1), axis=2)
    assert steps_m == pytest.approx(STEP_M, rel=0.05)

    def free_m(points_m, radius_m):
        room_m = np.linalg.norm(generator.paths_m[:, :, None] - points_m, axis=3).min(axis=2)
        return np.maximum(np.cumprod(room_m >= radius_m, axis=1).sum(axis=1) - 1, 0) * STEP_M

    for _ in range(10):
        points_m = chance.uniform(-3, 3, (6, 2))
        points_m = points_m[np.hypot(*points_m.T) > 0.7]
        table_m = generator.free_m(points_m)
        assert np.all(free_m(points_m, RADIUS_M + 0.03) <= table_m)
        assert np.all(table_m <= free_m(points_m, RADIUS_M))
    assert generator.nearest(generator.paths_m[80, 60]) == (80, pytest.approx(60 * STEP_M))
    behind, ahead = (generator.free_m(np.array([[x, 0.0]]))[60] for x in (-0.5, 0.5))
    assert (behind, ahead) == (2.5, 0.0)  # it may leave what is inside the margin


@pytest.mark.parametrize(
    ("obstacles", "situation", "sectors"),
    [
        ({}, NdSituation.HSGR, (60, 60)),
        ({(50, 66): 1.0}, NdSituation.HSWR, (67, 80)),
        ({(0, 66): 1.0, (77, 121): 1.0}, NdSituation.HSNR, (71, 71)),
        ({(20, 45): 0.1}, NdSituation.LS1, (62, 80)),
        ({(0, 56): 0.1, (80, 121): 0.2}, NdSituation.LS2, (61, 68)),
    ],
)
def test_the_five_situations(obstacles, situation, sectors):
    free_m = np.full(121, 2.5)
    for (first, end), distance_m in obstacles.items():
        free_m[first:end] = distance_m
    choice = nearness.choose(free_m, free_m, 60, 2.0)
    assert choice.situation is situation and sectors[0] <= choice.sector <= sectors[1]


def test_the_generator_is_chosen_by_the_scene_and_keeps_to_the_limits():
    reactive, chance, used = ReactiveNavigator(RADIUS_M), np.random.default_rng(2), set()
    nothing, limits = np.zeros((0, 2)), Limits(0.3, 0.4)
    for _ in range(300):
        around = Surroundings(chance.uniform(-3, 3, (8, 2)), nothing)
        motion = reactive.step(around, chance.uniform(-3, 3, 2), False, limits)
        used.add(motion.generator)
        assert math.hypot(*motion.velocity_mps) < 0.3001 and abs(motion.turn_rps) < 0.4001
    assert used >= set(DESIGNS)
    unseen_m = np.column_stack([np.linspace(-3, 3, 200), np.full(200, 0.6)])
    motion = reactive.step(Surroundings(nothing, unseen_m), np.array([0.0, 2.0]), False, limits)
    assert motion.action is Action.LOOKING and motion.turn_rps > 0 and not motion.velocity_mps.any()


def test_on_real_scans_the_grid_has_the_walls_and_no_trajectory_crosses_one(shared_data):
    scans = list(carmen.read_scans(shared_data("sensors/carmen/intel-corrected.log.gz")))
    navigator, rooms_m, _, hits_m = carmen.replay(scans[:250])
    assert len(rooms_m) > 200 and carmen.crossings(rooms_m) == 0
    assert carmen.share_on_walls(navigator.grid, hits_m) > 0.85


@pytest.mark.parametrize("field", ["t_s", "first_bearing_rad", "step_rad", "max_range_m"])
@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_a_scan_whose_geometry_is_no_number_is_not_readable(field, value):
    scan = ScanSample(1.0, -2.0, 0.01, np.array([1.0, np.nan, np.inf]), 4.0)
    assert is_readable(scan) and not is_readable(replace(scan, **{field: value}))
