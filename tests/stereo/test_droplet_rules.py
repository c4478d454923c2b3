import math
from dataclasses import replace

import numpy as np
import pytest

from onboard.avoidance.droplet.baselines import LeftRight, balance
from onboard.avoidance.droplet.design import Design, DropletSettings
from onboard.avoidance.droplet.detection import Detection, Detector, ObstacleCounters
from onboard.avoidance.droplet.machine import DropletState
from onboard.avoidance.droplet.pilot import DropletPilot
from onboard.estimation.state import NavState
from onboard.geometry.camera import Camera, extrinsic_rotation
from onboard.geometry.droplet import View

FREE, BLANK = Detection(np.zeros(0)), Detection(np.zeros(0), is_blank=True)
BLOCKED, DEEP = Detection(np.full(20, 0.02)), Detection(np.full(20, 1.2))


def design(yaw_deg=10.38, **settings):
    turned = extrinsic_rotation(yaw_rad=math.radians(yaw_deg))
    camera = Camera.from_fov(128, 96, math.radians(60))
    camera = replace(camera, R_body_camera=turned, t_body_camera_m=-0.03 * turned[:, 0])
    return Design(DropletSettings(**settings), camera, 0.06)


class Frames:
    """Feeds detections to a pilot that flies on time alone."""

    def __init__(self, **settings):
        self.pilot = DropletPilot(
            design(**settings), 0.4, NavState(position_world_m=(0, 0, -1.5)), False
        )
        self.machine, self.t_s = self.pilot.machine, 0.0
        self.machine.faces_free_space = True

    def show(self, detection, count=1):
        for _ in range(count):
            self.t_s += 0.1
            self.command = self.pilot.update(detection, self.t_s, NavState(self.t_s), 0.1)
        return self.machine.state

    def until_turn(self, detection):
        return next(n for n in range(1, 100) if self.show(detection) is DropletState.TURN)


def test_the_papers_dimensions():
    shape = design().droplet
    found = (shape.turn_radius_m, shape.width_m, shape.length_m, shape.turn_point_m)
    assert found == pytest.approx((0.263, 1.405, 2.160, 1.433), abs=1e-3)
    assert (design().problems(10), design().mounting_advice()) == ([], None)
    half = math.radians(29)
    yaw = View(-half, half, 0.06).best_yaw_rad(0.5, 0.94)
    view = View(yaw - half, yaw + half, 0.06)
    assert view.fit(0.5, 0.94, 0.6).length_m == pytest.approx(2.93, abs=5e-3)
    assert view.least_margin_m(0.5, 0.28) == pytest.approx(0.199, abs=1e-3)


def test_the_mounting_decides_the_side_and_the_length():
    mirrored = design(-10.38).droplet
    assert (mirrored.turn_radius_m, mirrored.length_m) == pytest.approx((-0.263, 2.16), abs=1e-3)
    assert design(0).droplet.length_m > 2.6
    assert "10.4 deg" in design(0).mounting_advice()


def test_what_voids_the_guarantee():
    assert "margin" in design(margin_m=0.1).problems(10)[0]
    assert "too fast" in design().problems(4)[0]
    assert "can judge only" in design(margin_m=1.5).problems(10)[0]


def test_the_reference_map_has_the_droplets_length_and_height():
    detector, unit = Detector(design(vertical=True)), 110.85 * 0.06

    def detect(row, depth_m):
        disparity = np.ones((96, 128), np.float32)
        disparity[row, 62:68] = unit / depth_m
        detection = detector.detect(disparity)
        return len(detection.penetrations_m), detection.above, detection.below

    assert detect(48, 2.2) == (0, 0, 0)
    assert detect(48, 2.1) == (6, 0, 0)
    assert detect(20, 2.0) == (0, 6, 0)
    assert detect(80, 2.0) == (0, 0, 6)
    assert detect(80, 0.9) == (6, 0, 0)


