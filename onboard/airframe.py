"""What the agent is told about its vehicle. The simulator knows more, and keeps it to itself."""

from typing import Annotated

import msgspec

from onboard.common.config import Config, Positive, Span

# Rotors in X configuration: front right, rear left, front left, rear right.
# Each row: the signs of its place (forward, right) and of the yaw torque that it makes.
ROTOR_SIGNS = ((1, 1, 1), (-1, -1, 1), (1, -1, -1), (-1, 1, -1))


class Rotors(Config):
    arm_m: Span  # from the centre to a rotor's axis
    thrust_factor_ns2: Positive  # thrust = factor × speed²
    drag_factor_nms2: Positive  # torque = factor × speed²
    max_speed_rps: Positive


class Airframe(Config):
    mass_kg: Annotated[float, msgspec.Meta(ge=0.001, le=100)]
    radius_m: Span  # to the tips of the propellers or wings
    leg_height_m: Annotated[float, msgspec.Meta(ge=0, le=2)] = (
        0.0  # of the body's centre when it stands on the floor
    )
    rotors: Rotors | None = None
