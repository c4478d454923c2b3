"""Rounds of excite, propose and apply on a simulated rig. The tuner sees only the radio."""

import math
import random

import numpy as np

from gcs.live import RequestState
from gcs.tuning.proposal import propose
from gcs.tuning.tuner import Tuner, usual_excitation
from onboard.control import gains as declared
from onboard.control.guidance import Lean
from onboard.geometry.rotations import to_euler
from onboard.sim.scenario import load_scenario
from onboard.sim.simulation import Simulation
from tests.support.bench import Bench, SimulatedAgent
from tests.support.true_loops import Airframe, figures, judge

AXES = ("roll", "pitch", "yaw")
NOMINAL_INERTIA_KGM2, NOMINAL_LAG_S = (0.034, 0.034, 0.035), 0.31744
DEFAULTS = {parameter.name: parameter.default for parameter in declared.ALL}


class ChangedAgent(SimulatedAgent):
    def __init__(self, scenario, seed=0, changes=()):
        self.simulation = Simulation(load_scenario(scenario, seed, changes=changes))


def loop_gains(values, axis):
    """(P, I, D) of the rate loop and of the attitude loop."""
    return [tuple(values[f"{loop}_{axis.upper()}_{t}"] for t in "PID") for loop in ("RATE", "ATT")]


def poor_gains(chance, airframe, axis):
    """Flyable, with 15° of phase margin or more, but badly damped or sluggish."""
    rate, angle = (f"{loop}_{axis.upper()}_" for loop in ("RATE", "ATT"))
    spreads = {rate + "P": (0.15, 2.5), rate + "I": (0.2, 4), rate + "D": (0.1, 2)}
    spreads[angle + "P"] = (0.25, 1.7)
    while True:
        gains = {
            name: round(DEFAULTS[name] * low * (high / low) ** chance.random(), 3)
            for name, (low, high) in spreads.items()
        }
        inner, outer = judge(airframe, *loop_gains(DEFAULTS | gains, axis))
        is_sluggish = outer.rise_s > 4 / DEFAULTS[angle + "P"]
        is_poor = is_sluggish or not (inner.is_well_damped and outer.is_well_damped)
        if is_poor and min(inner.phase_margin_deg, outer.phase_margin_deg) >= 15:
            return gains


class Rig:
    def __init__(self, inertia_factor=1.0, lag_factor=1.0, gains=None, seed=0, **radio):
        inertias = [inertia_factor * inertia for inertia in NOMINAL_INERTIA_KGM2]
        lag_s = lag_factor * NOMINAL_LAG_S
        self.airframes = {a: Airframe(j, lag_s) for a, j in zip(AXES, inertias, strict=True)}
        if gains is None:
            chance = random.Random(seed)
            gains = {}
            for axis, airframe in self.airframes.items():
                gains |= poor_gains(chance, airframe, axis)
        changes = [f"physics.inertia_kgm2={inertias}", f"physics.motor_lag_s={lag_s}"]
        changes += [f"{name}={value}" for name, value in gains.items()]
        self.agent = ChangedAgent("rig", seed, changes)
        self.bench = Bench(self.agent, seed=seed, **radio)
        self.vehicle = self.bench.ready()
        self.tuner = self.vehicle.service(Tuner)
        for order in (self.vehicle.arm, lambda: self.vehicle.takeoff(1.0)):
            assert self.bench.settle(order()) is RequestState.CONFIRMED
        self.bench.run(3)

    @classmethod
    def drawn(cls, seed, **radio):
        """Inertia and motor lag from half to twice the nominal, with poor gains."""
        chance = random.Random(f"airframe {seed}")
        return cls(2 ** chance.uniform(-1, 1), 2 ** chance.uniform(-1, 1), seed=seed, **radio)

    def verdicts(self, axis):
        return judge(self.airframes[axis], *loop_gains(self.agent.parameters, axis))

    def excite(self, axis):
        self.tuner.focus(self.tuner.editor.profile.binding("attitude", axis))
        chirp = usual_excitation("attitude", axis)
        assert self.bench.settle(self.tuner.excite(chirp)) is RequestState.CONFIRMED
        self.bench.run(chirp.duration_s + 0.5)

    def round(self, axis):
        self.excite(axis)
        return self.apply(axis)

    def apply(self, axis):
        proposal, editor = propose(self.vehicle.flight, axis), self.tuner.editor
        if entry := editor.apply(editor.prepare(proposal.gains, "Proposal"), confirmed=True):
            self.bench.until(lambda: entry.state is RequestState.CONFIRMED)
        return proposal

    def flown_step(self, axis, size_deg=5):
        """Overshoot and rise time of the simulator's true angle, with noise and saturation."""
        simulation, index = self.agent.simulation, AXES.index(axis)
        size_rad = math.radians(size_deg)
        self.bench.run(2.0)
        lean = [0.0, 0.0, simulation.agent.commander.reference.yaw_rad]
        lean[index] += size_rad
        simulation.agent.commander.lean(Lean(*lean, simulation.t_s + 9))
        angles = []
        for _ in range(700):
            simulation.agent.endpoint.heard_s = simulation.t_s
            simulation.step()
            angles.append(to_euler(simulation.plant.truth.q_world_body)[index])
        return figures((np.array(angles) - angles[0]) / size_rad)


def meets_the_aim(before, after):
    """For both loops: well damped, and no slower than a start that was."""
    return all(
        new.is_well_damped and (new.rise_s <= old.rise_s or not old.is_well_damped)
        for old, new in zip(before, after, strict=True)
    )
