"""Answers a station's questions about the vehicle's set-up, and runs its calibrations."""

from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from onboard.agent.core import Agent
from onboard.agent.stage import Situation
from onboard.calibration.procedures import ProcedureStage
from onboard.calibration.procedures.by_hand import AccelerometerProcedure, FlowProcedure
from onboard.calibration.procedures.chessboard import ChessboardProcedure
from onboard.common.errors import MavdeckError
from onboard.hardware.bridges import Bridge
from onboard.hardware.drivers.camera import CameraDriver
from onboard.notices import Severity
from onboard.protocol.payloads import setup as wire
from onboard.protocol.streams import Priority
from onboard.protocol.tunnel import Frame
from onboard.runtime.procedure_thread import ProcedureRunner
from onboard.runtime.sources import Source
from onboard.samples import ImuSample, Sample

_UNASKED_S = 10.0  # by which a station learns that there is something to show
_KEPT_SERIALS = 64
_LAST_WORDS_S = 1.5  # before a restart, for the answer to reach the station


class SetupService:
    """A saved calibration takes effect by a restart, so that every stage begins with it."""

    def __init__(
        self,
        agent: Agent,
        bridge: Bridge,
        sources: Mapping[str, Source],
        describe_recording: Callable[[], str],
        run_procedure: Callable[[ProcedureStage], ProcedureRunner],
    ) -> None:
        self.load: wire.ComputerLoad | None = None  # where something measures it
        self._agent = agent
        self._bridge = bridge
        self._sources = sources
        self._describe_recording = describe_recording
        self._run_procedure = run_procedure
        self._running: tuple[Source, ProcedureStage, ProcedureRunner] | None = None
        self._unasked_s = 1.0
        self._serials = deque([0], _KEPT_SERIALS)  # a copy may arrive after a later request
        self._refusal: str | None = None
        self._restart_s: float | None = None
        agent.endpoint.on_frame(wire.REQUEST_TYPE, self._answer)
        agent.tickers.append(self._watch)
        agent.commander.arming_checks.append(
            lambda: None if self._restart_s is None else "the agent must restart"
        )

    @property
    def wants_restart(self) -> bool:
        is_due = self._restart_s is not None and self._agent.now_s >= self._restart_s
        return is_due and not self._agent.commander.armed

    def take(self, source: Source, sample: Sample) -> None:
        """As it was measured, before any correction."""
        if self._running is None:
            return
        subject, stage, runner = self._running
        if isinstance(sample, stage.inputs) and (
            source is subject or isinstance(sample, ImuSample)
        ):
            agent = self._agent
            runner.submit(sample, Situation(agent.state, False, agent.commander.mode, None))

    def cancel(self) -> None:
        if self._running:
            self._running[2].close()
            self._running = None

    def _watch(self) -> None:
        if self._agent.now_s >= self._unasked_s and not self._agent.commander.armed:
            self._send_report()
        if self._running is None:
            return
        if why := "armed" if self._agent.commander.armed else self._running[2].failure:
            self.cancel()
            self._agent.notify(Severity.WARNING, f"Calibration abandoned: {why}")

    def _answer(self, frame: Frame) -> None:
        request = wire.decode(frame, wire.SetupRequest)
        if request.action != "report" and request.serial not in self._serials:
            self._serials.append(request.serial)
            self._refusal = None
            try:
                self._act(request)
            except (MavdeckError, OSError) as error:
                self._refusal = str(error)
        self._send_report()

    def _send_report(self) -> None:
        self._unasked_s = self._agent.now_s + _UNASKED_S
        data = wire.encode(self._report())
        self._agent.endpoint.downlink.send_frame(
            wire.REPORT_TYPE, wire.VERSION, data, Priority.STATE
        )

    def _act(self, request: wire.SetupRequest) -> None:
        if request.action == "cancel":
            self.cancel()
            return
        source = self._sources.get(request.sensor)
        if self._agent.commander.armed:
            raise MavdeckError("the vehicle is armed")
        if source is None or source.stored is None:
            raise MavdeckError(f"'{request.sensor}' is no sensor that can be calibrated")
        if request.action == "start":
            self.cancel()
            stage = self._procedure(source, request.board)
            self._running = source, stage, self._run_procedure(stage)
            return
        if request.action == "forget":
            source.stored.replace(source.stored.with_suffix(".forgotten"))
        elif self._running and self._running[0] is source and self._running[1].progress.can_save:
            self._running[1].save(source.stored)
        else:
            raise MavdeckError("there is no finished calibration to save")
        self.cancel()
        self._restart_s = self._agent.now_s + _LAST_WORDS_S
        done = "saved" if request.action == "save" else "forgotten"
        self._agent.notify(Severity.NOTICE, f"Calibration of {source.name} {done}: restarting")

    def _procedure(self, source: Source, board: wire.Board) -> ProcedureStage:
        if source.procedure == "accelerometer":
            return AccelerometerProcedure(source.name)
        if source.procedure == "flow":
            mounts: Any = source.calibration
            return FlowProcedure(source.name, mounts)
        is_fisheye = isinstance(source.driver, CameraDriver) and source.driver.is_fisheye
        return ChessboardProcedure(source.name, board, is_fisheye)

    def _report(self) -> wire.SetupReport:
        running = self._running
        return wire.SetupReport(
            self._serials[-1],
            self._refusal,
            self._bridge.describe(),
            self._agent.commander.arming_problem(),
            [] if running else self._bridge.advice(),  # leave the radio to the progress
            [
                wire.SensorHealth(s.name, round(s.rate_hz), s.fault, s.procedure, s.is_stored)
                for s in self._sources.values()
            ],
            self._describe_recording(),
            running[1].progress if running else None,
            None if running else self.load,
            self._bridge.setup,
        )
