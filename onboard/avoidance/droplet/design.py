"""Droplet's settings, the shape that follows from them, and what voids its guarantee."""

import math
from dataclasses import dataclass

from onboard.geometry.camera import Camera
from onboard.geometry.droplet import View

_LEAST_DISPARITY_PX = 1.5  # at the far end; below it, a tenth of a pixel is much of the margin


@dataclass(frozen=True)
class DropletSettings:
    """What can be chosen of Droplet.

    The defaults are those of the paper's simulations, where it gives them.
    """

    speed_mps: float = 0.55
    turn_rate_rps: float = math.radians(120)
    span_m: float = 0.28
    margin_m: float = 0.3
    height_m: float = 0.6
    side: int = 0  # 1 turns right, -1 left, 0 the way that the camera is turned
    threshold: int = 7  # more points than this are an obstacle
    added_rules: bool = True
    least_matches: int = 50  # in half the image
    strips: int = 8
    free_frames: int = 2
    check_s: float = 1.0
    turn_lag_s: float = 0.15
    velocity_lag_s: float = 0.15
    vertical: bool = False
    lowest_m: float = 0.6
    highest_m: float = 2.5


class Design:
    """The droplet's shape for one camera and its settings.

    `camera` is the left one of a rectified pair.
    """

    def __init__(self, settings: DropletSettings, camera: Camera, baseline_m: float) -> None:
        self.settings, self.camera, self.baseline_m = settings, camera, baseline_m
        right, _, ahead = camera.R_body_camera.T
        yaw_rad = math.atan2(ahead[1], ahead[0])
        forward_m, right_m, _ = (camera.t_body_camera_m + right * baseline_m / 2).tolist()
        self.view = View(
            yaw_rad - math.atan((camera.cx + 0.5) / camera.fx),
            yaw_rad + math.atan((camera.width - camera.cx - 0.5) / camera.fx),
            baseline_m,
            (forward_m, right_m),
        )
        self.side = settings.side or (-1 if yaw_rad < -1e-3 else 1)
        radius_m = settings.speed_mps / settings.turn_rate_rps
        total_m = radius_m + settings.span_m / 2 + settings.margin_m
        self.droplet = self.view.fit(self.side * radius_m, total_m, settings.height_m)

    def problems(self, frame_rate_hz: float) -> list[str]:
        """Each reason why flight would not be safe even with perfect sensing and control."""
        settings, view, droplet = self.settings, self.view, self.droplet
        found = []
        least_m = view.least_margin_m(droplet.turn_radius_m, settings.span_m)
        least_m = max(least_m, settings.speed_mps / frame_rate_hz)
        if settings.margin_m < least_m:
            found.append(
                f"the margin of {settings.margin_m:g} m is under the least, {least_m:.2f} m"
            )
        # A turn must be able to stop within the view that was found free.
        inner_rad = view.right_rad if self.side > 0 else -view.left_rad
        fastest_rps = inner_rad / (1 / frame_rate_hz + settings.turn_lag_s)
        if settings.turn_rate_rps > fastest_rps:
            found.append(
                f"{math.degrees(settings.turn_rate_rps):.0f} deg/s is too fast a turn for "
                f"{frame_rate_hz:.3g} frames a second: at most {math.degrees(fastest_rps):.0f}"
            )
        farthest_m = self.camera.fx * self.baseline_m / _LEAST_DISPARITY_PX
        if droplet.length_m > farthest_m:
            found.append(
                f"the droplet is {droplet.length_m:.1f} m long, "
                f"but the cameras can judge only {farthest_m:.1f} m"
            )
        return found

    def mounting_advice(self) -> str | None:
        best_rad = self.view.best_yaw_rad(self.droplet.turn_radius_m, self.droplet.total_radius_m)
        if abs(best_rad - self.view.yaw_rad) < math.radians(1):
            return None
        return f"a camera turned by {math.degrees(best_rad):.1f} deg would make it shorter"
