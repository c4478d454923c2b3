import math
from dataclasses import replace

import cv2
import numpy as np
import pytest

from onboard.geometry import rotations as rot
from onboard.geometry.camera import Camera, extrinsic_rotation
from onboard.sim.plants import Truth
from onboard.sim.render import Renderer, Shot
from onboard.sim.scenario import load_scenario
from onboard.sim.simulation import Simulation
from onboard.sim.walker import Walker
from onboard.sim.world import Pole, SolidBox, Start, World

SIZE, START = (6.0, 6.0, 3.0), Start(1, 3)
ROOM = World(SIZE, START, pole=[Pole(4, 3.6, 0.2)], box=[SolidBox((3, 4), (1, 2), top=1.0)])
PINHOLE = Camera.from_fov(200, 150, 1.2)
FISHEYE = replace(
    Camera.from_fov(200, 150, 3.3, "equidistant"), R_body_camera=extrinsic_rotation(0, -0.3)
)
BARREL = replace(PINHOLE, distortion=(-0.2, 0.05, 0, 0), t_body_camera_m=(0.1, 0.05, 0))
HERE, LEVEL, TILTED = (1.5, 3.0, -1.5), rot.IDENTITY, rot.from_euler(0.2, -0.1, 0.1)


def in_world(camera, position, q, pixels, ranges):
    body = camera.unproject(pixels) * ranges[:, None] @ camera.R_body_camera.T
    return (body + camera.t_body_camera_m) @ np.array(rot.to_matrix(q)).T + position


@pytest.mark.parametrize("camera", [PINHOLE, FISHEYE, BARREL])
def test_each_ray_ends_on_the_first_surface_among_many(camera):
    rng = np.random.default_rng(0)
    poles = [Pole(*rng.uniform((2.5, 0), (6, 6)), 0.06, top=rng.uniform(1, 4)) for _ in range(60)]
    world = World(SIZE, START, pole=poles, box=ROOM.box)
    pixels = rng.integers((0, 0), (200, 150), (80, 2))
    ranges = Renderer(world, camera).ranges_m(HERE, TILTED)[pixels[:, 1], pixels[:, 0]]

    def clearances(share):
        points = in_world(camera, HERE, TILTED, pixels, share * ranges)
        return np.array([min(world.clearance_m(tuple(p), 0.0), -p[2]) for p in points])

    assert np.abs(clearances(1.0)).max() < 2e-3
    assert min(clearances(share).min() for share in np.linspace(0.1, 0.98, 12)) > 0


@pytest.mark.parametrize("camera", [PINHOLE, FISHEYE])
def test_a_real_tracker_follows_the_texture(camera):
    renderer, there = Renderer(ROOM, camera), (1.55, 3.03, -1.52)
    first, second = renderer.render(HERE, LEVEL), renderer.render(there, LEVEL)
    corners = cv2.goodFeaturesToTrack(first, 200, 0.02, 6).reshape(-1, 2)
    tracked = cv2.calcOpticalFlowPyrLK(first, second, corners, None, winSize=(11, 11))[0]
    ranges = renderer.ranges_m(HERE, LEVEL)[corners[:, 1].astype(int), corners[:, 0].astype(int)]
    points = in_world(camera, HERE, LEVEL, corners, ranges)
    errors = tracked - camera.project((points - there) @ camera.R_body_camera)
    assert len(corners) == 200
    assert np.median(np.linalg.norm(errors, axis=1)) < 0.12


def test_the_seed_chooses_the_texture():
    def image(seed):
        return Renderer(World(SIZE, START, texture_seed=seed), PINHOLE).render(HERE, LEVEL).ravel()

    assert (image(1) == image(1)).all()
    assert abs(np.corrcoef(image(1), image(2))[0, 1]) < 0.3


def test_a_blank_wall_shows_only_noise_and_exposure():
    renderer = Renderer(World(SIZE, START, blank=["north"]), PINHOLE)
    near = (5.0, 3.0, -1.5)
    clean = renderer.render(near, LEVEL)
    noisy = renderer.render(near, LEVEL, Shot(gain=0.5, noise_grey=3))
    assert clean.std() == 0
    assert (noisy.mean(), noisy.std()) == pytest.approx((clean.mean() / 2, 3), abs=0.5)
    assert renderer.render(near, rot.from_euler(0, 0, math.pi)).std() > 15


def test_blur_is_the_mean_over_the_exposure():
    renderer = Renderer(ROOM, PINHOLE)
    views = [renderer.render(HERE, rot.from_euler(0, 0, a)) for a in np.linspace(-0.02, 0.02, 15)]
    blurred = renderer.render(HERE, LEVEL, Shot(exposure_s=0.02, rate_body_rps=(0, 0, 2.0)))
    mean = np.mean(views, axis=0)
    assert np.abs(blurred - mean).mean() < 0.3 * np.abs(views[7] - mean).mean()


def test_walkers_move():
    renderer = Renderer(World(SIZE, START, walker=[Walker([(3, 3), (5, 3)])]), PINHOLE)
    renderer.move_walkers(2.0)
    assert renderer.ranges_m(HERE, LEVEL)[75, 100] == pytest.approx(2.25, abs=0.01)


def test_the_camera_sensor_changes_its_exposure_and_goes_dark():
    camera = "sensors.camera={width=32, height=32, exposure_stops=1, dark_s=[[19, 20]]}"
    sensor = Simulation(load_scenario("mocap", changes=[camera])).sensors.sensors[-1]
    means = [sensor.measure(Truth(t / 20, HERE, LEVEL))[0].grey.mean() for t in range(400)]
    assert max(means) > 1.5 * min(means[:380])
    assert means[-1] < 3
    assert sensor.calibration().width == 32
