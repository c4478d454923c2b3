"""Assembles the agent, alike for a simulation, a replay and a flight."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from onboard.agent.core import Agent
from onboard.agent.endpoint import Endpoint
from onboard.agent.role import Identity, MotorOrders
from onboard.agent.stage import Stage, StageContext
from onboard.agent.stage_runner import InlineRunner, StageRunner
from onboard.airframe import Airframe
from onboard.common.plugins import Plugin
from onboard.control.commander import Commander
from onboard.control.setpoint import Controller
from onboard.estimation.state import Pose
from onboard.estimation.state_estimator import Estimator, StateEstimator
from onboard.hardware.bridges import Bridge
from onboard.notices import Notify
from onboard.parameters import Parameters
from onboard.protocol.dialect import mav
from onboard.protocol.streams import STREAMS
from onboard.services.estimator_reports import EstimatorReports
from onboard.services.excitation import Exciter
from onboard.services.fence import FenceGuard
from onboard.services.file_transfer import refuse_file_transfers
from onboard.services.flight_commands import FlightCommands, OwnMotors
from onboard.services.manual_control import ManualControl
from onboard.services.missions import Missions
from onboard.services.parameters import ParameterService
from onboard.services.rig_slew import RigSlew
from onboard.services.setpoints import take_setpoints
from onboard.services.status import StatusReports
from onboard.services.stream_rates import take_stream_rates
from onboard.services.telemetry import StateTelemetry
from onboard.services.tuning_streams import TuningStreams

MakeRunner = Callable[[str, Plugin[Stage], StageContext], StageRunner]


@dataclass(frozen=True)
class Blueprint:
    """What an agent is made of."""

    parameters: Parameters
    airframe: Airframe
    home: Pose
    calibrations: Mapping[str, Any]  # by sensor name
    stages: Mapping[str, Plugin[Stage]]
    controller: Controller  # ours, which drives the motors, or a bridge to another
    rate_hz: float
    estimator: Estimator | None = None  # for a vehicle that the inertial filter does not suit
    system: int = 1
    bytes_per_s: float | None = None  # of the radio
    on_rig: bool = False
    frames_waiting: Callable[[int], int] | None = None  # where another radio carries the payloads


@dataclass(frozen=True)
class Services:
    """Those that are also used from outside the link."""

    parameters: ParameterService
    missions: Missions
    excitation: Exciter


def assemble(
    blueprint: Blueprint, make_runner: MakeRunner = InlineRunner
) -> tuple[Agent, Services]:
    """Then set the parameters, and call `agent.supervisor.start()`."""
    parameters = blueprint.parameters
    bridge = blueprint.controller if isinstance(blueprint.controller, Bridge) else None
    identity = bridge.identity if bridge else _own_identity(blueprint.airframe)
    endpoint = Endpoint(blueprint.system, identity.component, blueprint.bytes_per_s)
    estimator = blueprint.estimator or StateEstimator(parameters, blueprint.home)

    def make_commander(notify: Notify) -> Commander:
        if bridge:
            return bridge.make_commander(1.0 / blueprint.rate_hz, notify)
        return Commander(parameters, 1.0 / blueprint.rate_hz, notify, blueprint.on_rig)

    waiting = blueprint.frames_waiting or endpoint.downlink.frames_waiting
    context = StageContext(
        parameters, blueprint.airframe, blueprint.home, blueprint.calibrations, waiting
    )
    runners = [make_runner(name, plugin, context) for name, plugin in blueprint.stages.items()]
    agent = Agent(
        parameters,
        estimator,
        blueprint.controller,
        endpoint,
        blueprint.rate_hz,
        make_commander,
        runners,
    )
    services = _add_services(agent, identity, bridge or OwnMotors(agent))
    if bridge:
        bridge.attach(agent)
    for plugin in blueprint.stages.values():
        with plugin.blaming():
            parameters.declare(plugin.cls.parameters)
    with ExitStack() as undo:
        undo.callback(agent.close)
        for runner in runners:
            runner.make()
        for runner in runners:
            runner.require_made()
        undo.pop_all()
    return agent, services


def _own_identity(airframe: Airframe) -> Identity:
    has_rotors = airframe.rotors is not None
    return Identity(
        vehicle_type=mav.MAV_TYPE_QUADROTOR if has_rotors else mav.MAV_TYPE_FLAPPING_WING
    )


def _add_services(agent: Agent, identity: Identity, motors: MotorOrders) -> Services:
    excitation = Exciter(agent)
    FenceGuard(agent)
    ManualControl(agent)
    parameters = ParameterService(agent)
    missions = Missions(agent, parameters)
    FlightCommands(agent, motors, missions)
    RigSlew(agent)
    take_setpoints(agent)
    StatusReports(agent, identity, missions)
    StateTelemetry(agent)
    TuningStreams(agent)
    EstimatorReports(agent)
    take_stream_rates(agent)
    refuse_file_transfers(agent)
    downlink = agent.endpoint.downlink
    if identity.only_streams_hz is not None:
        for name in filter(downlink.rate_hz, STREAMS):
            downlink.set_rate(name, identity.only_streams_hz.get(name, 0.0))
    return Services(parameters, missions, excitation)
