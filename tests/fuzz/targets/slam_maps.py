"""SLAM map files: the archive, and the arrays inside it, which its checksums would shield."""

import io
import zipfile
from functools import cache
from pathlib import Path

import numpy as np

from tests.fuzz.target import Target, from_file

STORED = Path(__file__).parents[2] / "samples" / "slam_map_v1.npz"
SEPARATOR = b"\n--member--\n"
NAMES = (
    "version",
    "lens",
    "is_inertial",
    "poses",
    "counts",
    "id",
    "x",
    "y",
    "rho",
    "sigma",
    "patch",
)


@cache
def scene():
    from onboard.slam.lens import Lens
    from onboard.slam.picture import Picture
    from tests.support.slam_scenes import CAMERA

    noise = np.random.default_rng(0).integers(0, 255, (CAMERA.height, CAMERA.width), np.uint8)
    return Lens(CAMERA), Picture(0.0, noise)


def use(path):
    from onboard.slam.keyframe.map_file import load_map, save_map
    from onboard.slam.keyframe.slam import KeyframeSlam
    from onboard.slam.places import view_of
    from onboard.slam.setup import SlamSetup
    from onboard.stages._map_sender import MapSender

    lens, picture = scene()
    places = load_map(path, lens, True)
    view = view_of(places, list(range(len(places))))
    assert np.isfinite(view.points).all() and np.isfinite(view.keyframes).all()
    sender = MapSender()
    sender.show(view)
    sender.next_packet()
    slam = KeyframeSlam(SlamSetup(lens, None, np.eye(4)), places)
    assert slam.track(picture).T_world_camera is None
    save_map(path.with_name("again.npz"), lens, slam.places(), True)
    assert len(load_map(path.with_name("again.npz"), lens, True)) == len(places)


archive = from_file("map.npz", use)


def arrays(data, folder):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as file:
        for name, member in zip(NAMES, data.split(SEPARATOR), strict=False):
            file.writestr(f"{name}.npy", member)
    archive(packed.getvalue(), folder)


def members(_):
    with zipfile.ZipFile(STORED) as file:
        return [SEPARATOR.join(file.read(f"{name}.npy") for name in NAMES)]


TARGETS = {
    "archive": Target(archive, lambda _: [STORED.read_bytes()], 60),
    "arrays": Target(arrays, members, 60),
}
