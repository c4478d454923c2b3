"""Tells stations how each of several estimators is doing, and which of them flies."""

from onboard.agent.core import Agent
from onboard.common.metronome import Metronome
from onboard.notices import Severity
from onboard.protocol.payloads import estimators as wire
from onboard.protocol.streams import Priority
from onboard.samples import MocapSample

_RATE_HZ = 2.0


class EstimatorReports:
    """A change drops the goal. With one estimator there is nothing to compare, or to send."""

    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._reports = Metronome(_RATE_HZ)
        self._announced: str | None = None
        if len(agent.estimators.tracks) > 1:
            agent.tickers.append(self._report)

    def _report(self) -> None:
        agent, estimators = self._agent, self._agent.estimators
        if len(estimators.known) < 2:
            return
        if estimators.flying != self._announced:
            if self._announced and agent.commander.goal:  # it was meant in the other's frame
                agent.interrupt()
                agent.commander.stop()
            self._announced = estimators.flying
            agent.notify(Severity.NOTICE, f"The on-board estimator is {estimators.flying}")
            self._reports.hurry()
        if self._reports.is_due(agent.now_s):
            data = wire.encode(estimators.table(agent.state, agent.latest(MocapSample)))
            downlink = agent.endpoint.downlink
            downlink.send_frame(wire.PAYLOAD_TYPE, wire.VERSION, data, Priority.STATE)
