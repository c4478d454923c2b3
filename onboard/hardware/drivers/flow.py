"""Optic-flow sensors, from OPTICAL_FLOW_RAD, or from the OPTICAL_FLOW that ArduPilot sends."""

import math
from typing import Annotated, Any

import msgspec
import numpy as np

from onboard.calibration.flow_file import load_flow_calibration
from onboard.common.config import Config, Offset, Positive, Rate
from onboard.common.errors import MavdeckError
from onboard.geometry import rotations as rot
from onboard.geometry.flow_mount import FlowMount
from onboard.geometry.rotations import ZERO
from onboard.hardware.drivers import DriverConfig, DriverSetup
from onboard.hardware.drivers._mavlink import CONTROLLER, MavlinkDriver
from onboard.protocol.framing import Message
from onboard.samples import FlowSample


class Mount(Config):
    """Unturned, it looks down, with its x forward."""

    id: int = 0  # the message's `sensor_id`
    roll_deg: float = 0.0
    pitch_deg: float = 0.0
    yaw_deg: float = 0.0
    position_m: Offset = ZERO


class FlowConfig(DriverConfig, kw_only=True):
    url: str = CONTROLLER
    rate_hz: Rate = 25.0  # of each sensor
    noise_rps: Positive = 0.02
    mounts: Annotated[tuple[Mount, ...], msgspec.Meta(min_length=1)] = (Mount(),)


class Flow(MavlinkDriver):
    Options = FlowConfig
    options: FlowConfig
    procedure = "flow"
    messages = ("OPTICAL_FLOW_RAD", "OPTICAL_FLOW")

    def __init__(self, setup: DriverSetup, options: Any) -> None:
        super().__init__(setup, options)
        self.asks_hz = {"OPTICAL_FLOW_RAD": options.rate_hz}
        self._rates_rps: dict[int, tuple[float, float]] = {}
        self._indices = {mount.id: index for index, mount in enumerate(options.mounts)}
        if len(self._indices) < len(options.mounts):
            raise MavdeckError("two mounts have the same id")
        self._mounts = [self._stated(mount) for mount in options.mounts]
        if (path := setup.stored("flow")).exists():
            self._mounts = load_flow_calibration(path, self._mounts)[1]

    def calibration(self) -> tuple[FlowMount, ...]:
        return tuple(self._mounts)

    def device_time_s(self, message: Message) -> float:
        """ArduPilot puts milliseconds into OPTICAL_FLOW's `time_usec`, and of the sending."""
        return 0.0 if message.name == "OPTICAL_FLOW" else super().device_time_s(message)

    def sample(self, t_s: float, message: Message) -> FlowSample | None:
        if (index := self._indices.get(message["sensor_id"])) is None:
            return None
        if message.name == "OPTICAL_FLOW":
            about_x, about_y, span_s = message["flow_rate_x"], message["flow_rate_y"], 1.0
            if (about_x or about_y) and self._rates_rps.get(index) == (about_x, about_y):
                return None  # it repeats a reading until the sensor has another
            self._rates_rps[index] = (about_x, about_y)
        else:
            about_x, about_y = message["integrated_x"], message["integrated_y"]
            span_s = message["integration_time_us"] / 1e6
        if not span_s or not math.isfinite(about_x + about_y):
            return FlowSample(t_s, index, (0.0, 0.0), 0.0)
        # MAVLink's flow is a turn about each axis; ours is the scene's motion along it.
        flow_rps = (-about_y / span_s, about_x / span_s)
        return FlowSample(t_s, index, flow_rps, message["quality"] / 255)

    def _stated(self, mount: Mount) -> FlowMount:
        angles_rad = map(math.radians, (mount.roll_deg, mount.pitch_deg, mount.yaw_deg))
        frame = np.array(rot.to_matrix(rot.from_euler(*angles_rad)))
        window_s = 1 / self.options.rate_hz
        return FlowMount(frame, self.options.noise_rps, window_s, np.array(mount.position_m))


SENSOR = Flow
