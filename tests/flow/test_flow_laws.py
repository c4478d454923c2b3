import math

import numpy as np
import pytest

from onboard.avoidance.corridor import (
    Cruise,
    RecentPoints,
    distance_ahead_m,
    free_way,
    lateral_error,
)
from onboard.avoidance.flow_balance import imbalance, looming_per_s
from onboard.vision.dynamic_roi import AHEAD, LEFT, RIGHT, DynamicRoi, offset_rad


def wall(start, end):
    return np.linspace(start, end, round(math.dist(start, end) / 0.1) + 1)


WIDE = np.vstack([wall((-0.5, -1), (2, -1)), wall((-0.5, 1), (4, 1))])
STEP = np.vstack([WIDE, wall((2, -1), (2, 0.2)), wall((2, 0.2), (4, 0.2))])


@pytest.mark.parametrize(
    ("left", "right", "error"),
    [(0.7, 0.3, 0.4), (3, 0.6, 0.4), (0.6, 3, -0.4), (1.2, 1.5, 0), (math.inf, math.inf, 0)],
)
def test_the_four_cases_of_the_lateral_error(left, right, error):
    assert lateral_error(left, right, 1.0) == pytest.approx(error)


def test_cruise_settles_at_the_papers_speeds_even_from_rest():
    cruise, speed_mps = Cruise(2.44, 0.61, 0.8, 2.0, 3.15), 0.0
    for clearance_m, expected_mps in ((1.0, 2.44), (0.5, 1.0)):
        for _ in range(200):
            speed_mps += 0.05 * cruise.accel_mps2(speed_mps, clearance_m)
        assert speed_mps == pytest.approx(expected_mps, abs=0.02)


def test_a_step_that_reaches_across_the_course_counts_as_one_side():
    near, far = free_way(STEP, 0.2, 1.0), free_way(STEP, 0.2, 3.0)
    assert (near.left_m, near.right_m) == pytest.approx((1, 1))
    assert (far.left_m, far.right_m) == pytest.approx((-0.2, 1), abs=0.01)
    assert distance_ahead_m(STEP, 0.25) == pytest.approx(2)


def test_the_way_ends_at_a_wall_and_is_open_where_nothing_is_seen():
    way = free_way(np.vstack([WIDE, wall((2, -1), (2, 1))]), 0.2, 3.0)
    assert (way.left_m, way.right_m, way.reach_m) == pytest.approx((1, 1, 1.95))
    way = free_way(np.empty((0, 2)), 0.2, 3.0)
    assert way.left_m == way.right_m == math.inf


def test_the_map_drops_strays_the_floor_and_what_is_old():
    cluster = np.array([(2, 1, -1.0), (2.1, 1, -1.2), (2, 1, -0.8)])
    points, local = np.vstack([cluster, (1, 0, -1), cluster * (1, -1, 0)]), RecentPoints()
    for _ in range(3):
        local.add(0.1, np.arange(7), points)
    assert local.obstacles(-0.8).tolist() == cluster[:, :2].tolist()
    local.add(3.0, np.empty(0, int), np.empty((0, 3)))
    assert not len(local.obstacles(-0.8))


def test_the_regions_turn_forward_and_flatten_with_speed():
    assert offset_rad(0.5, 0.61, 2.44) == 0
    assert math.degrees(offset_rad(2.44, 0.61, 2.44)) == pytest.approx(30 * (1 - math.exp(-4)))
    aside, up = np.radians([(-30, 30, 110, 0, 60), (0, 0, 0, 0, 40)])
    rays = np.transpose([np.cos(up) * np.cos(aside), np.cos(up) * np.sin(aside), -np.sin(up)])
    slow, fast = (DynamicRoi(np.eye(3), offset_rad(v, 0.61, 2.44)) for v in (0, 2.44))
    assert slow.region_of(rays).tolist() == [AHEAD, AHEAD, RIGHT, AHEAD, RIGHT]
    assert fast.region_of(rays).tolist() == [LEFT, RIGHT, -1, AHEAD, -1]


def flow_of(points, velocity):
    distances = np.linalg.norm(points, axis=1, keepdims=True)
    rays = points / distances
    return rays, (rays * (rays @ velocity)[:, None] - velocity) / distances


def test_the_yaw_law_turns_from_the_nearer_wall_however_many_corners_it_has():
    def side(right_m, count):
        along = np.linspace(2, 4, count) * abs(right_m)
        return np.transpose([along, np.full(count, right_m), np.zeros(count)])

    points = np.vstack([side(-0.5, 8), side(1.5, 60)])
    assert imbalance(*flow_of(points, np.array((1.0, 0, 0)))) == pytest.approx(0.5, abs=0.03)


def test_a_frontal_wall_balances_but_looms():
    across = np.mgrid[-1:1:12j, -1:1:12j].reshape(2, -1).T
    points = np.column_stack([np.full(len(across), 2.0), across])
    assert imbalance(*flow_of(points, np.array((0.5, 0, 0)))) == pytest.approx(0, abs=1e-9)
    assert 1 / looming_per_s(*flow_of(points, np.array((0.5, 0.3, 0)))) == pytest.approx(4)
    assert math.isnan(looming_per_s(*flow_of(points[:3], np.array((0.5, 0, 0)))))
