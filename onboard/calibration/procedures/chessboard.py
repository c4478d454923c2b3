"""One camera or a stereo pair, from views of a chessboard."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
import yaml

from onboard.agent.stage import Situation
from onboard.calibration.camera_files import VERSION, VERSION_KEY
from onboard.calibration.procedures import ProcedureStage
from onboard.calibration.procedures.lens_fit import LensFit, fit_fisheye, fit_pair, fit_pinhole
from onboard.common.errors import MavdeckError
from onboard.common.files import write_atomically
from onboard.common.metronome import Metronome
from onboard.geometry.arrays import Array
from onboard.protocol.payloads.setup import COVERAGE_COLUMNS, COVERAGE_ROWS, Board, Progress
from onboard.samples import ImageSample, StereoSample

_LOOKS_HZ = 4.0
_LEAST_VIEWS, _ENOUGH_VIEWS, _MAX_VIEWS = 4, 12, 60
_COVERAGE, _FISHEYE_COVERAGE = 0.7, 0.5  # a fisheye's picture may be a circle
_STILL, _NEW = 0.015, 0.07  # the corners' mean motion, in image widths
_MAX_ERROR_PX = 1.0
_MAX_FOCAL_SIGMA = 0.01
# Views that all face the camera fit any focal length, and OpenCV's sigma does not show it.
_TILTED_VIEWS, _FORESHORTENING = 4, 0.08
_STEPS = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_MAX_ITER, 30)


class _Solution(NamedTuple):
    lenses: list[LensFit]
    error_px: float
    T_right_left: Array | None


def _motion(corners: Array, others: Array) -> float:
    """A board looks the same when turned half round, so its corners may come reversed."""
    return min(float(np.linalg.norm(corners - o, axis=1).mean()) for o in (others, others[::-1]))


class ChessboardProcedure(ProcedureStage):
    """It keeps a view when the board is held still somewhere new."""

    inputs = (ImageSample, StereoSample)

    def __init__(self, sensor: str, board: Board, is_fisheye: bool = False) -> None:
        super().__init__(sensor)
        self._is_fisheye = is_fisheye
        self._enough_coverage = _FISHEYE_COVERAGE if is_fisheye else _COVERAGE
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
        lenses, error_px, T_right_left = self._solution
        chain: dict[str, dict[str, Any]] = {
            f"cam{number}": {
                VERSION_KEY: VERSION,
                "camera_model": "pinhole",
                "intrinsics": np.round((lens.fx, lens.fy, lens.cx, lens.cy), 4).tolist(),
                "distortion_model": lens.model,
                "distortion_coeffs": np.round(lens.distortion, 7).tolist(),
                "resolution": [lens.width, lens.height],
            }
            for number, (lens, *_) in enumerate(lenses)
        }
        if T_right_left is not None:
            chain["cam1"]["T_cn_cnm1"] = T_right_left.round(8).tolist()
        note = f"# {len(self._views)} views of a chessboard; reprojection error {error_px:.2f} px\n"
        write_atomically(path, note + yaml.safe_dump(chain, default_flow_style=None))

    def _find(self, images: list[Array]) -> list[Array]:
        view = []
        for image in images:
            is_found, corners = cv2.findChessboardCorners(image, self._pattern)
            if self._is_fisheye and not is_found:  # slower, but it follows bent rows
                is_found, corners = cv2.findChessboardCornersSB(image, self._pattern)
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
            except (cv2.error, ValueError, MavdeckError):  # the views so far are degenerate
                self._solution = None

    def _solve(self, size: tuple[int, int]) -> _Solution:
        seen = [list(corners) for corners in zip(*self._views, strict=True)]
        fit = fit_fisheye if self._is_fisheye else fit_pinhole
        lenses = [fit(self._points_m, corners, size) for corners in seen]
        if len(lenses) == 1:
            return _Solution(lenses, lenses[0].error_px, None)
        T_right_left, error_px = fit_pair(self._points_m, seen, lenses)
        return _Solution(lenses, error_px, T_right_left)

    def _assess(self, view: list[Array], size: tuple[int, int]) -> Progress:
        solution, columns = self._solution, self._pattern[0]
        covered = float((self._coverage > 0).mean(axis=(1, 2)).min())
        lack = self._lack(covered)
        share = min(len(self._views) / _ENOUGH_VIEWS, covered / self._enough_coverage, 0.95)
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
        camera, tilted = solution.lenses[0].camera, 0
        for view in self._views:
            outline = camera.unproject(self._outline(view[0]))
            if camera.model == "radtan":
                outline /= outline[:, 2:]
            sides = np.linalg.norm(outline - np.roll(outline, 1, axis=0), axis=1)
            tilted += np.abs(np.log(sides[:2] / sides[2:])).max() > _FORESHORTENING
        is_sure = all(lens.focal_sigma < _MAX_FOCAL_SIGMA for lens in solution.lenses)
        return is_sure and tilted >= _TILTED_VIEWS

    def _lack(self, covered: float) -> str | None:
        solution = self._solution
        if len(self._views) == _MAX_VIEWS and covered < self._enough_coverage:
            return "Too many views of the same parts: start again"
        if len(self._views) < _ENOUGH_VIEWS or covered < self._enough_coverage:
            return "Hold the board still in each dark cell in turn, tilted a new way each time"
        if not solution or not self._is_focal_length_known(solution):
            return "Tilt the board more steeply, and bring it nearer"
        if not solution.error_px < _MAX_ERROR_PX:
            return (
                "The fit is poor: use a flat board and more light. A fisheye needs `fisheye = true`"
            )
        if solution.T_right_left is not None and solution.T_right_left[0, 3] > 0:
            return "Left and right are exchanged: change `swapped` in the configuration"
        return None


def _in_words(solution: _Solution | None) -> str:
    if solution is None:
        return ""
    text = f"; focal length {solution.lenses[0].camera.fx:.1f} px"
    if solution.T_right_left is not None:
        text += f"; baseline {np.linalg.norm(solution.T_right_left[:3, 3]) * 1000:.1f} mm"
    return text
