"""A scenario file: the airframe, world, sensors, stages and plan of one simulated flight."""

import random
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import msgspec

from onboard.agent.stage import STAGES, Stage
from onboard.airframe import Airframe
from onboard.common.config import Config, ConfigFile, overlaid
from onboard.common.errors import MavdeckError, about
from onboard.common.numbers import parse_number
from onboard.common.paths import find_resource
from onboard.common.plugins import Plugin, choose, names_a_file
from onboard.common.syntax import MAX_DEPTH, TOO_DEEP
from onboard.common.syntax.toml import parse_value
from onboard.control.plan import Auto, Goto, Land, Step, Takeoff, Tilt, Wait
from onboard.sim.kinds import GENERATORS, METRICS, PLANTS
from onboard.sim.plants import Plant
from onboard.sim.radio import RadioConfig
from onboard.sim.sensors import SENSORS
from onboard.sim.wind import WindConfig
from onboard.sim.world import MAX_PLACES, World, load_world

MAX_DURATION_S = 86_400

_Tables = dict[str, dict[str, Any]]
# `firmware`: another scenario to fly under a real autopilot, or keys to lay over this one's.
_Variant = str | dict[str, Any]


class RouteStep(Step, tag="route"):
    """Stands for the world's route or, lacking that, its goal."""


_AnyStep = Takeoff | Goto | RouteStep | Wait | Tilt | Auto | Land


class ScenarioSettings(Config):
    airframe: str
    world: str | dict[str, Any]  # a name, a file, or `generator = NAME` with its options
    duration_s: Annotated[float, msgspec.Meta(gt=0, le=MAX_DURATION_S)] = 600.0
    on_rig: bool = False
    plan: Annotated[list[_AnyStep], msgspec.Meta(max_length=MAX_PLACES)] = []
    wind: WindConfig = msgspec.field(default_factory=WindConfig)
    radio: RadioConfig = msgspec.field(default_factory=RadioConfig)
    parameters: dict[str, float] = {}
    sensors: _Tables = {}
    stages: _Tables = {}
    metrics: _Tables = {}
    judges: _Tables = {}  # another spelling of `metrics`
    physics: dict[str, Any] = {}  # laid over the airframe's


class _AirframeFile(Config):
    kind: str
    loop_rate_hz: Annotated[float, msgspec.Meta(ge=10, le=2000)]
    airframe: Airframe
    physics: dict[str, Any]
    parameters: dict[str, float] = {}


@dataclass(frozen=True)
class Scenario:
    name: str
    seed: int
    settings: ScenarioSettings
    airframe: Airframe
    rate_hz: float
    world: World
    plan: list[Step]
    defaults: dict[str, float]  # of parameters
    overrides: dict[str, float]  # of parameters, for this flight alone
    plant: tuple[type[Plant], Config]
    sensors: dict[str, Plugin[Any]]  # models of ours, and users' drivers
    stages: dict[str, Plugin[Stage]]
    metrics: dict[str, tuple[Any, Config]]
    folder: Path = field(default=Path(), repr=False, compare=False)  # of its file
    needed_parameters: tuple[str, ...] = field(default=(), repr=False)  # else they are misspelt

    def random(self, purpose: str) -> random.Random:
        return _random(self.seed, purpose)


def _random(seed: int, purpose: str) -> random.Random:
    """A stream of its own for each purpose, so that one more sensor changes no other's noise."""
    return random.Random(f"{seed}/{purpose}")