def test_the_texture_rule():
    disparity = np.ones((96, 128), np.float32)
    disparity[:, :25] = np.nan
    assert Detector(design()).detect(disparity).is_blank
    assert not Detector(design(strips=2)).detect(disparity).is_blank
    assert not Detector(design(added_rules=False)).detect(disparity).is_blank


def test_counters_add_up_one_obstacle_but_not_noise():
    one, noise = ObstacleCounters(0.05, 7), ObstacleCounters(0.05, 7)
    places = [one.add(0.05 * n, np.full(3, 1.02 - 0.05 * n)) for n in range(3)]
    assert places == [math.inf, math.inf, pytest.approx(1.0)]
    rng = np.random.default_rng(1)
    assert all(math.isinf(noise.add(0.05 * n, rng.uniform(0, 1.4, 2))) for n in range(40))


@pytest.mark.parametrize("detection", [BLOCKED, BLANK])
@pytest.mark.parametrize("yaw_deg", [10.38, -10.38])
def test_it_turns_at_the_turn_point_until_two_frames_are_free(detection, yaw_deg):
    frames = Frames(yaw_deg=yaw_deg)
    assert frames.show(FREE, 20) is DropletState.CRUISE
    assert frames.until_turn(detection) == pytest.approx(23, abs=1)  # 2.6 s, less the lags
    frames.show(detection, 30)
    assert math.degrees(frames.command[1]) == pytest.approx(math.copysign(120, yaw_deg), abs=10)
    assert [frames.show(s) for s in (FREE, detection, FREE)] == [DropletState.TURN] * 3
    assert frames.show(FREE) is DropletState.CHECK
    assert frames.show(FREE, 11) is DropletState.CRUISE


def test_an_overlooked_obstacle_resumes_the_same_circle():
    frames = Frames()
    frames.show(FREE, 5)
    frames.until_turn(BLOCKED)
    centre = frames.machine.centre_m
    assert frames.show(FREE, 2) is DropletState.CHECK
    assert frames.until_turn(DEEP) <= 4
    assert frames.machine.centre_m == centre


def test_the_turn_is_dropped_if_the_obstacle_has_passed():
    frames = Frames()
    frames.show(FREE, 5)
    frames.show(BLOCKED, 5)
    assert {frames.show(FREE) for _ in range(40)} == {DropletState.CRUISE}


def test_a_blocked_start_is_searched_on_the_spot():
    frames = Frames()
    assert frames.show(DEEP, 3) is DropletState.SEARCH
    assert frames.command[0] == 0
    assert frames.show(BLANK) is DropletState.SEARCH
    assert frames.show(FREE, 2) is DropletState.CRUISE


@pytest.mark.parametrize(
    ("free_frames", "above", "below", "way"),
    [(30, 0, 20, 1), (30, 20, 0, -1), (30, 20, 20, 0), (3, 0, 20, 0)],
)
def test_it_changes_height_only_into_space_seen_free(free_frames, above, below, way):
    frames = Frames(vertical=True)
    frames.show(FREE, free_frames)
    frames.show(replace(BLOCKED, above=above, below=below), 4)
    change_m = frames.pilot.heights.target_m - 1.5
    assert np.sign(change_m) == way
    assert abs(change_m) <= 2.16 * 0.4 - 0.3


def test_the_baselines_turn_away():
    near_left = np.full((96, 128), 2.0)
    near_left[:, :30] = 6.0
    near_right, far = near_left[:, ::-1], np.full((96, 128), 2.0)
    assert balance(near_left, 0.2, 0.0) == -balance(near_right, 0.2, 0.0) > 0
    assert balance(np.full((4, 4), np.nan), 0.2, 0.18) == 0.18
    rule, maps = LeftRight(), (near_left, near_right, far, far, near_right)
    assert [rule.update(t, m, 4, 10, 2.5) for t, m in enumerate(maps)] == [1, 1, 1, 0, -1]
