"""A station that flies real firmware over a 57,600-baud radio, and the truth of its path."""

import math

import numpy as np

from gcs.live import RequestState as State
from gcs.live.manual import ManualControlClient
from gcs.live.missions import MissionClient
from gcs.live.origin import OriginService
from gcs.telemetry.flight import EventKind
from onboard.geometry.globe import Origin
from onboard.protocol import missions as wire
from onboard.protocol.missions import local_item
from tests.support.bench import Bench
from tests.support.real_firmware import RealPx4

ZURICH = Origin(47.397742, 8.545594, 489.4)  # PX4 takes its home from a GPS that it does not use
TAKEOFF = local_item(wire.TAKEOFF, math.nan, math.nan, 1.0)
LAND = local_item(wire.LAND, math.nan, math.nan, 0.0)


class Flight:
    def __init__(self, firmware, origin, **link):
        self.firmware, self.bench = firmware, Bench(firmware, step_s=0.02, **link)
        self.run, self.until = self.bench.run, self.bench.until
        self.run(3)
        if isinstance(firmware, RealPx4):
            firmware.limit_rate()
        self.vehicle = self.bench.connect()
        self.until(lambda: self.vehicle.parameters.complete or not self.bench.automatic, 120)
        self.run(10)
        self.missions = self.vehicle.service(MissionClient)
        self.manual = self.vehicle.service(ManualControlClient)
        if isinstance(firmware, RealPx4):  # sped up, its simulated battery sometimes falls silent
            self.do(self.vehicle.parameters.set("CBRK_SUPPLY_CHK", 894281))
        if origin:
            self.do(self.vehicle.service(OriginService).set(origin))
        self.run(15)

    @property
    def modes(self):
        return [event.text for event in self.vehicle.flight.events if event.kind is EventKind.MODE]

    def do(self, request):
        assert self.bench.settle(request) is State.CONFIRMED, request

    def refusal(self, request):
        assert self.bench.settle(request) is State.REFUSED, request
        return request.detail

    def hover(self):
        self.do(self.vehicle.arm())
        self.do(self.vehicle.takeoff(1.0))
        return self.path(8)

    def path(self, seconds, sticks=None):
        """North, east and height, from now on."""
        start = len(self.firmware.track)
        for _ in range(round(seconds * 10)):
            self.manual.move(sticks)
            self.run(0.1)
        return np.array(self.firmware.track[start:]) * (1, 1, 1, -1)

    def until_disarmed(self):
        start = len(self.firmware.track)
        self.until(lambda: not self.vehicle.commands.armed, 90)
        return np.array(self.firmware.track[start:]) * (1, 1, 1, -1)


def moved_m(path):
    return np.hypot(*(path[:, 1:3] - path[0, 1:3]).T).max()


def top_speed_mps(path):
    """Over a second."""
    later = np.searchsorted(path[:, 0], path[:, 0] + 1)
    steps = path[later[later < len(path)]] - path[later < len(path)]
    return (np.hypot(steps[:, 1], steps[:, 2]) / steps[:, 0]).max()
