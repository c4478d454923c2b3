"""Motion capture, from ATT_POS_MOCAP, VICON_ or VISION_POSITION_ESTIMATE, or ODOMETRY."""

import math
from typing import Annotated, Any, Literal

import msgspec

from onboard.geometry import rotations as rot
from onboard.hardware.drivers import DriverConfig
from onboard.hardware.drivers._mavlink import STATION, MavlinkDriver
from onboard.protocol.framing import Message
from onboard.samples import MocapSample

_NED_FROM_ENU = (0.0, math.sqrt(0.5), math.sqrt(0.5), 0.0)
_FLU_FROM_FRD = (0.0, 1.0, 0.0, 0.0)


class MocapConfig(DriverConfig, kw_only=True):
    url: str = STATION
    axes: Literal["ned", "enu"] = "ned"  # "enu": east, north, up, and a body of forward, left, up
    # These messages name no target, so with several vehicles only the sender tells them apart.
    sender: Annotated[int, msgspec.Meta(ge=0, le=255)] = 0  # its system; 0 takes any


class Mocap(MavlinkDriver):
    Options = MocapConfig
    options: MocapConfig
    messages = ("ATT_POS_MOCAP", "VICON_POSITION_ESTIMATE", "VISION_POSITION_ESTIMATE", "ODOMETRY")

    def sample(self, t_s: float, message: Message) -> MocapSample | None:
        fields = message.fields
        position_m = (fields["x"], fields["y"], fields["z"])
        turn: Any = fields.get("q") or (fields["roll"], fields["pitch"], fields["yaw"])
        if self.options.sender not in (0, message.system):
            return None
        if not math.isfinite(sum(position_m) + sum(turn)):
            return None
        q = turn if len(turn) == 4 else rot.from_euler(*turn)
        if not 0.9 < math.hypot(*q) < 1.1:  # a tracker that has lost the body may send zeros
            return None
        q = rot.normalised(q)
        if self.options.axes == "enu":
            position_m = (position_m[1], position_m[0], -position_m[2])
            q = rot.multiply(rot.multiply(_NED_FROM_ENU, q), _FLU_FROM_FRD)
        return MocapSample(t_s, position_m, q)


SENSOR = Mocap
