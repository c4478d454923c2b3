"""One simulated flight: the plant, its sensors and the agent, stepped together."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import Any

from onboard.agent.core import Agent
from onboard.agent.stage import Stage, StageContext
from onboard.agent.stage_runner import InlineRunner, StageRunner
from onboard.assembly import Blueprint, MakeRunner, Services, assemble
from onboard.common.errors import MavdeckError
from onboard.common.plugins import Plugin
from onboard.control.plan import Goto, Land, Step, Takeoff
from onboard.estimation.state import Pose
from onboard.geometry import rotations as rot
from onboard.notices import Severity
from onboard.parameters import Parameters
from onboard.replay.recording.recorder import Recorder, RecordingConfig, record
from onboard.samples import Sample
from onboard.services.parameter_storage import ParameterStorage
from onboard.sim.metrics import Metric
from onboard.sim.metrics.estimators import EstimatorErrors
from onboard.sim.plants import Plant, PlantSetup
from onboard.sim.scenario import Scenario
from onboard.sim.sensor_suite import SensorSuite
from onboard.sim.sensors import Sensor, SensorSetup
from onboard.sim.users_sensor import UsersSensor
from onboard.sim.wind import Wind

SUMMARY_VERSION = 1

_RIG_HEIGHT_M = 1.0
_RECORDING_MB = 20_000.0
_METRIC_RATE_HZ = 20


class Simulation:
    """It has no link of its own: `RadioLink` connects one."""

    def __init__(
        self,
        scenario: Scenario,
        storage: ParameterStorage | None = None,
        system: int = 1,
        make_runner: MakeRunner | None = None,
    ) -> None:
        self.scenario = scenario
        self.t_s = 0.0
        self.contact: str | None = None  # the first, in words
        self.min_clearance_m = math.inf
        self.has_flown = False
        self.on_stand_in: Callable[[bytes], None] = lambda _: None  # a frame in a station's stead
        self.plant = _make_plant(scenario)
        self.sensors = _make_sensors(scenario)
        self.recorder: Recorder | None = None
        self._calibrations = {s.setup.name: s.calibration() for s in self.sensors.sensors}
        self._users_sensors = [s for s in self.sensors.sensors if isinstance(s, UsersSensor)]
        self.agent, self.services = self._assemble(system, make_runner or _usual_runner)
        self.metrics: list[Metric] = [
            *(cls(scenario.world, o) for cls, o in scenario.metrics.values()),
            EstimatorErrors(scenario.world, self.agent),
        ]
        with ExitStack() as undo:
            undo.callback(self.close)
            self._start_agent(storage)
            start_m = self.plant.truth.position_world_m
            if scenario.world.clearance_m(start_m, scenario.airframe.radius_m) <= 0.0:
                raise MavdeckError("the vehicle does not fit at the world's start")
            undo.pop_all()
        self._steps = self._turns_made = 0
        self._turns_per_look = max(int(self.turn_rate_hz // _METRIC_RATE_HZ), 1)
        self._command: object = None
        self._clear_around = (start_m, 0.0, 0.0)  # place, how far, when
        self._walking_mps = max((walker.speed for walker in scenario.world.walker), default=0.0)

    @property
    def turn_rate_hz(self) -> float:
        """Of the agent's loop."""
        return self.scenario.rate_hz

    @property
    def is_plan_running(self) -> bool:
        return self.agent.plan.is_running

    @property
    def is_plan_complete(self) -> bool:
        return self.agent.plan.is_complete

    @property
    def is_over(self) -> bool:
        """For a vehicle that flies by itself: it has crashed, or has nothing more to do."""
        return self.contact is not None or not (self.is_plan_running or self.agent.commander.armed)

    def boot(self) -> None:
        """Starts what runs outside this process. Call it before the first step."""

    def start_plan(self, in_laps: bool = False) -> None:
        """`in_laps` repeats all that lies between take-off and landing."""
        steps = self.scenario.plan
        if not self.agent.commander.has_router:
            self._require_clear_legs()
        goals = [i for i, step in enumerate(steps) if isinstance(step, Goto)]
        if in_laps and len(goals) == 1:  # there and back
            start, after = self.scenario.world.start, goals[0] + 1
            steps = [*steps[:after], Goto(start.north, start.east), *steps[after:]]
        middle = [i for i, step in enumerate(steps) if not isinstance(step, Takeoff | Land)]
        laps = range(middle[0], middle[-1] + 1) if in_laps and middle else None
        self._begin_plan(steps, laps)

    def step(self) -> None:
        self._turn()
        if self._turns_made % self._turns_per_look == 0:
            self.has_flown |= self.agent.commander.is_flying
            for metric in self.metrics:
                metric.observe(self.plant.truth, self.agent)
        self._turns_made += 1
        self._advance()
        if self.contact is None:
            self._check_contact()

    def from_station(self, data: bytes) -> None:
        self.agent.endpoint.receive(self.t_s, data)

    def to_station(self) -> list[bytes]:
        return self.agent.endpoint.downlink.pump(self.t_s)

    def fill_log(self) -> None:
        """Has the vehicle send what a station would have asked for, such as the gains."""
        self.services.parameters.list_all()

    def stand_in_for_station(self) -> None:
        """Between the heartbeats of one that is slower than the flight."""
        self.agent.endpoint.heard_s = self.t_s

    def run(self, until_s: float) -> None:
        """Fly the plan, as fast as possible."""
        self.start_plan()
        while self.t_s < until_s and not self.is_over:
            self.step()

    def record(self, folder: Path) -> None:
        """The on-board recording, as a vehicle makes it, but with no gap however slow the disk."""
        agent, airframe, home = self.agent, self.scenario.airframe, self.plant.setup.home
        config = RecordingConfig(max_mb=_RECORDING_MB)
        self.recorder = record(agent, folder, config, airframe, home, self._calibrations)
        self._record_with(self.recorder)

    def close(self) -> None:
        """Ask for the summary first: it ends the stages' processes."""
        self.agent.close()
        for sensor in self._users_sensors:
            sensor.close()
        if self.recorder:
            self.recorder.close()

    def stage_failures(self) -> dict[str, str]:
        """The first of each stage that has failed, also if it was then started again."""
        records = self.agent.supervisor.records
        causes = {r.name: records[r.name].first_failure or r.failure for r in self.agent.runners}
        return {name: cause for name, cause in causes.items() if cause}

    def summary(self) -> dict[str, Any]:
        agent, truth = self.agent, self.plant.truth
        summary = {
            "version": SUMMARY_VERSION,
            "scenario": self.scenario.name,
            "seed": self.scenario.seed,
            "duration_s": round(self.t_s, 3),
            "completed": self.is_plan_complete and self.contact is None,
            "contact": self.contact is not None,
            "contact_cause": self.contact,
            "min_clearance_m": round(self.min_clearance_m, 3) if self._steps else None,
            "armed": agent.commander.armed,
            "final_position_m": [round(x, 3) for x in truth.position_world_m],
            "battery_remaining": round(truth.charge, 3),
            "notices": [{"t_s": round(t_s, 2), "text": text} for t_s, text in agent.notices],
            "stages": {runner.name: runner.summary() for runner in agent.runners},
            "stage_failures": self.stage_failures(),
        }
        for metric in self.metrics:
            summary |= metric.summary()
        return summary

    def _turn(self) -> None:
        self._command = self.agent.step(self.t_s, self.sensors.read(self.plant.truth))

    def _advance(self) -> None:
        """To the agent's next turn."""
        self._step_plant(self._command)

    def _step_plant(self, command: object) -> None:
        self._steps += 1
        self.t_s = self._steps / self.scenario.rate_hz
        self.plant.step(self.t_s, command)

    def _begin_plan(self, steps: Sequence[Step], laps: range | None) -> None:
        self.agent.plan.start(steps, laps)

    def _record_with(self, recorder: Recorder) -> None:
        def add(name: str, sample: Sample) -> None:
            recorder.catch_up()
            recorder.add(self.t_s, self.agent.commander.armed, name, sample)

        self.sensors.on_sample = add

    def _assemble(self, system: int, make_runner: MakeRunner) -> tuple[Agent, Services]:
        scenario, plant = self.scenario, self.plant
        parameters = Parameters(scenario.defaults)
        blueprint = Blueprint(
            parameters,
            scenario.airframe,
            plant.setup.home,
            self._calibrations,
            scenario.stages,
            plant.make_controller(parameters),
            scenario.rate_hz,
            plant.make_estimator(parameters),
            system,
            scenario.settings.radio.baud / 10,
            plant.setup.on_rig,
        )
        return assemble(blueprint, make_runner)

    def _set_parameters(self, storage: ParameterStorage | None) -> None:
        agent, scenario = self.agent, self.scenario
        for name in scenario.needed_parameters:
            agent.parameters.named(name)
        if storage is not None:
            self.services.parameters.restore(storage)
        for name, value in scenario.overrides.items():
            agent.parameters.set(name, value)

    def _start_agent(self, storage: ParameterStorage | None) -> None:
        agent = self.agent
        self._set_parameters(storage)
        if self._users_sensors:
            agent.tickers.append(self._watch_drivers)
        agent.supervisor.start_and_wait()

    def _watch_drivers(self) -> None:
        for sensor in self._users_sensors:
            name = sensor.setup.name
            fault = sensor.trouble and f"{name} failed ({sensor.trouble[:160]})"
            self.agent.failsafes.watch(name, fault, sensor.is_required)

    def _check_contact(self) -> None:
        position_m = self.plant.truth.position_world_m
        centre_m, clear_m, since_s = self._clear_around
        # Nothing is nearer than the last clearance less the way since: most steps need no search.
        world, least_m = self.scenario.world, clear_m - math.dist(position_m, centre_m)
        if least_m - self._walking_mps * (self.t_s - since_s) <= max(
            self.min_clearance_m - 0.002, 0.0
        ):
            clear_m = world.clearance_m(position_m, self.scenario.airframe.radius_m, self.t_s)
            self._clear_around = (position_m, clear_m, self.t_s)
            self.min_clearance_m = min(self.min_clearance_m, clear_m)
        if clear_m <= 0.0 or self.plant.crash:
            north_m, east_m, _ = position_m
            self.contact = self.plant.crash or f"hit an obstacle at {north_m:.1f} N, {east_m:.1f} E"
            self.plant.hit()
            self.agent.notify(Severity.CRITICAL, f"Simulator: {self.contact}")

    def _require_clear_legs(self) -> None:
        """With nothing on board to find a way, a plan through an obstacle is a mistake."""
        world, start = self.scenario.world, self.scenario.world.start
        points = [(start.north, start.east, -1.0)]
        for step in self.scenario.plan:
            if isinstance(step, Takeoff | Goto):
                north, east = (
                    (step.north_m, step.east_m) if isinstance(step, Goto) else points[-1][:2]
                )
                points.append((north, east, -step.height_m if step.height_m else points[-1][2]))
        for a, b in pairwise(points[1:]):
            parts = min(int(math.dist(a, b) / 0.05), 10_000) + 1
            along = (rot.add(a, rot.subtract(b, a), i / parts) for i in range(parts + 1))
            if any(world.clearance_m(p, self.scenario.airframe.radius_m) <= 0.0 for p in along):
                raise MavdeckError(
                    f"the straight way to north {b[0]:g}, east {b[1]:g} is blocked, and "
                    f"'{self.scenario.name}' has no stage that finds another"
                )