def load_scenario(
    name_or_path: str,
    seed: int = 0,
    world: str | None = None,
    changes: Iterable[str] = (),
    for_firmware: bool = False,
) -> Scenario:
    """`changes` are NAME=VALUE: a parameter, or a key of the file such as `radio.loss`."""
    file = ConfigFile(find_resource("scenario", name_or_path))
    name = file.path.stem
    variant = file.take(_Variant, "firmware")  # type: ignore[arg-type]
    if for_firmware and isinstance(variant, str):
        with file.blaming("firmware"):
            file = ConfigFile(find_resource("scenario", variant, file.path.parent))
        variant = file.take(dict[str, Any], "firmware")
    if for_firmware and variant:
        file.table = overlaid(file.table, variant)
    written = file.table.get("stages")
    overrides = _apply_changes(file, changes)
    spare = _parameters_of_stages(file.path) if file.table.get("stages") != written else set()
    settings = file.convert(ScenarioSettings)

    with file.blaming("airframe"):
        frame_path = find_resource("airframe", settings.airframe, file.path.parent)
    frame_file = ConfigFile(frame_path)
    frame = frame_file.convert(_AirframeFile)
    with frame_file.blaming("kind"):
        plant = choose(PLANTS, frame.kind, "kind of airframe")
    frame_file.convert(plant.Options, "physics")  # its own mistakes are named in its own file
    file.table["physics"] = overlaid(frame.physics, settings.physics)

    room = load_world(find_resource("world", world)) if world else _world(file, settings, seed)
    return Scenario(
        name=name,
        seed=seed,
        settings=settings,
        airframe=frame.airframe,
        rate_hz=frame.loop_rate_hz,
        world=room,
        plan=[part for step in settings.plan for part in _expand(step, room)],
        defaults=frame.parameters | settings.parameters,
        overrides=overrides,
        plant=(plant, file.convert(plant.Options, "physics")),
        sensors=file.plugins("sensors", SENSORS),
        stages=file.plugins("stages", STAGES),
        metrics=file.choices("judges", METRICS, "metric")
        | file.choices("metrics", METRICS, "metric"),
        folder=file.path.parent.absolute(),
        needed_parameters=tuple(name for name in settings.parameters if name not in spare),
    )


def _parameters_of_stages(path: Path) -> set[str]:
    """A stage that `--set` replaces leaves its values in the file, and they are no mistake."""
    try:
        stages = ConfigFile(path).plugins("stages", STAGES).values()
    except MavdeckError:
        return set()
    return {parameter.name for stage in stages for parameter in stage.cls.parameters}


def _world(file: ConfigFile, settings: ScenarioSettings, seed: int) -> World:
    if isinstance(settings.world, str):
        with file.blaming("world"):
            path = find_resource("world", settings.world, file.path.parent)
        return load_world(path)
    name = file.take(str, "world", "generator") or ""
    with file.blaming("world"):
        module = choose(GENERATORS, name, "world generator")
    options = file.convert(module.Options, "world")
    with file.blaming("world"):
        return module.generate(options, _random(seed, "world"))


def _expand(step: Step, world: World) -> list[Step]:
    if not isinstance(step, RouteStep):
        return [step]
    places = world.route or ([world.goal] if world.goal else [])
    return [Goto(place.north, place.east) for place in places] or [Wait(5.0)]


def _apply_changes(file: ConfigFile, changes: Iterable[str]) -> dict[str, float]:
    overrides = {}
    for change in changes:
        name, equals, text = (part.strip() for part in change.partition("="))
        if not (name and equals):
            raise MavdeckError(f"--set takes NAME=VALUE, not '{change}'")
        if not change.replace("\xa0", " ").isprintable():
            raise MavdeckError(f"--set takes plain text in UTF-8, not {change!a}")
        keys = name.split(".")
        with about(f"--set {name}"):
            if len(keys) == 1 and name.lower() not in ScenarioSettings.__struct_fields__:
                overrides[name.upper()] = parse_number(text)
                continue
            if len(keys) > MAX_DEPTH:
                raise MavdeckError(TOO_DEEP)
            value = parse_value(text)
        if keys[-1].lower() == "kind" and isinstance(value, str) and names_a_file(value):
            value = str(Path(value).expanduser().absolute())  # as any path on a command line
        if keys[0].lower() in ("metrics", "judges"):  # as the file spells it
            keys[0] = "judges" if "judges" in file.table else "metrics"
        is_parameter = keys[0].lower() == "parameters"
        for key in reversed(keys[1:]):
            value = {key.upper() if is_parameter else key: value}
        file.table = overlaid(file.table, {keys[0].lower(): value})
    return overrides
