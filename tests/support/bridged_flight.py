"""A station and a pilot, who fly an emulated autopilot with the agent as its companion."""

from gcs.live.request import RequestState
from tests.support.bench import Bench
from tests.support.flight_controllers import Aircraft

MOCAP = "[sensors.mocap]\nlatency_s = 0.01\n"


class Flight:
    def __init__(self, folder, kind, toml=MOCAP, settings=(), **place):
        self.autopilot = kind(kind.SETTINGS | dict(settings))
        self.aircraft = Aircraft(folder, self.autopilot, toml, **place)
        self.agent, self.airframe = self.aircraft.agent, self.aircraft.airframe
        self.bench = Bench(self.aircraft)
        self.run, self.until = self.bench.run, self.bench.until
        self.station = self.bench.connect()

    def take_off(self):
        self.until(
            lambda: self.airframe.estimator.state.has_position and self.station.companion.modes()
        )
        self.order(self.station.arm())
        self.autopilot.sticks_mps = (0, 0, -0.7)
        self.until(lambda: self.airframe.position_m[2] < -0.8)
        self.autopilot.sticks_mps = (0, 0, 0)
        return self

    def hand_over(self):
        self.order(self.station.set_mode("AGENT HOLD"))
        self.until(lambda: self.autopilot.mode == self.autopilot.GUIDED, 4)
        return self

    def order(self, request):
        assert self.bench.settle(request) is RequestState.CONFIRMED, request.detail

    def refusal(self, request):
        assert self.bench.settle(request) is RequestState.REFUSED
        return request.detail

    def drive(self, seconds):
        """A program on the ground streams velocities to the agent."""
        for _ in range(round(seconds * 5)):
            self.station.send(
                "SET_POSITION_TARGET_LOCAL_NED",
                target_component=191, coordinate_frame=8, type_mask=1479, vx=0.4,
            )  # fmt: skip
            self.run(0.2)

    def told(self, text):
        return any(text in event.text for event in self.station.flight.events)

    def heard(self, name):
        return [m for m in self.autopilot.heard if m.get_type() == name]
