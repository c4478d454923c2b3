"""A pair of simulated radios between the agent and a station."""

from collections.abc import Callable

from onboard.protocol.framing import RADIO_SOURCE, Encoder
from onboard.protocol.radio_status import level_from_dbm
from onboard.sim.radio import RadioChannel
from onboard.sim.simulation import Simulation
from onboard.sim.truth_reporter import TruthReporter

_STATUS_PERIOD_S = 1.0
_NOISE_DBM = -100.0


class RadioLink:
    def __init__(self, simulation: Simulation) -> None:
        scenario = simulation.scenario
        config = scenario.settings.radio
        self.up = RadioChannel(config, scenario.random("uplink").getrandbits(32))
        self.down = RadioChannel(config, scenario.random("downlink").getrandbits(32))
        self.on_sent: Callable[[bytes], None] = lambda _: None  # each frame, before any loss
        self.on_received: Callable[[bytes], None] = lambda _: None
        self._simulation = simulation
        self._fading = scenario.random("fading")
        self._encoder = Encoder(*RADIO_SOURCE)
        self._status_due_s = 0.0
        self._truth = TruthReporter(simulation)

    def exchange(self, from_station: bytes = b"") -> bytes:
        """Call after each step. Returns what has reached the station."""
        now_s, endpoint = self._simulation.t_s, self._simulation.agent.endpoint
        if from_station:
            self.up.write(now_s, from_station)
        if arrived := self.up.read(now_s):
            self.on_received(arrived)
            self._simulation.from_station(arrived)
        extra = self._truth.frames()
        if now_s >= self._status_due_s:
            self._status_due_s = now_s + _STATUS_PERIOD_S
            extra.append(self._status())
        frames = self._simulation.to_station() + extra
        endpoint.downlink.charge(sum(map(len, extra)))
        for frame in frames:
            self.on_sent(frame)
            self.down.write(now_s, frame)
        return self.down.read(now_s)

    def _status(self) -> bytes:
        level_dbm, gauss = self.down.config.rssi_dbm, self._fading.gauss
        return self._encoder.encode(
            "RADIO_STATUS",
            rssi=level_from_dbm(gauss(level_dbm, 1.5)),
            remrssi=level_from_dbm(gauss(level_dbm, 1.5)),
            noise=level_from_dbm(_NOISE_DBM),
            remnoise=level_from_dbm(_NOISE_DBM),
            txbuf=round(100 * self.up.free_fraction),
            rxerrors=self.down.lost_packets & 0xFFFF,
        )
