"""The map's canvas: its camera, its layers, and what the mouse does."""

import math
import time
from typing import Any

import numpy as np
from vispy import scene
from vispy.visuals.transforms import MatrixTransform

from gcs.telemetry.state import Quantity, latest
from onboard.common.plugins import load_all_plugins
from onboard.geometry.arrays import Array
from widgets import theme
from widgets.context import Context
from widgets.map.grid import Grid
from widgets.map.layer import Layer, MapTool

# vispy's camera wants east, north, up. The swap is its own inverse.
_SWAP = np.array([(0, 1, 0, 0), (1, 0, 0, 0), (0, 0, -1, 0), (0, 0, 0, 1)], float)
_OBLIQUE = {"azimuth": 62.0, "elevation": 36.0, "fov": 22.0}
_TOP = {"azimuth": 0.0, "elevation": 90.0, "fov": 0.0}
_MIN_FIT_M, _MAX_VIEW_M = 4.0, 1e5
_MAX_DRAW_COST_S = 0.08
_CLICK_PIXELS = 4
_LEFT_BUTTON = 1


class MapCanvas(scene.SceneCanvas):
    """It keeps everything in view until the user moves the camera, or has it follow the vehicle."""

    def __init__(self, context: Context, antialias: bool) -> None:
        config = {"samples": 4} if antialias else {}
        super().__init__(app="pyside6", bgcolor=theme.WINDOW, config=config)
        self.unfreeze()
        self.draw_cost_s = self._draw_began_s = 0.0
        self.native.frameSwapped.connect(self._note_frame_shown)
        self.is_following = False
        self.is_fitting = True
        self.is_top = False
        self.tool: MapTool | None = None
        self._shown = context
        self._is_tool_dragging = False
        self._view = self.central_widget.add_view()
        self.camera = self._view.camera = scene.TurntableCamera(scale_factor=8.0, **_OBLIQUE)
        self.camera.interactive = False
        self.camera.depth_value = 1e4
        self._world = scene.Node(parent=self._view.scene)
        self._world.transform = MatrixTransform(_SWAP)
        self.grid = Grid(self._world)
        kinds = sorted(
            (m.LAYER for m in load_all_plugins("widgets.map.layers")), key=lambda k: k.order
        )
        self.layers: list[Layer] = [kind(context, scene.Node(parent=self._world)) for kind in kinds]
        self.hidden: set[str] = set()
        for layer in self.layers:
            layer.node.order = layer.order
        self._place_grid()

    def reset(self) -> None:
        self.is_fitting = not self.is_following
        for layer in self.layers:
            layer.reset()
            layer.node.visible = False

    def refresh(self) -> None:
        flight = self._shown.flight
        if flight is None:
            return
        for layer in self.layers:
            is_shown = layer.title not in self.hidden
            if layer.node.visible != is_shown:
                layer.node.visible = is_shown
            if is_shown:
                layer.view_size_m = self.camera.scale_factor
                layer.refresh(flight)
        if self.is_following:
            if position := latest(flight, Quantity.POSITION, self._shown.now_s):
                self._look_at(np.array(position.values))
        elif self.is_fitting:
            self._fit()
        self._place_grid()

    def show_from_top(self, is_top: bool) -> None:
        self.is_top = is_top
        self.camera.set_state(_TOP if is_top else _OBLIQUE)

    def floor_point_m(self, pixel: Any) -> tuple[float, float] | None:
        """North and east of the floor under a pixel, if the floor is in front of the camera."""
        to_canvas = self._world.node_transform(self.scene)
        # The floor maps to the screen by a homography: three columns of the projection.
        homography = to_canvas.map(np.eye(4)[[0, 1, 3]])[:, [0, 1, 3]].T
        try:
            north, east, weight = np.linalg.solve(homography, (pixel[0], pixel[1], 1.0))
        except np.linalg.LinAlgError:
            return None
        return (float(north / weight), float(east / weight)) if weight > 1e-9 else None

    def on_draw(self, event: Any) -> None:
        self._draw_began_s = time.perf_counter()
        super().on_draw(event)

    def _note_frame_shown(self) -> None:
        cost_s = min(time.perf_counter() - self._draw_began_s, _MAX_DRAW_COST_S)
        self.draw_cost_s += 0.2 * (cost_s - self.draw_cost_s)

    def on_mouse_press(self, event: Any) -> None:
        point_m = self.floor_point_m(event.pos)
        if self.tool and point_m and event.button == _LEFT_BUTTON:
            self._is_tool_dragging = self.tool.on_press(*point_m)

    def on_mouse_move(self, event: Any) -> None:
        if not event.is_dragging or event.last_event is None:
            return
        point_m = self.floor_point_m(event.pos)
        if self._is_tool_dragging:
            if self.tool and point_m:
                self.tool.on_drag(*point_m)
            return
        right, down = (event.pos - event.last_event.pos)[:2]
        if event.press_event.button == _LEFT_BUTTON and not self.is_top and not event.modifiers:
            self.camera.orbit(-0.4 * right, 0.4 * down)
        elif not _is_click(event):
            self._pan(right, down)

    def on_mouse_release(self, event: Any) -> None:
        was_dragging, self._is_tool_dragging = self._is_tool_dragging, False
        if self.tool is None or event.button != _LEFT_BUTTON:
            return
        if was_dragging:
            self.tool.on_drop()
        elif _is_click(event) and (point_m := self.floor_point_m(event.pos)):
            self.tool.on_click(*point_m)

    def on_mouse_wheel(self, event: Any) -> None:
        self.is_fitting = False
        self._set_view_size(self.camera.scale_factor * 0.87 ** event.delta[1])
        self._place_grid()

    def _set_view_size(self, size_m: float) -> None:
        self.camera.scale_factor = min(max(size_m, 0.5), _MAX_VIEW_M)
        self.camera.depth_value = 1e3 * self.camera.scale_factor

    def _pan(self, right_pixels: float, down_pixels: float) -> None:
        self.is_fitting = self.is_following = False
        per_pixel_m = self.camera.scale_factor / max(min(self.size), 1)
        azimuth = math.radians(self.camera.azimuth)
        right = np.array((math.cos(azimuth), math.sin(azimuth), 0.0))
        ahead = np.array((-math.sin(azimuth), math.cos(azimuth), 0.0))
        shift = per_pixel_m * (down_pixels * ahead - right_pixels * right)
        self.camera.center = tuple(self.camera.center + shift)
        self._place_grid()

    def _look_at(self, point_m: Array) -> None:
        self.camera.center = tuple(_SWAP[:3, :3] @ point_m)

    def _fit(self) -> None:
        extents = [layer.extent_m() for layer in self.layers if layer.node.visible]
        points = [points for points in extents if points is not None and len(points)]
        if not points:
            return
        low, high = np.vstack(points).min(axis=0), np.vstack(points).max(axis=0)
        # What the camera sees of the box: across the screen, and up it.
        north_m, east_m, height_m = high - low
        azimuth, elevation = np.radians((self.camera.azimuth, self.camera.elevation))
        cos, sin = abs(math.cos(azimuth)), abs(math.sin(azimuth))
        wide_m = east_m * cos + north_m * sin
        tall_m = (east_m * sin + north_m * cos) * abs(math.sin(elevation))
        tall_m += height_m * math.cos(elevation)
        width, height = np.maximum(self.size, 1) / max(min(self.size), 1)
        size_m = max(1.12 * wide_m / width, 1.18 * tall_m / height, _MIN_FIT_M)
        centre_m = (low + high) / 2
        moved_m = np.linalg.norm(_SWAP[:3, :3] @ centre_m - self.camera.center)
        if max(moved_m, abs(size_m - self.camera.scale_factor)) > 0.03 * size_m:
            self._look_at(centre_m)
            self._set_view_size(size_m)

    def _place_grid(self) -> None:
        east_m, north_m, _ = self.camera.center
        self.grid.place(north_m, east_m, self.camera.scale_factor)


def _is_click(event: Any) -> bool:
    pressed = event.press_event
    return pressed is not None and math.dist(event.pos[:2], pressed.pos[:2]) <= _CLICK_PIXELS
