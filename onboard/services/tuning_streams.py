"""Setpoint and response at 50 Hz where the standard streams would not give that."""

from onboard.agent.core import Agent
from onboard.control.commander import Mode
from onboard.parameters import Parameter
from onboard.protocol.downlink import Fields
from onboard.protocol.streams import STREAMS

_TRACES = ("off", "VEL_X", "VEL_Y", "VEL_Z", "POS_X", "POS_Y", "POS_Z")
TRACE = Parameter(
    "TUNE_TRACE",
    0,
    0,
    len(_TRACES) - 1,
    "",
    "The loop whose setpoint (x) and response (y) DEBUG_VECT carries",
    dict(enumerate(_TRACES)),
)
_RIG_STREAMS, _RIG_HZ = ("ATTITUDE", "ATTITUDE_TARGET"), 50.0


class TuningStreams:
    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._sped_up: set[str] = set()
        agent.parameters.declare((TRACE,))
        agent.endpoint.downlink.provide("DEBUG_VECT", self._trace)
        if agent.commander.on_rig:
            agent.tickers.append(self._speed_up_on_rig)

    def _trace(self) -> Fields | None:
        agent, choice = self._agent, int(self._agent.parameters[TRACE])
        if not choice:
            return None
        targets, state = agent.controller.targets, agent.state
        is_position, axis = divmod(choice - 1, 3)
        wanted = targets.position_world_m if is_position else targets.velocity_world_mps
        got = state.position_world_m if is_position else state.velocity_world_mps
        stamp = {"name": _TRACES[choice], "time_usec": round(agent.now_s * 1e6)}
        return {**stamp, "x": wanted[axis], "y": got[axis]}

    def _speed_up_on_rig(self) -> None:
        """A rig runs only to be tuned. A rate that a station has chosen is left alone."""
        downlink, is_running = self._agent.endpoint.downlink, self._agent.commander.mode is Mode.RIG
        for name in _RIG_STREAMS:
            if is_running and downlink.rate_hz(name) == STREAMS[name].rate_hz:
                self._sped_up.add(name)
                downlink.set_rate(name, _RIG_HZ)
            elif not is_running and name in self._sped_up:
                self._sped_up.remove(name)
                if downlink.rate_hz(name) == _RIG_HZ:
                    downlink.set_rate(name, None)
