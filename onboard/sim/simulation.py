"""One simulated flight: the plant, its sensors and the agent, stepped together."""

import math
from itertools import pairwise
from typing import Any

from onboard.agent.assembly import make_stages
from onboard.agent.core import Agent
from onboard.agent.endpoint import Endpoint
from onboard.agent.parameter_storage import ParameterStorage
from onboard.agent.stage_runner import InlineRunner
from onboard.common.errors import MavdeckError
from onboard.control.plan import Goto, Land, Takeoff
from onboard.estimation.state import Pose
from onboard.geometry import rotations as rot
from onboard.notices import Severity
from onboard.parameters import Parameters
from onboard.protocol.dialect import mav
from onboard.sim.metrics import Metric
from onboard.sim.plants import Plant, PlantSetup
from onboard.sim.scenario import Scenario
from onboard.sim.sensor_suite import SensorSuite
from onboard.sim.sensors import SensorSetup
from onboard.sim.wind import Wind

SUMMARY_VERSION = 1

_RIG_HEIGHT_M = 1.0
_METRIC_RATE_HZ = 20


class Simulation:
    """It has no link of its own: `RadioLink` connects one to `agent.endpoint`."""

    def __init__(
        self, scenario: Scenario, storage: ParameterStorage | None = None, system: int = 1
    ) -> None:
        self.scenario = scenario
        self.t_s = 0.0
        self.contact: str | None = None  # the first, in words
        self.min_clearance_m = math.inf
        self.has_flown = False
        self.plant = _make_plant(scenario)
        self.sensors = _make_sensors(scenario)
        self.agent = self._make_agent(system)
        self.metrics: list[Metric] = [
            cls(scenario.world, o) for cls, o in scenario.metrics.values()
        ]
        if storage is not None:
            self.agent.services["parameters"].restore(storage)
        for name, value in scenario.overrides.items():
            self.agent.parameters.set(name, value)
        for runner in self.agent.runners:
            runner.stage.warm_up()
        self._steps = 0
        self._steps_per_look = max(int(scenario.rate_hz // _METRIC_RATE_HZ), 1)
        self._clear_around = (self.plant.truth.position_world_m, 0.0, 0.0)  # place, how far, when
        self._walking_mps = max((walker.speed for walker in scenario.world.walker), default=0.0)
        if scenario.world.clearance_m(self._clear_around[0], scenario.airframe.radius_m) <= 0.0:
            raise MavdeckError("the vehicle does not fit at the world's start")

    @property
    def is_over(self) -> bool:
        """For a vehicle that flies by itself: it has crashed, or has nothing more to do."""
        agent = self.agent
        return self.contact is not None or not (agent.plan.is_running or agent.commander.armed)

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
        self.agent.plan.start(steps, laps)

    def step(self) -> None:
        truth = self.plant.truth
        command = self.agent.step(self.t_s, self.sensors.read(truth))
        if self._steps % self._steps_per_look == 0:
            self.has_flown |= self.agent.commander.is_flying
            for metric in self.metrics:
                metric.observe(truth, self.agent)
        self._steps += 1
        self.t_s = self._steps / self.scenario.rate_hz
        self.plant.step(self.t_s, command)
        if self.contact is None:
            self._check_contact()

    def run(self, until_s: float) -> None:
        """Fly the plan, as fast as possible."""
        self.start_plan()
        while self.t_s < until_s and not self.is_over:
            self.step()

    def summary(self) -> dict[str, Any]:
        agent, truth = self.agent, self.plant.truth
        summary = {
            "version": SUMMARY_VERSION,
            "scenario": self.scenario.name,
            "seed": self.scenario.seed,
            "duration_s": round(self.t_s, 3),
            "completed": agent.plan.is_complete and self.contact is None,
            "contact": self.contact is not None,
            "contact_cause": self.contact,
            "min_clearance_m": round(self.min_clearance_m, 3) if self._steps else None,
            "armed": agent.commander.armed,
            "final_position_m": [round(x, 3) for x in truth.position_world_m],
            "battery_remaining": round(truth.charge, 3),
            "notices": [{"t_s": round(t_s, 2), "text": text} for t_s, text in agent.notices],
            "stages": {runner.name: runner.stage.summary() for runner in agent.runners},
        }
        for metric in self.metrics:
            summary |= metric.summary()
        return summary

    def _make_agent(self, system: int) -> Agent:
        scenario, plant = self.scenario, self.plant
        parameters = Parameters(scenario.defaults)
        controller = plant.make_controller(parameters)
        endpoint = Endpoint(system, 1, scenario.settings.radio.baud / 10)
        estimator = plant.make_estimator(parameters)
        agent = Agent(
            parameters, estimator, controller, endpoint, scenario.rate_hz, plant.setup.on_rig
        )
        if scenario.airframe.rotors is None:
            agent.services["status"].vehicle_type = mav.MAV_TYPE_FLAPPING_WING
        calibrations = {sensor.setup.name: sensor.calibration() for sensor in self.sensors.sensors}
        stages = make_stages(
            agent, scenario.stages, scenario.airframe, plant.setup.home, calibrations
        )
        for name, stage in stages.items():
            agent.add_stage(InlineRunner(name, stage))
        for name in scenario.settings.parameters:
            parameters.named(name)
        return agent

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
    return SensorSuite(
        [
            sensor(
                SensorSetup(name, scenario.world, scenario.rate_hz, scenario.random(name)), options
            )
            for name, (sensor, options) in scenario.sensors.items()
        ]
    )
