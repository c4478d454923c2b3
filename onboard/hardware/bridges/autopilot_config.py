"""The `[controller]` table of ArduCopter and PX4."""

from typing import Annotated, Literal

import msgspec

from onboard.common.config import Config

_Latitude = Annotated[float, msgspec.Meta(ge=-90, le=90)]
_Longitude = Annotated[float, msgspec.Meta(ge=-180, le=180)]
_Altitude = Annotated[float, msgspec.Meta(ge=-1000, le=20_000)]  # in metres above the sea


class AutopilotConfig(Config):
    url: str
    position_from: Literal["agent", "autopilot"] = "agent"
    imu_hz: Annotated[float, msgspec.Meta(ge=0, le=400)] = 100.0  # 0: another IMU is configured
    obstacles: bool = False  # pass scans on, for the autopilot's own avoidance
    origin: tuple[_Latitude, _Longitude, _Altitude] | None = None
