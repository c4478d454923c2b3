"""A vehicle on the bench with a chessboard before its cameras, for `Bench` or `Served`."""

import itertools

import cv2
import numpy as np

from onboard.geometry import rotations as rot
from onboard.protocol.framing import Parser
from onboard.runtime.configuration import load_configuration
from onboard.runtime.onboard_vehicle import OnboardVehicle
from onboard.samples import StereoSample

WIDTH, HEIGHT, FOCAL_PX, K1, BASELINE_M, SQUARE_M = 320, 240, 260.0, -0.15, 0.07, 0.025
CONFIG = """links = ["udpout:127.0.0.1:9"]
airframe = { mass_kg = 1.0, radius_m = 0.3 }
recording.enabled = false
sensors.eyes = { kind = "stereo", width = 320, height = 240, pitch_deg = -10 }
sensors.imu = { kind = "ig500", url = "serial:/dev/absent" }
sensors.flow = { url = "udpin:127.0.0.1:0", required = false }
"""
_PIXELS_PER_SQUARE = 12


def board_views(tilt_rad=0.45, fisheye=None):
    """Pairs of images of a board with 9 × 6 inner corners, through a distorting lens."""
    matrix = np.array([[FOCAL_PX, 0, 163.0], [0, FOCAL_PX, 118.0], [0, 0, 1]])
    pixels = np.mgrid[:HEIGHT, :WIDTH][::-1].reshape(2, -1).T.astype(np.float32)
    rays = cv2.undistortPoints(pixels[:, None], matrix, np.array([K1, 0, 0, 0]))[:, 0]
    rays = np.column_stack([rays, np.ones(len(rays))])
    if fisheye:
        rays = fisheye.unproject(pixels)
    squares = np.pad(np.indices((7, 10)).sum(axis=0) % 2 * 200 + 20, 1, constant_values=220)
    picture = np.kron(squares, np.ones((_PIXELS_PER_SQUARE,) * 2)).astype(np.uint8)
    chance = np.random.default_rng(1)
    far = itertools.product([0.56], (-0.28, 0, 0.28), (-0.24, 0, 0.24))
    for far_m, x, y in (*far, *itertools.product([0.44], (-0.13, 0.13), (-0.1, 0.1)), (0.3, 0, 0)):
        tilt = tilt_rad * chance.choice((-1, 1), 3) * chance.uniform(0.5, 1, 3) * (1, 1, 0.2)
        R = upright = np.array(rot.to_matrix(rot.from_euler(*tilt)))
        pair = []
        for shift_m in (BASELINE_M / 2, -BASELINE_M / 2):
            centre_m = np.array([x * far_m + shift_m, y * far_m, far_m])
            if fisheye:  # all round it, nearer, and as if it faced the lens
                turn = np.array(rot.to_matrix(rot.from_euler(-(3.0 - 5 * abs(x)) * y, 3.9 * x, 0)))
                R, centre_m = turn @ upright, turn @ (0, 0, 0.17) + (shift_m / 4, 0, 0)
            on_board = rays @ np.linalg.inv(np.column_stack([R[:, 0], R[:, 1], centre_m])).T
            at = (
                on_board[:, :2] / on_board[:, 2:] / SQUARE_M + (6, 4.5)
            ) * _PIXELS_PER_SQUARE - 0.5
            at[on_board[:, 2] <= 0] = -99
            at = at.reshape(HEIGHT, WIDTH, 2).astype(np.float32)
            image = cv2.remap(picture, at, None, cv2.INTER_LINEAR, borderValue=130)
            pair.append(cv2.GaussianBlur(image, (0, 0), 0.7))
        yield pair


class OnTheBench:
    def __init__(self, folder):
        self.folder = folder
        (folder / "vehicle.toml").write_text(CONFIG)
        self.sense = lambda now_s: None
        self._parser = Parser()
        self.restart()

    def restart(self):
        self.vehicle = OnboardVehicle(
            load_configuration(self.folder / "vehicle.toml"), self.folder, 5760
        )
        self.vehicle.start()

    def show(self, views, each_s=0.5):
        views, shown = list(views), []

        def sense(now_s):
            if not shown or now_s - shown[-1] > each_s / 2 - 1e-6:
                pair = views[min(len(shown) // 2, len(views) - 1)]
                self.vehicle.from_sensor("eyes", [StereoSample(len(shown) / 4, "eyes", *pair)])
                shown.append(now_s)

        self.sense = sense

    def step(self, now_s, received):
        if self.vehicle.setup.wants_restart:
            self.restart()
        for message in self._parser.feed(received):
            self.vehicle.from_station(now_s, message)
        self.sense(now_s)
        self.vehicle.step(now_s)
        return b"".join(self.vehicle.bridge.to_stations(now_s))
