"""A scenario file: the airframe, world, sensors, stages and plan of one simulated flight."""

import random
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import msgspec

from onboard.agent.stage import Stage
from onboard.airframe import Airframe
from onboard.common.config import Config, ConfigFile, Positive, overlaid
from onboard.common.errors import MavdeckError
from onboard.common.numbers import parse_number
from onboard.common.paths import find_resource
from onboard.common.plugins import load_plugin
from onboard.control.plan import Auto, Goto, Land, Step, Takeoff, Tilt, Wait
from onboard.sim.plants import Plant
from onboard.sim.radio import RadioConfig
from onboard.sim.sensors import Sensor
from onboard.sim.wind import WindConfig
from onboard.sim.world import World, load_world

_Tables = dict[str, dict[str, Any]]


class Route(Step):
    """Stands for the world's route or, lacking that, its goal."""


class Settings(Config):
    airframe: str
    world: str | dict[str, Any]  # a name, a file, or `generator = NAME` with its options
    duration_s: Positive = 600.0
    on_rig: bool = False
    plan: list[Takeoff | Goto | Route | Wait | Tilt | Auto | Land] = []
    wind: WindConfig = msgspec.field(default_factory=WindConfig)
    radio: RadioConfig = msgspec.field(default_factory=RadioConfig)
    parameters: dict[str, float] = {}
    sensors: _Tables = {}
    stages: _Tables = {}
    judges: _Tables = {}
    physics: dict[str, Any] = {}  # laid over the airframe's


class _AirframeFile(Config):
    kind: str
    loop_rate_hz: Positive
    airframe: Airframe
    physics: dict[str, Any]
    parameters: dict[str, float] = {}


@dataclass(frozen=True)
class Scenario:
    name: str
    seed: int
    settings: Settings
    airframe: Airframe
    rate_hz: float
    world: World
    plan: list[Step]
    defaults: dict[str, float]  # of parameters
    overrides: dict[str, float]  # of parameters, for this flight alone
    plant: tuple[type[Plant], Config]
    sensors: dict[str, tuple[type[Sensor], Config]]
    stages: dict[str, tuple[type[Stage], Config]]
    judges: dict[str, tuple[Any, Config]]

    def random(self, purpose: str) -> random.Random:
        return _random(self.seed, purpose)


def _random(seed: int, purpose: str) -> random.Random:
    """A stream of its own for each purpose, so that one more sensor changes no other's noise."""
    return random.Random(f"{seed}/{purpose}")


def load_scenario(
    name_or_path: str, seed: int = 0, world: str | None = None, changes: Iterable[str] = ()
) -> Scenario:
    """`changes` are NAME=VALUE: a parameter, or a key of the file such as `radio.loss`."""
    file = ConfigFile(find_resource("scenario", name_or_path))
    overrides = _apply_changes(file, changes)
    settings = file.convert(Settings)

    frame_file = ConfigFile(find_resource("airframe", settings.airframe, file.path.parent))
    frame = frame_file.convert(_AirframeFile)
    plant = load_plugin("onboard.sim.plants", frame.kind, "kind of airframe").PLANT
    frame_file.convert(plant.Options, "physics")  # its own mistakes are named in its own file
    file.table["physics"] = overlaid(frame.physics, settings.physics)

    room = load_world(find_resource("world", world)) if world else _world(file, settings, seed)
    return Scenario(
        name=file.path.stem,
        seed=seed,
        settings=settings,
        airframe=frame.airframe,
        rate_hz=frame.loop_rate_hz,
        world=room,
        plan=[part for step in settings.plan for part in _expand(step, room)],
        defaults=frame.parameters | settings.parameters,
        overrides=overrides,
        plant=(plant, file.convert(plant.Options, "physics")),
        sensors=file.plugins("sensors", "onboard.sim.sensors", "sensor"),
        stages=file.plugins("stages", "onboard.stages", "stage"),
        judges=file.plugins("judges", "onboard.sim.judges", "judge"),
    )


def _world(file: ConfigFile, settings: Settings, seed: int) -> World:
    if isinstance(settings.world, str):
        return load_world(find_resource("world", settings.world, file.path.parent))
    name = str(file.table["world"].pop("generator", ""))
    module = load_plugin("onboard.sim.generators", name, "world generator")
    return module.generate(file.convert(module.Options, "world"), _random(seed, "world"))


def _expand(step: Step, world: World) -> list[Step]:
    if not isinstance(step, Route):
        return [step]
    places = world.route or ([world.goal] if world.goal else [])
    return [Goto(place.north, place.east) for place in places] or [Wait(5.0)]


def _apply_changes(file: ConfigFile, changes: Iterable[str]) -> dict[str, float]:
    overrides = {}
    for change in changes:
        name, equals, text = (part.strip() for part in change.partition("="))
        if not (name and equals):
            raise MavdeckError(f"--set takes NAME=VALUE, not '{change}'")
        keys = name.split(".")
        if len(keys) == 1 and name not in Settings.__struct_fields__:
            try:
                overrides[name.upper()] = parse_number(text)
            except MavdeckError as error:
                raise MavdeckError(f"{name}: {error}") from error
            continue
        value = _toml_value(text)
        for key in reversed(keys):
            value = {key: value}
        file.table = overlaid(file.table, value)
    return overrides


def _toml_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return parse_number(text)
        except MavdeckError:
            return text
