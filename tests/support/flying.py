"""Our agent in its simulator, commanded through the station over the radio, in simulated time."""

import subprocess
import sys
from contextlib import contextmanager

from gcs.live import RequestState, Station
from onboard.control.commander import Mode
from onboard.sim.radio_link import RadioLink
from onboard.sim.scenario import load_scenario
from onboard.sim.simulation import Simulation


class Rehearsal:
    """`changes` are as for `--set`."""

    def __init__(self, *changes, scenario="mocap", seed=0, storage=None):
        self.simulation = Simulation(load_scenario(scenario, seed, changes=changes), storage)
        self.agent = self.simulation.agent
        self.commander = self.agent.commander
        self.radio = RadioLink(self.simulation)
        self.is_cut = False
        self.uplink = bytearray()
        self.station = Station(self.uplink.extend, 5760.0, lambda *_: None, True)
        self.station.numbering.next = seed  # one seed, one flight
        self.until(self.station.vehicles)
        self.vehicle = self.station.vehicles()[0]

    @property
    def truth(self):
        return self.simulation.plant.truth

    @property
    def notices(self):
        return [text for _, text in self.agent.notices]

    def step(self):
        self.simulation.step()
        received = self.radio.exchange(b"" if self.is_cut else bytes(self.uplink))
        self.uplink.clear()
        self.station.step(self.simulation.t_s, b"" if self.is_cut else received)

    def run(self, seconds):
        end_s = self.simulation.t_s + seconds
        while self.simulation.t_s < end_s:
            self.step()

    def until(self, condition, within_s=40.0):
        """The seconds that it took."""
        start_s = self.simulation.t_s
        while not condition():
            assert self.simulation.t_s - start_s < within_s, self.notices
            self.step()
        return self.simulation.t_s - start_s

    def settle(self, request):
        self.until(lambda: not request.pending)
        return request.state

    def do(self, request):
        assert self.settle(request) is RequestState.CONFIRMED, request

    def arm(self):
        self.until(lambda: self.commander.arming_problem() is None)
        self.do(self.vehicle.arm())

    def hover(self, height_m=1.0):
        self.arm()
        self.do(self.vehicle.takeoff(height_m))
        self.until(lambda: self.commander.mode in (Mode.HOLD, Mode.RIG))
        self.run(2.0)
        return self


@contextmanager
def agent_process(*arguments):
    """`mavdeck-agent sim` in real time, for the span of a `with`."""
    command = [sys.executable, "-m", "onboard", "sim", "--child", *arguments]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL)
    try:
        yield process
    finally:
        try:
            process.communicate(timeout=30)
        finally:
            process.kill()
