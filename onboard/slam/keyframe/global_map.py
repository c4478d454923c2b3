"""The whole map: places along the path, and the loops between them."""

import math
from typing import NamedTuple

import numpy as np

from onboard.geometry.arrays import Array
from onboard.slam import landmarks, places, poses
from onboard.slam.estimate import MapView
from onboard.slam.keyframe.bundle import Bundle, BundleFrame
from onboard.slam.keyframe.pose_graph import Loop, Node, optimise
from onboard.slam.places import ORIGIN, MapPlace, Recogniser, Recognition

MAX_NODES = 500  # about 75 MB; beyond it the oldest go

_LOOP_PERIOD_S = 1.0
_FIT_INFLATION = 3.0  # a fit takes the place's landmarks for exact
_SCALE_SIGMA = 0.02
_NOTICEABLE_CHI2 = 12.0  # a loop that agrees better than this with the path changes nothing
_MAX_DRIFT_SHARE = 0.1
_MAX_TILT_RAD = 0.06


class MapReport(NamedTuple):
    """What the global map tells the tracker after a keyframe."""

    S_map_odometry: Array
    loops: int
    is_joined: bool  # to what earlier sessions mapped
    view: MapView


class GlobalMap:
    """The pose graph of places, with loop detection and closure."""

    def __init__(self, is_inertial: bool) -> None:
        self.nodes: list[Node] = []
        self._is_inertial = is_inertial
        self._recogniser = Recogniser()
        self._loops: list[Loop] = []
        self._live: dict[BundleFrame, Node] = {}  # those whose frames are still being adjusted
        self._S_map_odometry = np.eye(4)
        self._session = self._count = self._closed = 0
        self._is_joined = True
        self._tried_s = -math.inf
        self._travelled, self._was_at = 0.0, np.zeros(3)

    @property
    def places(self) -> list[MapPlace]:
        return [node.place for node in self._mapped()]

    def add_stored(self, stored: list[MapPlace]) -> None:
        for place in stored:
            self._add(place.S_map, place)

    def begin_session(self, bundle: Bundle, found: Recognition | None) -> MapReport:
        """The odometry has started anew: at a place that it found, or where it was last seen."""
        self._session, self._live = self._session + 1, {}
        self._is_joined = found is not None or (self._session == 1 and not self.nodes)
        self._S_map_odometry = np.eye(4)
        frame = bundle.frames[-1]
        self._was_at = frame.motion.T[:3, 3]
        if found:
            old, scale = self._node_of(found.place), 1 / poses.scale_of(found.place.S_map)
            self._loops.append(self._loop(old, self._add_frame(bundle, False), found, scale))
        return self._report()

    def take_keyframe(self, bundle: Bundle) -> MapReport:
        frame = bundle.frames[-1]
        self._travelled += math.dist(frame.motion.T[:3, 3], self._was_at)
        self._was_at = frame.motion.T[:3, 3]
        self._refresh(bundle)
        T_map = poses.without_scale(self._S_map_odometry @ frame.motion.T)
        known = [n.place for n in self._mapped() if self._is_joined or n.session == self._session]
        if places.is_worth_keeping(known, T_map, _seen_marks(bundle)):
            self._add_frame(bundle, True)
        if not self._is_joined or frame.picture.t_s - self._tried_s >= _LOOP_PERIOD_S:
            self._tried_s = frame.picture.t_s
            self._look_for_loop(bundle, T_map)
        return self._report()

    def _mapped(self) -> list[Node]:
        return [node for node in self.nodes if len(node.place.marks)]

    def _node_of(self, place: MapPlace) -> Node:
        return next(node for node in self.nodes if node.place is place)

    def _report(self) -> MapReport:
        mapped = self._mapped()
        view = places.view_of([node.place for node in mapped], [node.number for node in mapped])
        return MapReport(self._S_map_odometry, self._closed, self._is_joined, view)

    def _add(self, T_odometry: Array, place: MapPlace) -> Node:
        node = Node(self._count, self._session, T_odometry, place, self._travelled)
        self._count += 1
        self.nodes.append(node)
        if len(self.nodes) > MAX_NODES:
            bare = (node for node in self.nodes[: MAX_NODES // 2] if not len(node.place.marks))
            gone = next(bare, self.nodes[0])
            self.nodes.remove(gone)
            self._loops = [loop for loop in self._loops if gone not in (loop.old, loop.new)]
        return node

    def _add_frame(self, bundle: Bundle, with_marks: bool) -> Node:
        frame, marks = bundle.frames[-1], landmarks.no_landmarks()
        T = frame.motion.T
        if with_marks:
            old, pixels = _seen_marks(bundle), frame.seen["pixel"]
            marks = landmarks.rehosted(bundle.lens, frame.picture, T, bundle.cameras(), old, pixels)
        self._live[frame] = self._add(T, MapPlace.of(bundle.lens, self._S_map_odometry @ T, marks))
        return self._live[frame]

    def _refresh(self, bundle: Bundle) -> None:
        """Take over what the adjustment has improved."""
        self._live = {frame: node for frame, node in self._live.items() if frame in bundle.frames}
        for frame, node in self._live.items():
            place, T = node.place, frame.motion.T
            node.T_odometry, place.S_map = T, self._S_map_odometry @ T
            is_alive = np.isin(place.marks["id"], bundle.marks["id"])
            marks = landmarks.with_ids(bundle.marks, place.marks["id"][is_alive])
            rho = landmarks.rho_seen_from(bundle.lens, T, bundle.cameras(), marks)
            share = marks["sigma"] / np.maximum(marks["rho"], 1e-6)
            place.marks["rho"][is_alive], place.marks["sigma"][is_alive] = rho, rho * share
            place.points = landmarks.points_world(bundle.lens, ORIGIN, place.marks)

    def _look_for_loop(self, bundle: Bundle, T_map: Array) -> None:
        frame, live = bundle.frames[-1], set(self._live.values())
        followed = frame.seen["id"]
        old = [
            node.place
            for node in self._mapped()
            if node not in live and not _shares_landmarks(node, self._session, followed)
        ]
        found = self._recogniser.find(bundle.lens, frame.picture, old, T_map)
        scale = (1.0 if self._is_inertial else self._scale_at(bundle, found)) if found else None
        if found is None or scale is None:
            return
        node = self._node_of(found.place)
        S_map = found.place.S_map @ poses.with_scale(found.fit.T, scale)
        if not self._is_worth_closing(node, found, T_map, poses.without_scale(S_map)):
            return
        new = self._live.get(frame) or self._add_frame(bundle, False)
        if not self._is_joined and node.session != self._session:
            self._is_joined, move = True, S_map @ np.linalg.inv(new.place.S_map)
            for own in (own for own in self.nodes if own.session == self._session):
                own.place.S_map = move @ own.place.S_map
        self._loops.append(self._loop(node, new, found, scale))
        optimise(self.nodes, self._loops, self._is_inertial)
        self._S_map_odometry = new.place.S_map @ poses.inverse(new.T_odometry)
        if self._is_inertial:
            R = poses.turn_about_vertical(new.T_odometry[:3, :3], new.place.S_map[:3, :3])
            self._S_map_odometry = poses.pose(R, new.place.S_map[:3, 3] - R @ new.T_odometry[:3, 3])
        self._closed += 1

    def _is_worth_closing(
        self, old: Node, found: Recognition, T_map: Array, T_found: Array
    ) -> bool:
        """Not if nothing would change, nor if drift cannot explain it: places may look alike."""
        turn = poses.log(T_found[:3, :3] @ T_map[:3, :3].T)
        if self._is_inertial and math.dist(T_found[2, :3], T_map[2, :3]) > _MAX_TILT_RAD:
            return False
        if not self._is_joined and old.session != self._session:
            return True
        shift, S = T_found[:3, 3] - T_map[:3, 3], old.place.S_map
        scale = poses.scale_of(S)
        reach = _MAX_DRIFT_SHARE * (scale / old.place.rho + self._travelled - old.travelled)
        error = np.concatenate([turn @ S[:3, :3] / scale, shift @ S[:3, :3] / scale**2])
        chi2 = error @ found.fit.information @ error / _FIT_INFLATION**2
        return bool(np.linalg.norm(shift) < reach and chi2 > _NOTICEABLE_CHI2)

    def _loop(self, old: Node, new: Node, found: Recognition, scale: float) -> Loop:
        R = found.fit.T[:3, :3]
        into_old = np.kron(np.diag([1.0, scale]), R)
        information = np.eye(7) / _SCALE_SIGMA**2
        information[:6, :6] = into_old.T @ found.fit.information @ into_old / _FIT_INFLATION**2
        return Loop(old, new, poses.with_scale(found.fit.T, scale), information)

    def _scale_at(self, bundle: Bundle, found: Recognition) -> float | None:
        """The place's unit for each of ours, from landmarks that are neighbours in the image."""
        frame, ours = bundle.frames[-1], _seen_marks(bundle)
        is_mature = landmarks.is_mature(ours)
        apart_px = np.linalg.norm(frame.seen["pixel"][is_mature, None] - found.pixels, axis=2)
        mine, theirs = np.nonzero(apart_px < 0.03 * bundle.lens.camera.width)
        if len(mine) < 12:
            return None
        here = landmarks.rho_seen_from(
            bundle.lens, frame.motion.T, bundle.cameras(), ours[is_mature]
        )
        there = landmarks.rho_seen_from(bundle.lens, found.fit.T, ORIGIN, found.marks)
        return float(np.median(here[mine] / there[theirs]))


def _seen_marks(bundle: Bundle) -> Array:
    return landmarks.with_ids(bundle.marks, bundle.frames[-1].seen["id"])


def _shares_landmarks(node: Node, session: int, ids: Array) -> bool:
    """Then the odometry is still tied to it, and a loop would tell nothing."""
    theirs = node.place.marks["id"]
    is_recent = node.session == session and theirs.max() >= ids.min(initial=2**62)
    return bool(is_recent and np.isin(theirs, ids).sum() > 10)
