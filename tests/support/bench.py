"""A station and emulated vehicles: joined by a radio in simulated time, or by a real link."""

import heapq
import itertools
import random
import threading
import time
from types import SimpleNamespace

from gcs.live import Station
from onboard.parameters import Parameter
from onboard.protocol.framing import Parser
from onboard.sim.radio import RadioChannel, RadioConfig
from onboard.sim.scenario import load_scenario
from onboard.sim.simulation import Simulation
from tests.support.autopilots import float32


class FrameLossChannel(RadioChannel):
    """Loses whole frames, after they have taken their time on the air."""

    def __init__(self, config, seed, loss):
        super().__init__(config, seed)
        self.frame_loss = loss
        self._parser, self._chance = Parser(), random.Random(seed)

    def read(self, now_s):
        frames = self._parser.feed(super().read(now_s))
        return b"".join(m.raw for m in frames if self._chance.random() >= self.frame_loss)


class FaultyChannel(RadioChannel):
    """Each fault befalls a share `rate` of the frames. Copies come up to half a minute late."""

    def __init__(self, config, seed, rate):
        super().__init__(config, seed)
        self.rate = rate
        self._turns = itertools.count()
        self.intact = []  # the frames that it has delivered whole
        self._parser, self._chance, self._held = Parser(), random.Random(seed), []

    def read(self, now_s):
        chance, data = self._chance, b""
        for message in self._parser.feed(super().read(now_s)):
            lost, held, copied = (chance.random() < self.rate for _ in range(3))
            delays_s = [chance.uniform(0, 1.5) if held else 0.0] * (not lost)
            delays_s += [chance.choice((0.1, 2, 30)) * chance.random()] * copied
            for delay_s in delays_s:
                heapq.heappush(self._held, (now_s + delay_s, next(self._turns), message.raw))
        while self._held and self._held[0][0] <= now_s:
            frame = heapq.heappop(self._held)[2]
            if chance.random() < self.rate:
                at = chance.randrange(len(frame) - 2)
                data += frame[:at] + chance.choice(
                    (b"", bytes([frame[at] ^ 0xF0]) + frame[at + 1 :])
                )
            else:
                data += frame
                self.intact.append(frame)
        return data


class Bench:
    """`vehicles` have `step(now_s, received) -> bytes`. `radio` holds fields of `RadioConfig`."""

    def __init__(
        self, *vehicles, frame_loss=0.0, faults=None, seed=0, step_s=0.01, automatic=True, **radio
    ):
        def channel(seed):
            if faults is not None:
                return FaultyChannel(config, seed, faults)
            if frame_loss:
                return FrameLossChannel(config, seed, frame_loss)
            return RadioChannel(config, seed)

        config = RadioConfig(**radio)
        self.up, self.down = channel(2 * seed), channel(2 * seed + 1)
        self.vehicles, self.step_s, self.automatic = list(vehicles), step_s, automatic
        self.now_s = 0.0
        self.up_is_cut = self.down_is_cut = False
        self.records = []  # (t_s, frame, outgoing)
        self._chance = random.Random(seed)
        self.start_station()

    def start_station(self):
        """Any that ran before is gone without a word."""
        self.station = Station(
            lambda data: self.up.write(self.now_s, data),
            self.up.bytes_per_s,
            lambda *record: self.records.append(record),
            self.automatic,
        )
        self.station.numbering.next = self._chance.getrandbits(23)  # one seed, one run

    def suspend_station(self, seconds):
        """It wakes to what its port held when it fell asleep."""
        station, self.station, waiting = self.station, SimpleNamespace(), []
        self.station.step = lambda _, received: waiting.append(received)
        self.run(seconds)
        self.station = station
        station.step(self.now_s, b"".join(waiting)[:4096])

    def step(self):
        self.now_s += self.step_s
        sent = self.up.read(self.now_s)
        for vehicle in self.vehicles:
            if data := vehicle.step(self.now_s, b"" if self.up_is_cut else sent):
                self.down.write(self.now_s, data)
        received = self.down.read(self.now_s)
        self.station.step(self.now_s, b"" if self.down_is_cut else received)

    def run(self, seconds):
        for _ in range(round(seconds / self.step_s)):
            self.step()

    def until(self, condition, within_s=60.0):
        """The seconds that it took."""
        start_s = self.now_s
        while not condition():
            assert self.now_s - start_s < within_s, "it did not happen in time"
            self.step()
        return self.now_s - start_s

    def connect(self):
        """The station's first vehicle, once all have been heard."""
        self.until(lambda: len(self.station.vehicles()) == len(self.vehicles))
        return self.station.vehicles()[0]

    def ready(self):
        """Likewise, with its parameters and streams."""
        vehicle = self.connect()
        self.until(lambda: vehicle.parameters.complete)
        self.run(2.0)
        return vehicle

    def settle(self, request):
        self.until(lambda: not request.pending)
        return request.state

    def sent(self, since_s=0.0):
        """The messages that the station has written."""
        frames = (frame for t_s, frame, outgoing in self.records if outgoing and t_s > since_s)
        return Parser().feed(b"".join(frames))


class Served:
    """Runs emulated vehicles on a `Link` in real time, for the span of a `with`."""

    def __init__(self, link, *vehicles):
        self.link, self.vehicles = link, vehicles
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self.link.close()

    def _run(self):
        start_s = time.monotonic()
        while not self._stop.is_set():
            received = self.link.read(0.01)
            for vehicle in self.vehicles:
                self.link.write(vehicle.step(time.monotonic() - start_s, received))


def wait_until(condition, timeout_s=30.0):
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "it did not happen in time"
        time.sleep(0.01)
    return result


class SimulatedAgent:
    """Our agent in its simulator, as a vehicle for `Bench` or `Served`."""

    _booted_s = 0.0

    def __init__(self, scenario="mocap", seed=0, parameter_count=0, system=1, storage=None):
        """Dummies bring its parameters up to `parameter_count`."""
        self._build = lambda: Simulation(load_scenario(scenario, seed), storage, system)
        self.simulation = self._build()
        declared = self.simulation.agent.parameters
        spare = range(parameter_count - len(declared.values))
        declared.declare(Parameter(f"SPARE_{n}", n / 7, 0, 1e6, "", "Unused") for n in spare)

    def reboot(self):
        self._booted_s += self.simulation.t_s
        self.simulation = self._build()

    @property
    def parameters(self):
        values = self.simulation.agent.parameters.values
        return {name: float32(value) for name, value in values.items()}

    def step(self, now_s, received=b""):
        endpoint, frames = self.simulation.agent.endpoint, []
        endpoint.receive(self.simulation.t_s, received)
        while self.simulation.t_s < now_s - self._booted_s:
            self.simulation.step()
            frames += endpoint.downlink.pump(self.simulation.t_s)
        return b"".join(frames)
