"""Disparity maps and Droplet's state, as the views show them."""

from dataclasses import dataclass

import numpy as np

from gcs.telemetry.flight import Flight
from gcs.telemetry.state import Quantity, latest
from gcs.telemetry.tunnel_frames import Newest, tunnel_frames, tunnel_tables
from onboard.geometry import rotations as rot
from onboard.geometry.arrays import Array
from onboard.geometry.droplet import Droplet
from onboard.protocol.payloads import disparity, droplet
from onboard.protocol.payloads.droplet import DropletReport

_RATE_S = 3.0
_SNAP_PX = 3.0
_SCALE_PX = 1.0  # the colour scale ends at the distance of this disparity
_TICKS_M = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50)
# From near to far. As in the paper, red is near and blue is far.
_COLOURS = np.array(
    [(235, 50, 45), (250, 150, 40), (235, 225, 70), (80, 205, 120), (50, 160, 230), (70, 75, 190)]
)


def has_disparity(flight: Flight) -> bool:
    return bool(tunnel_tables(flight.store, disparity.PAYLOAD_TYPE))


class ReceivedDepth:
    """A disparity frame in metres. Its arrays have a row and a column for each cell's."""

    def __init__(self, version: int, data: bytes) -> None:
        self.frame = frame = disparity.decode(version, data)
        camera, unit_m = frame.camera, frame.camera.fx * frame.baseline_m
        rows, columns = frame.cells_px.shape
        cells = np.stack(np.meshgrid(np.arange(columns), np.arange(rows)), axis=-1)
        rays = camera.unproject((cells + 0.5) * frame.cell_px - 0.5)
        self._rays_body = rays @ camera.R_body_camera.T
        with np.errstate(divide="ignore"):
            self.ranges_m = unit_m / (frame.cells_px * rays[..., 2])  # NaN where nothing matched
        self.scale_m = (unit_m / max(frame.max_disparity_px, 2 * _SCALE_PX), unit_m / _SCALE_PX)

    def inside(self, shape: Droplet) -> Array:
        return self.ranges_m < shape.exits(self.frame.camera.t_body_camera_m, self._rays_body)[0]

    def range_at_m(self, across: float, down: float) -> float:
        """At shares of the image's width and height. Matches are sparse, so a near one will do."""
        camera, cell_px = self.frame.camera, self.frame.cell_px
        place = np.array((down * camera.height, across * camera.width)) / cell_px
        matched = np.argwhere(~np.isnan(self.ranges_m))
        apart = np.abs(matched + 0.5 - place).max(axis=1)
        if not len(matched) or apart.min() > max(_SNAP_PX / cell_px, 0.5):
            return np.nan
        return float(self.ranges_m[tuple(matched[apart.argmin()])])

    def share_of_scale(self, ranges_m: Array) -> Array:
        """0 is nearest. The scale is logarithmic, since stereo is finer near by."""
        near_m, far_m = self.scale_m
        return np.log(np.clip(ranges_m, near_m, far_m) / near_m) / np.log(far_m / near_m)

    def ticks(self) -> list[tuple[float, float]]:
        """Metres, and their share of the scale."""
        shown_m = [m for m in _TICKS_M if self.scale_m[0] <= m <= self.scale_m[1]]
        return list(zip(shown_m, self.share_of_scale(np.array(shown_m)).tolist(), strict=True))

    def rgba(self) -> Array:
        return scale_colours(self.share_of_scale(self.ranges_m))

    def points_world_m(self, chosen: Array) -> Array:
        frame = self.frame
        body_m = (
            self._rays_body[chosen] * self.ranges_m[chosen, None] + frame.camera.t_body_camera_m
        )
        return body_m @ np.array(rot.to_matrix(frame.q_world_body)).T + frame.position_world_m


def scale_colours(shares: Array) -> Array:
    """RGBA bytes; NaN is transparent."""
    places, known = np.linspace(0, 1, len(_COLOURS)), np.isfinite(shares)
    channels = [np.interp(np.nan_to_num(shares), places, channel) for channel in _COLOURS.T]
    return np.stack([*channels, 255 * known], axis=-1).astype(np.uint8)