def _make_plant(scenario: Scenario) -> Plant:
    settings, start = scenario.settings, scenario.world.start
    height_m = _RIG_HEIGHT_M if settings.on_rig else scenario.airframe.leg_height_m
    setup = PlantSetup(
        scenario.airframe,
        scenario.world,
        Pose((start.north, start.east, -height_m), math.radians(start.heading_deg)),
        Wind(settings.wind, scenario.rate_hz, scenario.random("wind")),
        settings.on_rig,
        scenario.rate_hz,
        scenario.random("plant"),
    )
    plant, options = scenario.plant
    return plant(setup, options)


def _make_sensors(scenario: Scenario) -> SensorSuite:
    sensors: list[Sensor] = []
    for name, plugin in scenario.sensors.items():
        setup = SensorSetup(name, scenario.world, scenario.rate_hz, scenario.random(name))
        if plugin.is_users:
            sensors.append(UsersSensor(setup, plugin, scenario.folder))
        else:
            sensors.append(plugin.cls(setup, plugin.options))
    return SensorSuite(sensors)


def _usual_runner(name: str, plugin: Plugin[Stage], context: StageContext) -> StageRunner:
    """A user's stage may crash or hang, so it gets a process. Ours are faster without one."""
    if not plugin.is_users:
        return InlineRunner(name, plugin, context)
    from onboard.runtime.process_runner import lockstep_runner

    return lockstep_runner(name, plugin, context)
