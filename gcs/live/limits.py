"""How fast, how high and how far the station's orders may take a vehicle."""

import math
from collections.abc import Sequence

import msgspec

from gcs.firmware import LiveState
from gcs.firmware.generic import FRESH_S, is_landed, local_position
from onboard.common.errors import MavdeckError

RANGES = {
    "speed_mps": (0.1, 5.0),
    "climb_mps": (0.1, 2.0),
    "turn_dps": (5.0, 180.0),
    "ceiling_m": (0.5, 120.0),
    "reach_m": (1.0, 1000.0),
}
LOWEST_M = 0.2  # above the floor; lower than this, land
_FLOOR_OFF_M = 2.0  # more than a table, or a barometer's drift


class FlightLimits(msgspec.Struct, frozen=True):
    """The operator's. Our agent goes by its own `NAV_` parameters for all but the reach."""

    speed_mps: float = 0.5
    climb_mps: float = 0.3
    turn_dps: float = 45.0
    ceiling_m: float = 2.5  # above the floor
    reach_m: float = 15.0  # of a goal from the vehicle

    def __post_init__(self) -> None:
        for name, (least, most) in RANGES.items():
            if not least <= getattr(self, name) <= most:
                raise MavdeckError(f"the {name.partition('_')[0]} must be {least:g} to {most:g}")

    def changed(self, **values: float) -> "FlightLimits":
        return FlightLimits(**msgspec.structs.asdict(self) | values)

    def check_reach(self, vehicle: LiveState, goal_m: Sequence[float]) -> None:
        """A fence that the station knows says better where the room ends."""
        here, flight = vehicle.latest("LOCAL_POSITION_NED", FRESH_S), vehicle.flight
        if here is None or flight.firmware.fence(flight.parameters):
            return
        distance_m = math.dist(goal_m[:2], (here["x"], here["y"]))
        if not distance_m <= self.reach_m:
            raise MavdeckError(
                f"it is {distance_m:.1f} m away, not within the limit of {self.reach_m:g} m"
            )

    def check_height(self, vehicle: LiveState, down_m: float) -> None:
        """A vehicle that is above the ceiling already may stay as high."""
        floor_m = floor_down_m(vehicle)
        height_m, now_m = floor_m - down_m, floor_m - local_position(vehicle)[2]
        if not LOWEST_M - 1e-6 <= height_m <= max(self.ceiling_m, now_m) + 0.05:
            raise MavdeckError(
                f"it is {height_m:z.2f} m above the floor, "
                f"and the limits are {LOWEST_M:g} to {self.ceiling_m:g} m"
            )


def floor_down_m(vehicle: LiveState) -> float:
    """Where the vehicle stood when it was armed, by its own two accounts of its height.

    That should be at down 0. Far from it, every height in an order would mean another.
    """
    down_m, globe = local_position(vehicle)[2], vehicle.latest("GLOBAL_POSITION_INT", FRESH_S)
    if is_landed(vehicle):  # its home may be from before it had an origin
        globe, floor_m = None, down_m
    else:
        floor_m = down_m + globe["relative_alt"] / 1000 if globe else max(down_m, 0.0)
    if abs(floor_m) > _FLOOR_OFF_M:
        side = "below" if floor_m > 0 else "above"
        raise MavdeckError(
            f"the vehicle takes the floor to be {abs(floor_m):.1f} m {side} its origin: "
            "land, and set the origin again or reboot it"
        )
    return floor_m if globe and globe["relative_alt"] else 0.0
