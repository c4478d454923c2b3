"""Droplet's parameters. They shape what is computed before flight, so they are fixed during it."""

import math
from functools import partial

from onboard.airframe import Airframe
from onboard.avoidance.droplet.design import DropletSettings
from onboard.control.manoeuvres import MAX_HEIGHT
from onboard.parameters import Parameter, Parameters
from onboard.stages._stereo_avoider import SPEED, TURN_RATE

_fixed = partial(Parameter, ground_only=True)
_count = partial(Parameter, ground_only=True, whole=True)
_PAPER = DropletSettings()
_SWITCH = {0: "Off", 1: "On"}

MARGIN = _fixed("DROP_MARGIN", _PAPER.margin_m, 0, 3, "m", "Kept free beyond the outer wing")
HEIGHT = _fixed("DROP_HEIGHT", _PAPER.height_m, 0.1, 5, "m", "Of the vehicle and both its margins")
SIDE = _fixed(
    "DROP_SIDE", 0, -1, 1, "", "Which way it turns",
    choices={-1: "Left", 0: "As the camera is turned", 1: "Right"},
)  # fmt: skip
POINTS = _count("DROP_POINTS", _PAPER.threshold, 0, 1000, "", "More points are an obstacle")
RULES = _fixed("DROP_RULES", 1, 0, 1, "", "The texture rule and obstacle counters", _SWITCH)
TEXTURE = _count(
    "DROP_TEXTURE", _PAPER.least_matches, 0, 5000, "", "Least matches in half an image"
)
STRIPS = _count("DROP_STRIPS", _PAPER.strips, 1, 16, "", "Texture is counted in so many strips")
FREE = _count("DROP_FREE_FRAMES", _PAPER.free_frames, 1, 10, "", "Free frames that end a turn")
CHECK = _fixed("DROP_CHECK_TIME", _PAPER.check_s, 0, 5, "s", "A turn may resume for this long")
TURN_LAG = _fixed(
    "DROP_TURN_LAG", _PAPER.turn_lag_s, 0.01, 2, "s", "The vehicle's lag in turn rate"
)
SPEED_LAG = _fixed("DROP_SPEED_LAG", _PAPER.velocity_lag_s, 0.01, 2, "s", "Its lag in velocity")
TRACK = _fixed(
    "DROP_TRACK", 1, 0, 1, "", "How the manoeuvre is flown",
    choices={0: "Timed", 1: "Tracked, if motion is measured"},
)  # fmt: skip
VERTICAL = _fixed("DROP_VERTICAL", 0, 0, 1, "", "Climb and descend past obstacles", _SWITCH)
LOWEST = _fixed("DROP_MIN_HEIGHT", _PAPER.lowest_m, 0.2, 20, "m", "It descends no lower")
UNSAFE = _fixed("DROP_UNSAFE", 0, 0, 1, "", "Arm even if the settings void the guarantee", _SWITCH)

ALL = (
    SPEED, TURN_RATE, MARGIN, HEIGHT, SIDE, POINTS, RULES, TEXTURE, STRIPS, FREE, CHECK, TURN_LAG,
    SPEED_LAG, TRACK, VERTICAL, LOWEST, UNSAFE, MAX_HEIGHT,
)  # fmt: skip


def read_settings(values: Parameters, airframe: Airframe) -> DropletSettings:
    return DropletSettings(
        speed_mps=values[SPEED],
        turn_rate_rps=math.radians(values[TURN_RATE]),
        span_m=2 * airframe.radius_m,
        margin_m=values[MARGIN],
        height_m=values[HEIGHT],
        side=int(values[SIDE]),
        threshold=int(values[POINTS]),
        added_rules=bool(values[RULES]),
        least_matches=int(values[TEXTURE]),
        strips=int(values[STRIPS]),
        free_frames=int(values[FREE]),
        check_s=values[CHECK],
        turn_lag_s=values[TURN_LAG],
        velocity_lag_s=values[SPEED_LAG],
        vertical=bool(values[VERTICAL]),
        lowest_m=values[LOWEST],
        highest_m=values[MAX_HEIGHT],
    )
