"""The indoor fence: a box that the vehicle's centre must stay in, whoever is flying it."""

from onboard.geometry.box import Box
from onboard.parameters import Parameter, Parameters

ENABLE = Parameter(
    "FENCE_ENABLE", 0, 0, 1, "", "Keep inside the fence box", choices={0: "Off", 1: "On"}
)
SIDES = (
    Parameter("FENCE_SOUTH", -5, -1000, 1000, "m", "Least north coordinate"),
    Parameter("FENCE_NORTH", 5, -1000, 1000, "m", "Greatest north coordinate"),
    Parameter("FENCE_WEST", -5, -1000, 1000, "m", "Least east coordinate"),
    Parameter("FENCE_EAST", 5, -1000, 1000, "m", "Greatest east coordinate"),
    Parameter("FENCE_HEIGHT", 2.5, 0.5, 1000, "m", "Greatest height"),
)
ALL = (ENABLE, *SIDES)

INSET_M = 0.15  # the vehicle is steered this far inside, since it does not follow exactly


def fence_box(parameters: Parameters) -> Box | None:
    return Box(*(parameters[side] for side in SIDES)) if parameters[ENABLE] else None


def steering_box(parameters: Parameters) -> Box | None:
    box = fence_box(parameters)
    return None if box is None else box.grown(-INSET_M)
