"""The flight controllers that `[controller]` can name."""

from onboard.hardware.bridges import Bridge
from onboard.hardware.bridges.agarwal import Agarwal
from onboard.hardware.bridges.arducopter import ArduCopter
from onboard.hardware.bridges.none import NoController
from onboard.hardware.bridges.px4 import Px4

BRIDGES: dict[str, type[Bridge]] = {
    "agarwal": Agarwal,
    "arducopter": ArduCopter,
    "none": NoController,
    "px4": Px4,
}
