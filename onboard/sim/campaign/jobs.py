"""What a campaign flies, and one flight of it."""

import hashlib
import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, NamedTuple, TypedDict

import msgspec

from onboard.common.errors import MavdeckError, about
from onboard.common.numbers import refuse_decimal_commas
from onboard.sim.firmware.rehearsal import Rehearsal
from onboard.sim.firmware.simulation import FirmwareSimulation
from onboard.sim.scenario import Scenario, load_scenario
from onboard.sim.simulation import Simulation

RESULT_VERSION = 1
MAX_FLIGHTS = 100_000

_TRACK_PERIOD_S = 0.2
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^\[{]*[\]}])")

_Centimetres = Annotated[int, msgspec.Meta(ge=-(10**9), le=10**9)]


class Result(TypedDict):
    version: int
    failure: str | None
    summary: dict[str, Any]  # as in a flight's summary.json
    track_cm: Annotated[list[tuple[_Centimetres, _Centimetres]], msgspec.Meta(min_length=1)]


class Case(NamedTuple):
    """A row of the table."""

    label: str
    changes: tuple[str, ...] = ()  # each as for `--set`


@dataclass(frozen=True)
class Job:
    """It holds all that the flight needs, so a worker reads no file."""

    scenario: Scenario
    duration_s: float
    rehearsal: Rehearsal | None = field(default=None, repr=False)  # a real firmware flies

    def simulation(self) -> Simulation:
        if self.rehearsal:
            return FirmwareSimulation(self.scenario, self.rehearsal)
        return Simulation(self.scenario)

    @cached_property
    def key(self) -> str:
        """It changes with any setting, in whichever file that stands."""
        settings = repr(self) + (repr(self.rehearsal) if self.rehearsal else "")
        digest = hashlib.sha256(settings.encode()).hexdigest()
        return f"seed{self.scenario.seed}-{digest[:16]}"


def cross(cases: Sequence[Case], grids: Iterable[str]) -> list[Case]:
    """Each case with each combination of the values in `grids`, which are NAME=A,B,C."""
    axes = []
    for grid in grids:
        name, _, text = (part.strip() for part in grid.partition("="))
        if ";" not in text and "[" not in text:
            with about(f"--grid {name}"):
                refuse_decimal_commas(text)
        words = text.split(";") if ";" in text else _COMMA_OUTSIDE_BRACKETS.split(text)
        values = [word.strip() for word in words]
        if not (name and all(values)):
            raise MavdeckError(f"--grid takes NAME=A,B,C, not '{grid}'")
        axes.append([f"{name}={value}" for value in values])
    combinations = ((case, c) for case in cases or [Case("")] for c in itertools.product(*axes))
    crossed = [
        Case(" ".join([case.label, *changes]).strip() or "default", (*case.changes, *changes))
        for case, changes in itertools.islice(combinations, MAX_FLIGHTS + 1)
    ]
    if len({case.label for case in crossed}) < len(crossed):
        raise MavdeckError("two rows of the campaign have the same name")
    return crossed


def make_jobs(
    scenario: str,
    cases: Sequence[Case],
    seeds: range,
    world: str | None = None,
    duration_s: float | None = None,
    rehearse: Callable[..., tuple[Scenario, Rehearsal]] | None = None,
) -> dict[str, list[Job]]:
    """By label. Every row flies the same seeds. A mistake in any row is refused here.

    `rehearse` takes the place of `load_scenario` where a real firmware flies.
    """
    if len(cases) * len(seeds) > MAX_FLIGHTS:
        raise MavdeckError(f"a campaign holds at most {MAX_FLIGHTS:,} flights")
    rows = {}
    for label, changes in cases:
        asked = [(scenario, seed, world, changes) for seed in seeds]
        flights = [rehearse(*each) if rehearse else (load_scenario(*each), None) for each in asked]
        rows[label] = [Job(s, duration_s or s.settings.duration_s, r) for s, r in flights]
        with closing(
            rows[label][0].simulation()
        ) as trial:  # also compiles once, not in each worker
            trial.start_plan()
    return rows


def fly(job: Job) -> Result:
    """The flight that `mavdeck-agent sim` makes with this seed, without a radio or a log."""
    with closing(job.simulation()) as simulation:
        return _fly(simulation, job)


def _fly(simulation: Simulation, job: Job) -> Result:
    simulation.start_plan()
    simulation.boot()
    track_cm = []
    for point in itertools.count():
        north_m, east_m, _ = simulation.plant.truth.position_world_m
        track_cm.append((round(100 * north_m), round(100 * east_m)))
        if simulation.is_over or simulation.t_s >= job.duration_s - 1e-9:
            break
        until_s = min((point + 1) * _TRACK_PERIOD_S, job.duration_s) - 1e-9
        while simulation.t_s < until_s and not simulation.is_over:
            simulation.step()
    summary = simulation.summary()
    return {
        "version": RESULT_VERSION,
        "failure": _failure(simulation, summary),
        "summary": summary,
        "track_cm": track_cm,
    }


def _failure(simulation: Simulation, summary: dict[str, Any]) -> str | None:
    """Staying on the ground, or giving up, touches nothing but is no success."""
    if cause := simulation.contact or next(iter(summary["stage_failures"].values()), None):
        return cause
    last_words = summary["notices"][-1]["text"] if summary["notices"] else "no reason was given"
    if not simulation.has_flown:
        return f"did not fly: {last_words}"
    is_on_plan = simulation.is_plan_running or simulation.is_plan_complete
    return None if is_on_plan else f"gave up: {last_words}"
