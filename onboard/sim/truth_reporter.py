"""Tells the station, past the agent, where the vehicle truly is and what the room holds."""

from onboard.protocol.framing import Encoder
from onboard.protocol.payloads import simulator_truth
from onboard.protocol.tunnel import PayloadType, Splitter
from onboard.sim.simulation import Simulation

_PERIOD_S = 0.25
_ROOM_REPEAT_TURNS = 12  # once it has all been sent, one frame in this many turns


class TruthReporter:
    def __init__(self, simulation: Simulation) -> None:
        world = simulation.scenario.world
        self._simulation = simulation
        self._encoder = Encoder(simulation.agent.endpoint.system, simulator_truth.COMPONENT)
        self._splitter = Splitter()
        self._room = simulator_truth.encode_room(world.size, world.solids)
        self._due_s: float | None = None
        self._turns = self._room_frames_sent = 0

    def frames(self) -> list[bytes]:
        truth = self._simulation.plant.truth
        # Stations take whoever speaks first for the vehicle, so wait for its heartbeat.
        if self._due_s is None:
            self._due_s = truth.t_s + _PERIOD_S
        if truth.t_s < self._due_s - 1e-9:
            return []
        self._due_s += _PERIOD_S
        self._turns += 1
        motion = truth.position_world_m + truth.velocity_world_mps
        fields = dict(zip(("x", "y", "z", "vx", "vy", "vz"), motion, strict=True))
        encode = self._encoder.encode
        frames = [
            encode(simulator_truth.MOTION_MESSAGE, time_usec=round(truth.t_s * 1e6), **fields)
        ]
        if self._room_frames_sent < len(self._room) or self._turns % _ROOM_REPEAT_TURNS == 0:
            data = self._room[self._room_frames_sent % len(self._room)]
            self._room_frames_sent += 1
            version = simulator_truth.ROOM_VERSION
            (chunk,) = self._splitter.split(PayloadType.SIMULATED_ROOM, version, data)
            frames.append(encode("TUNNEL", **chunk))
        return frames
