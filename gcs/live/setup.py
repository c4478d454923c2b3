"""Asks a real vehicle about its set-up, and steers its calibrations."""

import math
import random

from gcs.live.service import Service, VehicleView
from gcs.telemetry.flight import WARNING, EventKind, Flight
from gcs.telemetry.tunnel_frames import tunnel_frames
from onboard.common.errors import MavdeckError
from onboard.protocol.payloads import setup as wire

_POLL_S, _CALIBRATING_POLL_S = 1.5, 0.3
_WATCHED_S = 2.0
_PATIENCE_S = 4.0
_REPORT_LASTS_S = 12.0  # longer than the vehicle waits between those that nobody asks for


def latest_report(flight: Flight, now_s: float) -> wire.SetupReport | None:
    """Raises `MavdeckError` for one that is damaged or of a newer version."""
    frames = tunnel_frames(flight.store, wire.REPORT_TYPE, now_s - _REPORT_LASTS_S, now_s)
    return wire.decode(frames[-1], wire.SetupReport) if frames else None


class SetupClient(Service):
    """It uses the radio only while someone watches."""

    messages = frozenset()

    def __init__(self, vehicle: VehicleView) -> None:
        super().__init__(vehicle)
        self._pending: wire.SetupRequest | None = None
        self._give_up_s = self._ask_at_s = 0.0
        self._watched_s = -math.inf

    @property
    def is_busy(self) -> bool:
        return self._pending is not None

    def watch(self) -> None:
        """Call it at least once a second."""
        self._watched_s = self.vehicle.now_s

    def act(self, action: wire.Action, sensor: str = "", board: wire.Board | None = None) -> None:
        """It is repeated until the vehicle answers. A refusal becomes an event."""
        serial = random.randrange(1, 2**31)  # unlike any that another station has used
        with self.vehicle.lock:
            self._pending = wire.SetupRequest(action, serial, sensor, board or wire.Board())
            self._give_up_s, self._ask_at_s = self.vehicle.now_s + _PATIENCE_S, 0.0

    def tick(self, now_s: float) -> None:
        if now_s < self._ask_at_s or not (self._pending or now_s - self._watched_s < _WATCHED_S):
            return
        self._ask_at_s = now_s + _POLL_S
        pending = self._pending
        if now_s > self._give_up_s:
            self._end("the vehicle does not answer")
        try:
            report = latest_report(self.vehicle.flight, now_s)
        except MavdeckError:  # the panel tells of it; asking on may bring a sound one
            report = None
        if pending and report and report.serial == pending.serial:
            self._end(report.refusal)
        if self._pending or (report and report.progress):
            self._ask_at_s = now_s + _CALIBRATING_POLL_S
        request = wire.encode(self._pending or wire.SetupRequest())
        self.vehicle.send_tunnel(wire.REQUEST_TYPE, wire.VERSION, request)

    def _end(self, refusal: str | None) -> None:
        if self._pending and refusal:
            text = f"Calibration, {self._pending.action}: {refusal}"
            self.vehicle.note(EventKind.COMMAND, text, WARNING)
        self._pending = None
