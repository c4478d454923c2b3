"""Runs one stage over a data set, as the agent would have run it."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any, cast

import msgspec

from onboard.agent.stage import STAGES, Output, Stage
from onboard.agent.stage_runner import InlineRunner
from onboard.airframe import Airframe
from onboard.assembly import Blueprint, assemble
from onboard.common.errors import MavdeckError
from onboard.common.numbers import parse_number
from onboard.common.plugins import Plugin
from onboard.common.syntax.toml import parse_value
from onboard.control.commander import Mode
from onboard.estimation.state import Pose
from onboard.estimation.state_estimator import SOURCE
from onboard.geometry.rotations import ZERO
from onboard.hardware.bridges.none import NoController
from onboard.parameters import Parameters
from onboard.replay.datasets.dataset import IMU, Dataset, Warn
from onboard.replay.recording.format import kind_of
from onboard.replay.recording.reader import Recording
from onboard.samples import FlowSample, ImageSample, ImuSample, MocapSample, RangeSample, Sample

_UNKNOWN_AIRFRAME = Airframe(mass_kg=1.0, radius_m=0.25)
_NOMINAL_HZ = 100.0  # nothing is controlled, so it does not matter
_FOR_THE_STATE = (ImuSample, MocapSample, RangeSample)
_IN_WORDS = {ImageSample: "images", ImuSample: "IMU data", FlowSample: "optic flow"}


class Replay:
    """`estimator` is a stage's kind. `changes` are NAME=VALUE: its options or its parameters."""

    def __init__(
        self,
        dataset: Dataset,
        estimator: str,
        changes: Iterable[str] = (),
        warn: Warn = lambda _: None,
        frames_waiting: Callable[[int], int] = lambda _: 1,  # no radio: never ready for more
    ) -> None:
        plugin: Plugin[Stage] = STAGES.find(estimator, Path(), "estimator")
        kind = plugin.cls
        _require_inputs(dataset, estimator, kind)
        calibrations = dict(dataset.calibrations)
        self._inputs = kind.inputs
        if {ImageSample, ImuSample} <= dataset.kinds & {
            *kind.inputs
        } and not dataset.is_camera_mounted:
            warn("the calibration does not place the camera in the IMU's frame: the IMU is unused")
            self._inputs = tuple(sample for sample in kind.inputs if sample is not ImuSample)
            del calibrations[IMU]
        airframe, home, flown_values, flown_options = _UNKNOWN_AIRFRAME, Pose(ZERO, 0.0), {}, {}
        if isinstance(dataset, Recording):
            setting, flown_options = dataset.setting, dataset.options_of(plugin.kind)
            airframe, home, flown_values = setting.airframe, setting.home, setting.parameters
        self._parameters = parameters = Parameters(flown_values)
        with plugin.blaming():
            parameters.declare(kind.parameters)
        chosen: set[str] = set()  # by `changes`, which outrank the flight's own values
        parameters.on_change(chosen.add)
        plugin = replace(plugin, options=_options(kind, parameters, changes, flown_options))
        self._free = {*parameters.declared, SOURCE.name} - chosen
        blueprint = Blueprint(
            parameters, airframe, home, calibrations, {estimator: plugin},
            NoController(parameters, None), _NOMINAL_HZ, frames_waiting=frames_waiting,
        )  # fmt: skip
        self._agent, _ = assemble(blueprint)
        self._runner = cast(InlineRunner, self._agent.runners[0])
        self.dataset = dataset
        self.stage = self._runner.stage

    def run(self) -> Iterator[tuple[Sample, list[Output]]]:
        """Each sample, with what the stage made of it. The stage is warm when this returns."""
        samples = self._samples()
        self._agent.supervisor.start_and_wait()
        return self._results(samples)

    def summary(self) -> dict[str, Any]:
        return self._runner.summary()

    def _results(
        self, samples: Iterator[tuple[Sample, bool]]
    ) -> Iterator[tuple[Sample, list[Output]]]:
        agent, outputs = self._agent, list[Output]()
        agent.output_listeners.append(lambda _, output: outputs.append(output))
        for sample, agent.commander.armed in samples:
            agent.commander.mode = Mode.MANUAL if agent.commander.armed else Mode.STANDBY
            agent.sense(sample.t_s, [sample])
            agent.collect(math.inf)
            self._runner.require_made()
            if isinstance(sample, self._inputs):
                yield sample, outputs.copy()
            outputs.clear()

    def _samples(self) -> Iterator[tuple[Sample, bool]]:
        if not isinstance(self.dataset, Recording):
            samples = self.dataset.samples(self._inputs)
            first = list(islice(samples, 1))  # unusable frames are named before any compiling
            return ((sample, False) for sample in chain(first, samples))

        def set_parameter(name: str, value: float) -> None:
            if name in self._free:
                self._parameters.set(name, value)

        kinds = (*self._inputs, *_FOR_THE_STATE)
        return self.dataset.as_flown(self._runner.plugin.kind, kinds, set_parameter)


def _require_inputs(dataset: Dataset, estimator: str, kind: type[Stage]) -> None:
    needs = getattr(kind, "needs", ())
    for sample in needs:
        if sample not in dataset.kinds:
            words = _IN_WORDS.get(sample, sample.__name__)
            raise MavdeckError(f"{estimator} needs {words}, and the data set has none")
    usable = {held for held in dataset.kinds if issubclass(held, kind.inputs)}
    if isinstance(dataset, Recording):
        own = (kind_of(topic, kind.inputs) for topic in dataset.topics)
        usable |= {held for held in own if held in kind.inputs}
    if not usable:
        raise MavdeckError(f"the data set holds nothing that {estimator} takes")
    if dataset.camera_problem and ImageSample in usable:
        raise MavdeckError(dataset.camera_problem)


def _options(
    kind: type[Stage], parameters: Parameters, changes: Iterable[str], flown: dict[str, Any]
) -> Any:
    fields = kind.Options.__struct_fields__
    values = flown | ({"poses": True} if "poses" in fields else {})
    for change in changes:
        name, equals, text = (part.strip() for part in change.partition("="))
        if not equals:
            raise MavdeckError(f"--set takes NAME=VALUE, not '{change}'")
        if name in fields:
            values[name] = parse_value(text)
        elif name.upper() in parameters.declared:
            parameters.set(name.upper(), parse_number(text))
        else:
            known = ", ".join([*fields, *parameters.declared])
            raise MavdeckError(f"no option '{name}': choose from {known}")
    try:
        return msgspec.convert(values, kind.Options)
    except msgspec.ValidationError as error:
        raise MavdeckError(f"--set: {str(error).replace('$.', '')}") from error