class StereoFeed:
    def __init__(self, flight: Flight) -> None:
        self.depth = Newest(flight, disparity.PAYLOAD_TYPE, ReceivedDepth)
        self.report = Newest(flight, droplet.PAYLOAD_TYPE, droplet.decode)
        self._flight = flight

    def update(self, now_s: float) -> None:
        self.depth.update(now_s)
        self.report.update(now_s)

    def age_s(self, now_s: float) -> float:
        """Since the images were taken, by the vehicle's clock where the station can read it."""
        since_arrival_s = now_s - self.depth.t_s
        table = self._flight.store.table("ATTITUDE")
        is_other_clock = self._flight.firmware.may_carry_agent  # ATTITUDE is then the autopilot's
        if self.depth.value is None or table is None or is_other_clock:
            return since_arrival_s
        t, data = table.latest(self.depth.t_s)
        if not len(t):
            return since_arrival_s
        boot_s = float(data["time_boot_ms"][0]) / 1000 + self.depth.t_s - float(t[0])
        return since_arrival_s + max(boot_s - self.depth.value.frame.boot_s, 0.0)

    def rate_hz(self, now_s: float) -> float:
        """Of whole frames."""
        frames = tunnel_frames(self._flight.store, disparity.PAYLOAD_TYPE, now_s - _RATE_S, now_s)
        if len(frames) < 2:
            return 0.0
        return (len(frames) - 1) / max(frames[-1].t_s - frames[0].t_s, now_s - frames[1].t_s, 1e-3)


def state_name(report: DropletReport) -> str:
    return "Idle" if report.state is None else droplet.STATE_NAMES[report.state]


def summarise(report: DropletReport) -> str:
    words = [state_name(report)]
    if report.turn_point_body_m is not None:
        words.append(f"turn in {max(report.turn_point_body_m.real, 0):.1f} m")
    if abs(report.climb_m) > 0.01:
        words.append("climbing" if report.climb_m > 0 else "descending")
    if report.is_blank:
        words.append("too little texture")
    if report.state is not None:
        words.append("tracked" if report.is_tracking else "timed")
    return ", ".join(words)


@dataclass(frozen=True)
class DropletLines:
    """In the world, each as pairs of points."""

    region_m: Array
    path_m: Array  # to the turn point, and round the circle
    label_m: Array  # one point, above the disc


def droplet_lines(
    flight: Flight, report: DropletReport, reported_s: float, now_s: float
) -> DropletLines | None:
    """The region moves with the vehicle; the plan stays where it was reported."""
    now, then = _level_pose(flight, now_s), _level_pose(flight, reported_s)
    if now is None or then is None:
        return None
    shape = report.droplet
    outline = shape.outline_m() @ (1, 1j)
    low, high = (_placed(outline, now, side * shape.height_m / 2) for side in (-1, 1))
    posts = np.stack([low[:-1:8], high[:-1:8]], axis=1).reshape(-1, 3)
    paths = [np.empty((0, 3))]
    if report.centre_body_m is not None:
        circle = shape.turn_radius_m * np.exp(1j * np.linspace(0, 2 * np.pi, 33))
        paths.append(_pairs(_placed(report.centre_body_m + circle, then, report.climb_m)))
    if report.turn_point_body_m is not None:
        cross = report.turn_point_body_m + 0.08 * np.array([1 + 1j, -1 - 1j, 1 - 1j, -1 + 1j])
        turn_point_m = _placed(np.array([report.turn_point_body_m]), then, report.climb_m)
        paths += [_placed(cross, then, report.climb_m), _placed(np.zeros(1), now, 0), turn_point_m]
    centre = np.array([complex(shape.turn_point_m, shape.turn_radius_m)])
    return DropletLines(
        np.vstack([_pairs(low), _pairs(high), posts]),
        np.vstack(paths),
        _placed(centre, now, shape.height_m / 2 + 0.6)[0],
    )


def _level_pose(flight: Flight, at_s: float) -> tuple[tuple[float, ...], float] | None:
    position, attitude = (latest(flight, q, at_s) for q in (Quantity.POSITION, Quantity.ATTITUDE))
    return (position.values, attitude.values[2]) if position and attitude else None


def _placed(places_body_m: Array, pose: tuple[tuple[float, ...], float], up_m: float) -> Array:
    """Places are forward + j right."""
    level = places_body_m * np.exp(1j * pose[1])
    return np.column_stack([level.real, level.imag, np.full(len(level), -up_m)]) + pose[0]


def _pairs(strip_m: Array) -> Array:
    return np.repeat(strip_m, 2, axis=0)[1:-1]
