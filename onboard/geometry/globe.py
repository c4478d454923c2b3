"""The place on the globe of the local frame's origin. Flat: good for a few kilometres."""

import math
from typing import NamedTuple

EARTH_RADIUS_M = 6_371_000.0  # as in PX4's own projection


class Origin(NamedTuple):
    """The geodetic position of the local frame's origin."""

    latitude_deg: float
    longitude_deg: float
    altitude_m: float  # above the sea

    @property
    def is_valid(self) -> bool:
        """Autopilots take 0, 0 to mean "not set"."""
        is_on_globe = abs(self.latitude_deg) < 89 and abs(self.longitude_deg) <= 180
        return is_on_globe and abs(self.altitude_m) < 20_000 and self[:2] != (0, 0)

    def to_local(self, latitude_deg: float, longitude_deg: float) -> tuple[float, float]:
        """North and east."""
        east_deg = (longitude_deg - self.longitude_deg + 180) % 360 - 180
        north_m = math.radians(latitude_deg - self.latitude_deg) * EARTH_RADIUS_M
        return north_m, math.radians(east_deg) * self._parallel_m()

    def to_global(self, north_m: float, east_m: float) -> tuple[float, float]:
        longitude_deg = self.longitude_deg + math.degrees(east_m / self._parallel_m())
        latitude_deg = self.latitude_deg + math.degrees(north_m / EARTH_RADIUS_M)
        return latitude_deg, (longitude_deg + 180) % 360 - 180

    def _parallel_m(self) -> float:
        return EARTH_RADIUS_M * math.cos(math.radians(self.latitude_deg))
