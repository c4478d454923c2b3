"""Which landmarks the filter keeps, and when it takes new ones (Agarwal, 3.1.5 and 3.2)."""

import numpy as np

from onboard.geometry.arrays import Array
from onboard.slam import landmarks
from onboard.slam.ekf.filter import HOSTS, MARKS, SlamFilter
from onboard.slam.ekf.measurement import BAD_SCORE, GOOD_SCORE, Measurement
from onboard.slam.picture import Picture

IN_VIEW = 75

_FEW = 55
_MIN_BATCH = 8
_RETRY_S = 0.09
_START_CONFIDENCE, _MAX_CONFIDENCE = 1.0, 8.0
_UNCLEAR_PENALTY = (
    0.25  # a landmark that is never clearly right or wrong must not keep its slot for ever
)


class LandmarkManager:
    """Map management: adds landmarks to the filter, scores them and marginalises them."""

    def __init__(self, state: SlamFilter, next_id: int) -> None:
        self.next_id = next_id
        self._state = state
        self._confidence = np.zeros(MARKS)
        self._matched_s = np.zeros(MARKS)
        self._tried_s = -np.inf

    def add(self, t_s: float, marks: Array) -> None:
        self._make_room(len(marks))
        slots = self._state.augment(marks)
        self._confidence[slots], self._matched_s[slots] = _START_CONFIDENCE, t_s

    def update_confidence(self, t_s: float, seen: Measurement, is_fair: bool) -> None:
        """An image in which little is found, as in darkness or blur, counts against none."""
        is_wrong = (seen.scores < BAD_SCORE) | (seen.scores > GOOD_SCORE)
        change = np.where(seen.is_inlier, 1.0, -np.where(is_wrong, 1.0, _UNCLEAR_PENALTY) * is_fair)
        confidence, marks = self._confidence, self._state.marks
        confidence[seen.slots] = np.minimum(confidence[seen.slots] + change, _MAX_CONFIDENCE)
        self._matched_s[seen.slots[seen.is_inlier]] = t_s
        is_bad = (confidence < 0) | (marks["rho"] < -2 * marks["sigma"])
        self._state.marginalise(np.flatnonzero(is_bad & self._state.is_used))

    def replenish(self, picture: Picture, seen: Measurement, rho: float) -> None:
        if seen.is_inlier.sum() >= _FEW or picture.t_s - self._tried_s < _RETRY_S:
            return
        self._tried_s = picture.t_s
        is_recent = self._state.is_used & (self._matched_s > picture.t_s - 0.15)
        corners = picture.corners(self._state.lens, seen.expected[is_recent[seen.slots]], IN_VIEW)
        if len(corners) >= _MIN_BATCH:
            self.add(picture.t_s, landmarks.cut(picture, corners, self.next_id, rho))
            self.next_id += len(corners)

    def _make_room(self, count: int) -> None:
        """What has gone unseen longest goes first; till then it can be found again."""
        state = self._state
        if not len(state.free_hosts()):
            recency = np.exp(4 * (self._matched_s - self._matched_s.max())) * state.is_used
            host = np.bincount(state.marks["host"], recency, HOSTS).argmin()
            state.marginalise(np.flatnonzero(state.marks["host"] == host))
        state.marginalise(np.argsort(np.where(state.is_used, self._matched_s, -np.inf))[:count])
