"""Fetches the unit, range and help of our agent's parameters, gains first."""

from collections import Counter

from gcs.live.service import Service
from gcs.live.uplink import Priority
from gcs.live.vehicle import Vehicle
from onboard.protocol.payloads import parameter_info
from onboard.protocol.tunnel import PayloadType

_NAMES_PER_REQUEST = 4
_EVERY_S = 0.25  # leaves most of a radio to the telemetry
_PATIENCE_S, _LONGEST_PATIENCE_S = 1.0, 30.0
_GAIN_ENDINGS = ("_P", "_I", "_D")
_TRIES_IN_TURN = 3


class Descriptions(Service):
    messages = frozenset()

    vehicle: Vehicle

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(vehicle)
        self._tries: Counter[str] = Counter()
        self._asked: list[str] = []
        self._look_at_s = self._give_up_s = 0.0

    def tick(self, now_s: float) -> None:
        if now_s < self._look_at_s:
            return
        self._look_at_s = now_s + _EVERY_S
        vehicle, known = self.vehicle, self.vehicle.flight.parameter_info
        is_waiting = now_s < self._give_up_s and any(name not in known for name in self._asked)
        if is_waiting or not vehicle.alive or vehicle.parameters.downloading:
            return
        missing = [name for name in vehicle.flight.parameters if name not in known]
        self._asked = sorted(missing, key=self._rank)[:_NAMES_PER_REQUEST]
        if self._asked:
            self._tries.update(self._asked)
            rounds = self._tries[self._asked[0]] // _TRIES_IN_TURN
            self._give_up_s = now_s + min(_PATIENCE_S * max(rounds, 1), _LONGEST_PATIENCE_S)
            request = parameter_info.encode_request(self._asked)
            vehicle.send_tunnel(
                PayloadType.PARAMETER_INFO_REQUEST, parameter_info.VERSION, request, Priority.BULK
            )

    def _rank(self, name: str) -> tuple[int, bool]:
        return self._tries[name] // _TRIES_IN_TURN, not name.endswith(_GAIN_ENDINGS)


def attach(vehicle: Vehicle) -> None:
    if vehicle.automatic and vehicle.flight.firmware.describes_parameters:
        vehicle.service(Descriptions)
