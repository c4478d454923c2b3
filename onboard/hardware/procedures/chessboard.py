"""One camera or a stereo pair, from views of a chessboard."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
import yaml

from onboard.agent.stage import Situation
from onboard.common.files import write_atomically
from onboard.geometry.arrays import Array
from onboard.hardware.clocks import Metronome
from onboard.hardware.procedures import ProcedureStage
from onboard.protocol.setup import COVERAGE_COLUMNS, COVERAGE_ROWS, Board, Progress
from onboard.samples import ImageSample, StereoSample

_LOOKS_HZ = 4.0
_LEAST_VIEWS, _ENOUGH_VIEWS, _MAX_VIEWS = 4, 12, 60
_ENOUGH_COVERAGE = 0.7
_STILL, _NEW = 0.015, 0.07  # the corners' mean motion, in image widths
_MAX_ERROR_PX = 1.0
_MAX_FOCAL_SIGMA = 0.01
# Views that all face the camera fit any focal length, and OpenCV's sigma does not show it.
_TILTED_VIEWS, _FORESHORTENING = 4, 0.08
_STEPS = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_MAX_ITER, 30)


class _Lens(NamedTuple):
    matrix: Array
    distortion: Array
    error_px: float
    focal_sigma: float  # as a share of the focal length


class _Solution(NamedTuple):
    size: tuple[int, int]
    lenses: list[_Lens]
    error_px: float
    T_right_left: Array | None


def _motion(corners: Array, others: Array) -> float:
    """A board looks the same when turned half round, so its corners may come reversed."""
    return min(float(np.linalg.norm(corners - o, axis=1).mean()) for o in (others, others[::-1]))


class ChessboardProcedure(ProcedureStage):
    """It keeps a view when the board is held still somewhere new."""

    inputs = (ImageSample, StereoSample)

    def __init__(self, sensor: str, board: Board) -> None:
        super().__init__(sensor)
        self._pattern = (board.columns, board.rows)
        self._points_m = np.zeros((board.columns * board.rows, 3), np.float32)
        self._points_m[:, :2] = np.mgrid[: board.columns, : board.rows].T.reshape(-1, 2)
        self._points_m *= board.square_m
        self._looks = Metronome(_LOOKS_HZ)
        self._views: list[list[Array]] = []  # each: the corners in each camera
        self._coverage = np.zeros((0, COVERAGE_ROWS, COVERAGE_COLUMNS), np.uint8)
        self._before: Array | None = None
        self._solution: _Solution | None = None

    def process(self, sample: ImageSample | StereoSample, situation: Situation) -> tuple[()]:
        if not self._looks.is_due(sample.t_s):
            return ()
        images = [sample.grey] if isinstance(sample, ImageSample) else [sample.left, sample.right]
        size = (images[0].shape[1], images[0].shape[0])
        if not len(self._coverage):
            self._coverage = np.zeros((len(images), COVERAGE_ROWS, COVERAGE_COLUMNS), np.uint8)
        view, before = self._find(images), self._before
        self._before = view[0] if view else None
        is_still = view and before is not None and _motion(view[0], before) < _STILL * size[0]
        if is_still and len(self._views) < _MAX_VIEWS and self._is_new(view, size):
            self._keep(view, size)
        self.progress = self._assess(view, size)
        return ()

    def save(self, path: Path) -> None:
        """As Kalibr's camera chain, which other tools read too."""
        assert self._solution is not None
        size, lenses, error_px, T_right_left = self._solution
        chain: dict[str, dict[str, Any]] = {
            f"cam{number}": {
                "camera_model": "pinhole",
                "intrinsics": lens.matrix.ravel()[[0, 4, 2, 5]].round(4).tolist(),
                "distortion_model": "radtan",
                "distortion_coeffs": lens.distortion.ravel()[:4].round(7).tolist(),
                "resolution": list(size),
            }
            for number, lens in enumerate(lenses)
        }
        if T_right_left is not None:
            chain["cam1"]["T_cn_cnm1"] = T_right_left.round(8).tolist()
        note = f"# {len(self._views)} views of a chessboard; reprojection error {error_px:.2f} px\n"
        write_atomically(path, note + yaml.safe_dump(chain, default_flow_style=None))

    def _find(self, images: list[Array]) -> list[Array]:
        view = []
        for image in images:
            is_found, corners = cv2.findChessboardCorners(image, self._pattern)
            if not is_found:
                return []
            grid = corners.reshape(self._pattern[1], self._pattern[0], 2)
            gap_px = min(np.linalg.norm(np.diff(grid, axis=a), axis=2).min() for a in (0, 1))
            half = int(np.clip(0.4 * gap_px, 2, 11))  # a wider window would reach the next corner
            corners = cv2.cornerSubPix(image, corners, (half, half), (-1, -1), (*_STEPS, 0.01))
            view.append(corners.reshape(-1, 2))
        if len(view) == 2 and (view[0][-1] - view[0][0]) @ (view[1][-1] - view[1][0]) < 0:
            view[1] = view[1][::-1].copy()
        return view

    def _is_new(self, view: list[Array], size: tuple[int, int]) -> bool:
        return all(_motion(view[0], old[0]) > _NEW * size[0] for old in self._views)

    def _keep(self, view: list[Array], size: tuple[int, int]) -> None:
        self._views.append(view)
        for counts, corners in zip(self._coverage, view, strict=True):
            cells = np.clip(corners / size, 0, 0.999) * (COVERAGE_COLUMNS, COVERAGE_ROWS)
            counts[cells[:, 1].astype(int), cells[:, 0].astype(int)] += 1
        if len(self._views) >= _LEAST_VIEWS:
            try:
                self._solution = self._solve(size)
            except cv2.error:  # the views so far are degenerate
                self._solution = None

    def _solve(self, size: tuple[int, int]) -> _Solution:
        points = [self._points_m] * len(self._views)
        seen = [list(corners) for corners in zip(*self._views, strict=True)]
        lenses = []
        for corners in seen:
            error_px, matrix, distortion, _, _, sigmas, _, _ = cv2.calibrateCameraExtended(
                points, corners, size, None, None, flags=cv2.CALIB_FIX_K3, criteria=(*_STEPS, 1e-8)
            )
            lenses.append(_Lens(matrix, distortion, error_px, sigmas.ravel()[0] / matrix[0, 0]))
        if len(lenses) == 1:
            return _Solution(size, lenses, lenses[0].error_px, None)
        error_px, *_, rotation, shift_m, _, _ = cv2.stereoCalibrate(
            points, *seen, *lenses[0][:2], *lenses[1][:2], size, flags=cv2.CALIB_FIX_INTRINSIC
        )
        T_right_left = np.eye(4)
        T_right_left[:3, :3], T_right_left[:3, 3] = rotation, shift_m.ravel()
        return _Solution(size, lenses, error_px, T_right_left)

    def _assess(self, view: list[Array], size: tuple[int, int]) -> Progress:
        solution, columns = self._solution, self._pattern[0]
        covered = float((self._coverage > 0).mean(axis=(1, 2)).min())
        lack = self._lack(covered)
        share = min(len(self._views) / _ENOUGH_VIEWS, covered / _ENOUGH_COVERAGE, 0.95)
        hint = lack or "Done: save it, or go on to improve it"
        if lack and not view:
            hint = f"No board of {columns} × {self._pattern[1]} inner corners is wholly in view"
        outline = self._outline(view[0]) / size * 255 if view else np.zeros(0)
        return Progress(
            self.progress.sensor,
            int(100 * share) if lack else 100,
            hint,
            f"{len(self._views)} views cover {covered:.0%}" + _in_words(solution),
            lack is None,
            solution.error_px if solution and math.isfinite(solution.error_px) else None,
            [counts.tobytes() for counts in self._coverage],
            outline.clip(0, 255).astype(np.uint8).tobytes(),
        )

    def _outline(self, corners: Array) -> Array:
        return corners[[0, self._pattern[0] - 1, -1, -self._pattern[0]]]

    def _is_focal_length_known(self, solution: _Solution) -> bool:
        matrix, distortion, *_ = solution.lenses[0]
        tilted = 0
        for view in self._views:
            outline = cv2.undistortPoints(self._outline(view[0])[:, None], matrix, distortion)[:, 0]
            sides = np.linalg.norm(outline - np.roll(outline, 1, axis=0), axis=1)
            tilted += np.abs(np.log(sides[:2] / sides[2:])).max() > _FORESHORTENING
        is_sure = all(lens.focal_sigma < _MAX_FOCAL_SIGMA for lens in solution.lenses)
        return is_sure and tilted >= _TILTED_VIEWS

    def _lack(self, covered: float) -> str | None:
        solution = self._solution
        if len(self._views) == _MAX_VIEWS and covered < _ENOUGH_COVERAGE:
            return "Too many views of the same parts: start again"
        if len(self._views) < _ENOUGH_VIEWS or covered < _ENOUGH_COVERAGE:
            return "Hold the board still in each dark cell in turn, tilted a new way each time"
        if not solution or not self._is_focal_length_known(solution):
            return "Tilt the board more steeply, and bring it nearer"
        if not solution.error_px < _MAX_ERROR_PX:
            return "The fit is poor: start again with a flat board and more light"
        if solution.T_right_left is not None and solution.T_right_left[0, 3] > 0:
            return "Left and right are exchanged: change `swapped` in the configuration"
        return None


def _in_words(solution: _Solution | None) -> str:
    if solution is None:
        return ""
    text = f"; focal length {solution.lenses[0].matrix[0, 0]:.1f} px"
    if solution.T_right_left is not None:
        text += f"; baseline {np.linalg.norm(solution.T_right_left[:3, 3]) * 1000:.1f} mm"
    return text
