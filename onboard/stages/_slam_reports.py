"""What the operator and the station are told of SLAM."""

import math
from collections.abc import Iterator

from onboard.agent.stage import Notice, Output, Payload, StageContext, Telemetry
from onboard.notices import Severity
from onboard.parameters import Parameter
from onboard.protocol.payloads import slam as wire
from onboard.protocol.streams import Priority
from onboard.samples import ImageSample
from onboard.slam.estimate import Estimate, TrackingState, VisualEstimator
from onboard.stages._map_sender import MapSender
from onboard.stages._view_sender import ViewSender

MAP_RATE = Parameter("SLAM_MAP_RATE", 4, 0, 30, "Hz", "Packets of the map, 145 bytes each")

_STATUS_PERIOD_S, _SERIES_PERIOD_S, _MAP_PERIOD_S = 0.49, 0.99, 0.99
_WEAK_PATIENCE_S = 0.5  # a weak moment is not worth the operator's attention


class SlamReports:
    def __init__(self, context: StageContext) -> None:
        self._context = context
        self._view, self._map = ViewSender(context), MapSender()
        self._status_s = self._series_s = self._mapped_s = self._packet_s = -math.inf
        self._state = self._told = TrackingState.STARTING
        self._since_s = 0.0

    def after(
        self, image: ImageSample, estimate: Estimate, slam: VisualEstimator
    ) -> Iterator[Output]:
        t_s = image.t_s
        if estimate.state != self._state:
            self._state, self._since_s = estimate.state, t_s
        if self._state != self._told and (
            self._state != TrackingState.WEAK or t_s - self._since_s > _WEAK_PATIENCE_S
        ):
            self._told, self._status_s = self._state, -math.inf
            severity = Severity.INFO if self._state == TrackingState.TRACKING else Severity.WARNING
            yield Notice(severity, f"SLAM: {self._state.name.lower()}")
        yield from self._status(t_s, estimate, slam.is_metric)
        yield from self._view.offer(image, estimate.features)
        yield from self._map_packet(t_s, slam)

    def rest_of_map(self, slam: VisualEstimator) -> Iterator[Payload]:
        return self._map_packet(max(self._packet_s, 0.0) + _MAP_PERIOD_S, slam)

    def _status(self, t_s: float, estimate: Estimate, is_metric: bool) -> Iterator[Output]:
        if t_s - self._status_s >= _STATUS_PERIOD_S:
            self._status_s = t_s
            status = wire.SlamStatus(
                estimate.state, is_metric, estimate.matched, estimate.resets,
                estimate.position_sigma, estimate.yaw_sigma_rad,
            )  # fmt: skip
            yield Payload(
                wire.STATUS_TYPE, wire.VERSION, wire.encode_status(status), Priority.STATE
            )
        if t_s - self._series_s >= _SERIES_PERIOD_S:  # for plots, also in other stations
            self._series_s = t_s
            sigma = estimate.position_sigma if estimate.T_world_camera is not None else math.nan
            for name, value in (("slam_sigma", sigma), ("slam_match", estimate.matched)):
                fields = {"time_boot_ms": round(t_s * 1000) & 0xFFFF_FFFF, "name": name.encode()}
                yield Telemetry("NAMED_VALUE_FLOAT", fields | {"value": value})

    def _map_packet(self, t_s: float, slam: VisualEstimator) -> Iterator[Payload]:
        is_due = t_s - self._packet_s > 0.99 / max(self._context.parameters[MAP_RATE], 1e-9)
        if not is_due or self._context.frames_waiting(wire.MAP_TYPE):
            return
        self._packet_s = t_s
        if t_s - self._mapped_s >= _MAP_PERIOD_S:
            self._mapped_s = t_s
            self._map.show(slam.map_view())
        if packet := self._map.next_packet():
            yield Payload(wire.MAP_TYPE, wire.VERSION, packet, replaces=False)
