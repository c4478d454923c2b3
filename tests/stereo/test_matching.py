from dataclasses import replace

import cv2
import numpy as np
import pytest

from onboard.common.errors import MavdeckError
from onboard.geometry import rotations as rot
from onboard.geometry.camera import Camera, StereoRig, extrinsic_rotation
from onboard.sim.render import Renderer, Shot
from onboard.sim.world import Pole, Start, World
from onboard.vision import sparse_stereo
from onboard.vision.dense_stereo import dense_stereo
from onboard.vision.rectification import Rectifier
from tests.support.stereo_pairs import block_matching, delfly_frames, middlebury_pairs, wrong_share

NOISE = np.random.default_rng(0).normal(0, 1, (96, 160))
TEXTURE = 128 + 150 * cv2.GaussianBlur(NOISE, None, 1.0)


def shifted(disparity):
    move = np.array([[1, 0, -disparity], [0, 1, 0]], float)
    image = cv2.warpAffine(TEXTURE, move, (128, 96), flags=cv2.INTER_LANCZOS4)
    return image.clip(0, 255).astype(np.uint8)


@pytest.mark.parametrize("disparity", [0, 1.25, 3.5, 7.75, 16])
def test_a_shift_is_found_to_a_fraction_of_a_pixel(disparity):
    found = sparse_stereo(shifted(0), shifted(disparity), 16)
    assert (found.dtype, found.shape) == (np.float32, (96, 128))
    errors = np.abs(found[np.isfinite(found)] - disparity)
    assert len(errors) > 1500
    assert np.median(errors) < 0.08
    assert (errors > 1).mean() < 0.03


def test_the_cameras_may_differ_in_brightness():
    darker = (0.8 * shifted(5) + 10).astype(np.uint8)
    assert np.nanmedian(sparse_stereo(shifted(0), darker, 16)) == pytest.approx(5, abs=0.05)


@pytest.mark.parametrize("match", [sparse_stereo, dense_stereo])
def test_a_noisy_blank_wall_gives_almost_no_match(match):
    left, right = ((200 + 2 * NOISE[::way, :128]).astype(np.uint8) for way in (1, -1))
    assert np.isfinite(match(left, right, 16)).sum() < 5


def test_stripes_that_match_in_several_places_are_refused():
    stripes = np.tile(np.uint8([0, 0, 100, 200, 200, 100]), (40, 20))
    assert np.isnan(sparse_stereo(stripes, np.roll(stripes, -2, 1), 16)[:, 20:]).all()


def test_any_grey_array_is_taken():
    left, right = shifted(0), shifted(4)
    expected = sparse_stereo(left, right, 16)
    for convert in (lambda i: i / 255, lambda i: i.astype(int), np.asfortranarray):
        np.testing.assert_array_equal(sparse_stereo(convert(left), convert(right), 16), expected)
    for rows, columns in ((1, 1), (96, 5), (5, 128), (8, 9)):
        part = sparse_stereo(left[:rows, :columns], right[:rows, :columns], 64)
        assert part.shape == (rows, columns)
    with pytest.raises(MavdeckError, match="one size"):
        sparse_stereo(left, right[1:], 16)
    with pytest.raises(MavdeckError, match="greatest disparity"):
        sparse_stereo(left, right, 0)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((np.zeros((0, 9)),) * 2, "two grey images"),
        ((np.zeros((9, 9, 3), np.uint8),) * 2, "two grey images"),
        ((np.full((9, 9), "a"),) * 2, "images of numbers"),
        ((TEXTURE, TEXTURE, None), "greatest disparity"),
        ((TEXTURE, TEXTURE, np.nan), "greatest disparity"),
        ((TEXTURE, TEXTURE, 16, np.nan), "least gradient"),
    ],
)
def test_what_cannot_be_matched_is_refused_in_words(arguments, words):
    with pytest.raises(MavdeckError, match=words):
        sparse_stereo(*arguments)


@pytest.mark.parametrize("value", [0, np.nan, np.inf, -1e300])
def test_an_image_that_shows_nothing_has_no_match(value):
    assert np.isnan(sparse_stereo(*np.full((2, 30, 40), value))).all()


def test_middlebury_beside_block_matching(shared_data):
    for _, left, right, truth in middlebury_pairs(shared_data("sensors/middlebury")):
        found = sparse_stereo(left, right, 16)
        assert np.isfinite(found).sum() >= 500
        assert wrong_share(found, truth) <= 0.8 * wrong_share(block_matching(left, right), truth)


def test_real_delfly_images_agree_with_the_dense_matcher(shared_data):
    take = "sensors/delfly_stereoboard/database_stereoboard_1/forward_camera/take1"
    pairs = list(delfly_frames(shared_data(take)))[::10]
    sparse, dense = (np.array([m(*p, 16) for p in pairs]) for m in (sparse_stereo, dense_stereo))
    assert np.isfinite(sparse).sum() > 300 * len(pairs)
    assert wrong_share(sparse, dense) < 0.1


@pytest.mark.parametrize("model", ["radtan", "equidistant"])
@pytest.mark.parametrize("match", [sparse_stereo, dense_stereo])
def test_a_crooked_rig_is_rectified(model, match):
    lens = replace(Camera.from_fov(256, 192, 1.2, model), distortion=(-0.1, 0.02, 0, 0))
    crooked = extrinsic_rotation(0.02, -0.015, 0.03)
    rig = StereoRig(lens, replace(lens, cx=131, R_body_camera=crooked, t_body_camera_m=(0, 0.1, 0)))
    world, pose = (
        World((4, 6, 3), Start(1, 3), pole=[Pole(2.5, 3, 0.3)]),
        ((1, 3, -1.5), rot.IDENTITY),
    )
    rectifier = Rectifier(rig, 128)
    images = [Renderer(world, c).render(*pose, Shot(noise_grey=2)) for c in (rig.left, rig.right)]
    found = match(*rectifier.rectify(*images), 16)
    ideal = rectifier.camera
    rays = ideal.unproject(np.stack(np.meshgrid(np.arange(128), np.arange(96)), axis=-1))
    truth = ideal.fx * 0.1 / (Renderer(world, ideal).ranges_m(*pose) * rays[..., 2])
    assert np.isfinite(found).sum() > 1000
    assert np.nanmedian(np.abs(found - truth)) < 0.2


def test_a_wrong_rig_is_named():
    left = Camera.from_fov(64, 48, 1.0)
    right = replace(left, t_body_camera_m=(0, 0.1, 0))
    with pytest.raises(MavdeckError, match="not to the right"):
        Rectifier(StereoRig(right, left))
    with pytest.raises(MavdeckError, match="its calibration is for 64×48"):
        Rectifier(StereoRig(left, right)).rectify(shifted(0), shifted(1))
