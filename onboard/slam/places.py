"""Views that can be known again, for relocalisation and for closing loops."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from onboard.geometry.arrays import Array
from onboard.slam import landmarks, patches, poses
from onboard.slam.estimate import EMPTY_MAP, MapView
from onboard.slam.landmarks import PATCH_RADIUS
from onboard.slam.lens import Lens
from onboard.slam.picture import MARGIN_PX, Picture
from onboard.slam.pose_fit import Observations, PoseFit, fit_pose

ORIGIN = np.eye(4)[None]  # the host of a place's landmarks is its own camera

_MIN_LANDMARKS = 25
_POORER_SHARE = 0.6
_NEW_BASELINE, _NEW_TURN_RAD = 0.2, 0.35
_QUERY_CORNERS = 1500
_NEAREST, _OTHERS = 3, 5  # places tried for each picture
_MAX_BITS, _RATIO = 64, 0.8
_MIN_MATCHES, _MIN_INLIERS = 6, 18


@dataclass(eq=False)
class MapPlace:
    """A keyframe kept for place recognition, with its landmarks and their descriptors."""

    S_map: Array  # from its camera into the map, with a scale
    marks: Array
    descriptors: Array
    points: Array  # in its camera's frame

    @classmethod
    def of(cls, lens: Lens, S_map: Array, marks: Array) -> "MapPlace":
        marks = landmarks.steadied(lens, marks)
        return cls(S_map, marks, describe(marks), landmarks.points_world(lens, ORIGIN, marks))

    @property
    def known(self) -> int:
        """How many of its landmarks have a depth."""
        return int(landmarks.is_mature(self.marks).sum())

    @cached_property
    def rho(self) -> float:
        return float(np.median(self.marks["rho"])) if len(self.marks) else landmarks.DEFAULT_RHO


class Recognition(NamedTuple):
    """A place that was found again, and the camera's pose in it."""

    place: MapPlace
    fit: PoseFit  # in the frame of the place's camera
    marks: Array  # the inliers
    pixels: Array


def describe(marks: Array) -> Array:
    """Two ORB descriptors each, from the patches alone: upright, which tells more apart, and turned
    with the patch, for a camera that has rolled."""
    if not len(marks):
        return np.zeros((2, 0, 32), np.uint8)
    y, x = np.mgrid[-PATCH_RADIUS : PATCH_RADIUS + 1, -PATCH_RADIUS : PATCH_RADIUS + 1]
    disc = np.hypot(x, y) <= PATCH_RADIUS
    moments = (
        marks["patch"].reshape(len(marks), -1)
        @ np.array([x * disc, y * disc], np.float32).reshape(2, -1).T
    )
    angles_deg = np.degrees(np.arctan2(moments[:, 1], moments[:, 0])) % 360
    side = len(disc)
    strip = np.pad(np.hstack(list(marks["patch"])), 1, "edge")

    def orb(angles_deg: list[float], size: int) -> Array:
        points = [
            cv2.KeyPoint(side * i + PATCH_RADIUS + 1, PATCH_RADIUS + 1, side, angle)
            for i, angle in enumerate(angles_deg)
        ]
        return cv2.ORB_create(nlevels=1, edgeThreshold=1, patchSize=size).compute(strip, points)[1]

    return np.array([orb([0.0] * len(marks), side), orb(angles_deg.tolist(), 21)])


class Recogniser:
    """Place recognition, by ORB descriptors and PnP."""

    def __init__(self) -> None:
        self._turn = 0

    def find(
        self, lens: Lens, picture: Picture, places: list[MapPlace], T_map_camera: Array
    ) -> Recognition | None:
        """Tries the places nearest to a guess, and a few of the others in turn."""
        places = [p for p in places if p.known >= _MIN_LANDMARKS]
        if not places:
            return None
        chosen = np.argsort(novelty(places, T_map_camera))[:_NEAREST].tolist()
        chosen += [(self._turn + k) % len(places) for k in range(_OTHERS)]
        self._turn += _OTHERS
        corners = picture.corners(lens, np.zeros((0, 2)), _QUERY_CORNERS)[:600]
        if len(corners) < _MIN_LANDMARKS:
            return None
        descriptors, rays = describe(landmarks.cut(picture, corners)), lens.rays(corners)
        pairs = [(places[i], _match(places[i], descriptors)) for i in dict.fromkeys(chosen)]
        for place, matches in sorted(pairs, key=lambda pair: -len(pair[1]))[:2]:
            guess = _rough_pose(lens, place.points[matches[:, 0]], rays[matches[:, 1]])
            if guess is not None and (found := _confirm(lens, picture, place, guess)):
                return found
        return None


