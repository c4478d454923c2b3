"""Draws a sketch with OpenGL, in three calls: software OpenGL pays dearly for each."""

import time
from typing import Any

import numpy as np
from vispy import app, gloo

from gcs.views.map_camera import MapCamera
from widgets.kit import theme
from widgets.map.sketch import Floor, Sketch

_WIDTHS = {False: 1.0, True: 2.0}  # in pixels: thin, and bold
_MAX_DRAW_COST_S = 0.08
_VERTEX = np.dtype([("position", np.float32, 3), ("colour", np.float32, 4)])

# A line is drawn a pixel too wide and fades from its middle: smooth, without multisampling.
_LINE_SHADERS = (
    """
    uniform mat4 clip_from_world;
    attribute vec3 position;
    attribute vec4 colour;
    varying vec4 shade;
    varying vec3 middle;
    void main() {
        gl_Position = clip_from_world * vec4(position, 1.0);
        middle = gl_Position.xyw;
        shade = colour;
    }
    """,
    """
    uniform vec2 half_size;
    uniform float reach;
    varying vec4 shade;
    varying vec3 middle;
    void main() {
        float off = distance((middle.xy / middle.z + 1.0) * half_size, gl_FragCoord.xy);
        gl_FragColor = vec4(shade.rgb, shade.a * clamp(reach - off, 0.0, 1.0));
    }
    """,
)
_FLOOR_SHADERS = (
    """
    uniform mat4 clip_from_world;
    attribute vec3 position;
    attribute vec2 corner;
    varying vec2 cell;
    void main() {
        gl_Position = clip_from_world * vec4(position, 1.0);
        cell = corner;
    }
    """,
    """
    uniform sampler2D cells;
    varying vec2 cell;
    void main() { gl_FragColor = texture2D(cells, cell); }
    """,
)


class MapCanvas(app.Canvas):
    def __init__(self) -> None:
        super().__init__(app="pyside6", autoswap=False)  # Qt presents the picture itself
        self.draw_cost_s = self._draw_began_s = 0.0
        self.native.frameSwapped.connect(self._note_frame_shown)
        self._camera = MapCamera()
        self._floor: Floor | None = None
        self._floor_program = gloo.Program(*_FLOOR_SHADERS)
        self._floor_program["corner"] = np.array([(0, 0), (0, 1), (1, 0), (1, 1)], np.float32)
        self._vertices = {bold: np.empty((0, 7), np.float32) for bold in _WIDTHS}
        self._buffers = {bold: gloo.VertexBuffer(np.zeros(2, _VERTEX)) for bold in _WIDTHS}
        self._programs = {bold: gloo.Program(*_LINE_SHADERS) for bold in _WIDTHS}
        self._sent: dict[bool, object] = {}
        self._sent_floor: Floor | None = None

    def show_sketch(self, sketch: Sketch) -> None:
        """A change that the eye would miss, as of a vehicle at rest, is not drawn."""
        unseen = np.repeat(np.array([0.3 * sketch.pixel_m, 0.02], np.float32), (3, 4))
        for bold, shown in self._vertices.items():
            vertices = sketch.vertices(bold)
            if vertices.shape != shown.shape or (np.abs(vertices - shown) > unseen).any():
                self._vertices[bold] = vertices
                self.update()
        if sketch.floor is not self._floor:
            self._floor = sketch.floor
            self.update()

    def look_through(self, camera: MapCamera) -> None:
        if camera != self._camera:
            self._camera = camera
            self.update()

    def on_draw(self, _: Any) -> None:
        """Data is sent only here, or it would pile up in vispy's queue while nothing is drawn."""
        self._draw_began_s = time.perf_counter()
        context, matrix = self.context, self._camera.clip_from_world().T.astype(np.float32)
        context.set_viewport(0, 0, *self.physical_size)
        context.set_state("translucent", depth_test=False)
        context.clear(color=theme.WINDOW, depth=False, stencil=False)
        if floor := self._floor:
            program = self._floor_program
            if floor is not self._sent_floor:
                self._sent_floor = floor
                program["cells"], program["position"] = floor
            program["clip_from_world"] = matrix
            program.draw("triangle_strip")
        for bold, vertices in self._vertices.items():
            if len(vertices):
                self._draw_lines(bold, matrix)

    def _draw_lines(self, bold: bool, matrix: Any) -> None:
        program, vertices = self._programs[bold], self._vertices[bold]
        if vertices is not self._sent.get(bold):
            self._sent[bold] = vertices
            self._buffers[bold].set_data(vertices.view(_VERTEX).ravel())
            program.bind(self._buffers[bold])
        width = _WIDTHS[bold] * self.native.devicePixelRatioF() + 1
        program["clip_from_world"], program["reach"] = matrix, width / 2 + 0.1
        program["half_size"] = np.divide(self.physical_size, 2)
        self.context.set_line_width(width)
        program.draw("lines")

    def _note_frame_shown(self) -> None:
        began_s, self._draw_began_s = self._draw_began_s, 0.0
        if began_s:
            cost_s = min(time.perf_counter() - began_s, _MAX_DRAW_COST_S)
            self.draw_cost_s += 0.2 * (cost_s - self.draw_cost_s)
