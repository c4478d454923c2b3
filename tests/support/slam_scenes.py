"""A camera and an IMU carried along known paths through a rendered room."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from onboard.agent.stage import Notice
from onboard.estimation.imu_noise import ImuNoise
from onboard.estimation.state import PoseFix
from onboard.geometry.camera import Camera
from onboard.replay.datasets.dataset import Dataset, SampleStream
from onboard.replay.player import Replay
from onboard.samples import ImageSample, ImuSample
from onboard.sim.render import Renderer, Shot
from onboard.sim.world import Pole, SolidBox, Start, World

CAMERA = replace(
    Camera.from_fov(320, 208, 1.45), distortion=(-0.2, 0.04, 0, 0), t_body_camera_m=(0.1, 0.02, 0)
)
FISHEYE = Camera.from_fov(320, 240, 2.4, "equidistant")
WORLD = World(
    (6.0, 6.0, 3.0),
    Start(1, 1),
    pole=[Pole(4.6, 2.4, 0.2)],
    box=[SolidBox((5, 6), (3.3, 4.3), top=1.5)],
)
HOME = np.array((3.0, 3.0, -1.2))


def eased(t):
    """Zero for the first second, and then the time, without a jolt."""
    t = np.maximum(t - 1.0, 0.0)
    return t - np.tanh(2 * t) / 2


def moving(t):
    place = np.sin(np.outer(t, (1.5, 1.9, 2.3))) * (0.4, 0.5, 0.15)
    return place, np.sin(np.outer(t, (1.7, 1.3, 0.9))) * (0.08, 0.08, 0.2)


def taking_off(t):
    return moving(eased(t))


def still(t):
    return moving(0 * t)


def turning(t):
    return still(t)[0], 3 * moving(t)[1]


def circling(t):
    """Once round in 9 s, looking outwards."""
    angle = 0.75 * eased(t)
    place = np.column_stack([np.cos(angle) - 1, np.sin(angle), 0.15 * np.sin(3 * angle)])
    return 0.7 * place, np.column_stack([0 * t, 0 * t, angle])


def poses(path, t):
    place, euler = path(np.atleast_1d(t))
    return HOME + place, Rotation.from_euler("xyz", euler)


@cache
def renderer(camera):
    return Renderer(WORLD, camera)


@cache
def recording(path, seconds, camera=CAMERA):
    """With biases, noise, vibration, and an exposure that steps by a stop twice a second."""
    rng, t, h = np.random.default_rng(1), np.arange(round(200 * seconds)) / 200, 1e-3
    (before, turn_before), (place, turn), (after, turn_after) = (
        poses(path, t + step) for step in (-h, 0, h)
    )
    shaking = np.sin(433 * t)[:, None]
    gyro = (turn_before.inv() * turn_after).as_rotvec() / (2 * h) + (0.01, -0.02, 0.03)
    accel = turn.inv().apply((after - 2 * place + before) / h**2 - (0, 0, 9.80665))
    gyro += rng.normal(0, 0.01, gyro.shape) + 0.03 * shaking
    accel += rng.normal(0, 0.04, gyro.shape) + shaking + (0.05, -0.04, 0.06)
    samples = []
    for i, t_s in enumerate(t.tolist()):
        samples.append(ImuSample(t_s, tuple(gyro[i]), tuple(accel[i])))
        if i % 10 == 0:
            shot = Shot(0.6 if i // 100 % 2 else 1.2, 2.0, i)
            q = tuple(turn[i].as_quat(scalar_first=True))
            samples.append(ImageSample(t_s, "cam0", renderer(camera).render(place[i], q, shot)))
    return tuple(samples)


def without(samples, kind, from_s, to_s):
    return [s for s in samples if not (isinstance(s, kind) and from_s <= s.t_s < to_s)]


def darkened(samples, from_s, to_s):
    rng = np.random.default_rng(2)
    return [
        replace(s, grey=rng.normal(3, 2, s.grey.shape).clip(0).astype(np.uint8))
        if isinstance(s, ImageSample) and from_s <= s.t_s < to_s
        else s
        for s in samples
    ]


@dataclass
class Result:
    stage: object
    fixes: list
    estimates: dict  # by time
    notices: list

    def states(self, from_s=0.0, to_s=np.inf):
        return {e.state.name for t_s, e in self.estimates.items() if from_s <= t_s < to_s}

    @property
    def t(self):
        return np.array([fix.t_s for fix in self.fixes])

    @property
    def positions(self):
        return np.array([fix.position_world_m for fix in self.fixes])

    def errors(self, path):
        """Nothing is fitted: the estimate starts at the origin, level and facing north."""
        return np.linalg.norm(self.positions + HOME - poses(path, self.t)[0], axis=1)

    def fitted(self, path):
        """The errors of the camera after a similarity fit, and its scale."""
        place, turn = poses(path, self.t)
        true = place + turn.apply(np.array(CAMERA.t_body_camera_m))
        a, b = (points - points.mean(axis=0) for points in (self.positions, true))
        a = Rotation.align_vectors(b, a)[0].apply(a)
        scale = (a * b).sum() / (a * a).sum()
        return np.linalg.norm(scale * a - b, axis=1), scale


def fly(estimator, samples, *changes, camera=CAMERA):
    stream = SampleStream((ImuSample, ImageSample), lambda: iter(samples), 0.0, samples[-1].t_s)
    replay = Replay(Dataset([stream], {"cam0": camera, "imu": ImuNoise()}), estimator, changes)
    result = Result(replay.stage, [], {}, [])
    for sample, outputs in replay.run():
        result.fixes += [output for output in outputs if isinstance(output, PoseFix)]
        result.notices += [output.text for output in outputs if isinstance(output, Notice)]
        if isinstance(sample, ImageSample):
            result.estimates[sample.t_s] = replay.stage.estimate
    return result