def novelty(places: list[MapPlace], T_map_camera: Array) -> Array:
    """How different each place's view is. Above 1, this one is worth keeping too."""
    S = np.array([place.S_map for place in places]).reshape(-1, 4, 4)
    scales = np.linalg.norm(S[:, :3, 2], axis=1)
    rho = np.array([place.rho for place in places])
    baselines = np.linalg.norm(S[:, :3, 3] - T_map_camera[:3, 3], axis=1) * rho / scales
    turns_rad = np.arccos(np.clip(S[:, :3, 2] @ T_map_camera[:3, 2] / scales, -1, 1))
    return np.hypot(baselines / _NEW_BASELINE, turns_rad / _NEW_TURN_RAD)


def is_worth_keeping(places: list[MapPlace], T_map_camera: Array, marks: Array) -> bool:
    """Of a view with these landmarks. A place that knows far fewer does not stand for it."""
    known = int(landmarks.is_mature(marks).sum())
    rivals = [place for place in places if place.known > _POORER_SHARE * known]
    return known >= _MIN_LANDMARKS and novelty(rivals, T_map_camera).min(initial=math.inf) > 1


def view_of(places: list[MapPlace], numbers: list[int]) -> MapView:
    """A landmark that several places show is put where the last of them saw it."""
    if not places:
        return EMPTY_MAP
    ids, rho, sigma = (np.concatenate([p.marks[k] for p in places]) for k in ("id", "rho", "sigma"))
    points = np.concatenate([p.points @ p.S_map[:3, :3].T + p.S_map[:3, 3] for p in places])
    scales = np.repeat([poses.scale_of(p.S_map) for p in places], [len(p.marks) for p in places])
    shown = np.flatnonzero(sigma < 0.1 * rho)[::-1]
    shown = shown[np.unique(ids[shown], return_index=True)[1]]
    sigmas = scales[shown] * sigma[shown] / rho[shown] ** 2
    cameras = np.array([poses.without_scale(place.S_map) for place in places])
    return MapView(ids[shown], points[shown], sigmas, np.array(numbers), cameras)


def _match(place: MapPlace, descriptors: Array) -> Array:
    """Rows of a landmark's index and a corner's."""
    which = np.flatnonzero(landmarks.is_mature(place.marks))
    matcher = cv2.BFMatcher(cv2.NORM_HAMMING)
    rows = {
        (which[best.queryIdx], best.trainIdx)
        for known, seen in zip(place.descriptors[:, which], descriptors, strict=True)
        for best, second in matcher.knnMatch(known, seen, 2)
        if best.distance < min(_MAX_BITS, _RATIO * second.distance)
    }
    return np.array(sorted(rows), int).reshape(-1, 2)


def _rough_pose(lens: Lens, points: Array, rays: Array) -> Array | None:
    points, rays = points[rays[:, 2] > 0.2], rays[rays[:, 2] > 0.2]
    if len(points) < _MIN_MATCHES:
        return None
    try:
        is_found, turn, shift, inliers = cv2.solvePnPRansac(
            points, rays[:, :2] / rays[:, 2:], np.eye(3), None, iterationsCount=200,
            reprojectionError=4 / lens.camera.fx, flags=cv2.SOLVEPNP_AP3P,
        )  # fmt: skip
    except cv2.error:  # the points were degenerate
        return None
    if not is_found or len(inliers) < _MIN_MATCHES or not np.isfinite([turn, shift]).all():
        return None
    return poses.inverse(poses.pose(poses.exp(turn.ravel()), shift.ravel()))


def _confirm(lens: Lens, picture: Picture, place: MapPlace, guess: Array) -> Recognition | None:
    """Most of what the place should show from there must be found, patch by patch."""
    marks = place.marks[landmarks.is_mature(place.marks)]
    pixels, warps = landmarks.predict(lens, guess, ORIGIN, marks, picture.twist)
    in_view = lens.is_inside(pixels, MARGIN_PX) & landmarks.is_recognisable(warps)
    covariances = np.tile(np.eye(2) * 9.0, (in_view.sum(), 1, 1))
    found = patches.search(picture, marks[in_view], pixels[in_view], warps[in_view], covariances)
    is_good = found.scores > 0.8
    seen = Observations(
        ORIGIN, marks[in_view][is_good], found.pixels[is_good], found.sigmas_px[is_good]
    )
    fit = fit_pose(lens, guess, np.repeat([0.1, 0.1 / place.rho], 3), seen, lambda _: picture.twist)
    if fit.is_inlier.sum() < max(_MIN_INLIERS, 0.5 * in_view.sum()):
        return None
    return Recognition(place, fit, seen.marks[fit.is_inlier], seen.pixels[fit.is_inlier])
