"""Runs one stage over a data set, as the agent would have run it."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import Any

import msgspec

from onboard.agent.stage import Output, Situation, Stage, StageContext
from onboard.airframe import Airframe
from onboard.common.errors import MavdeckError
from onboard.common.numbers import parse_number
from onboard.common.plugins import load_plugin
from onboard.common.syntax.toml import parse_value
from onboard.control.commander import Mode
from onboard.estimation.state import NavState, Pose
from onboard.geometry.rotations import ZERO
from onboard.parameters import Parameters
from onboard.replay.datasets.dataset import IMU, Dataset, Warn
from onboard.replay.recording.reader import Recording
from onboard.samples import FlowSample, ImageSample, ImuSample, Sample

_UNKNOWN_AIRFRAME = Airframe(mass_kg=1.0, radius_m=0.25)
_IN_WORDS = {ImageSample: "images", ImuSample: "IMU data", FlowSample: "optic flow"}


class Replay:
    """`changes` are NAME=VALUE: an option of the stage, or one of its parameters."""

    def __init__(
        self,
        dataset: Dataset,
        estimator: str,
        changes: Iterable[str] = (),
        warn: Warn = lambda _: None,
        frames_waiting: Callable[[int], int] = lambda _: 1,  # no radio: never ready for more
    ) -> None:
        kind: type[Stage] = load_plugin("onboard.stages", estimator, "estimator").STAGE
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
            airframe, home = dataset.setting.airframe, dataset.setting.home
            flown_values, flown_options = dataset.setting.parameters, dataset.options_of(estimator)
        self._parameters = parameters = Parameters(flown_values)
        parameters.declare(kind.parameters)
        self._chosen: set[str] = set()  # by `changes`, which outrank the flight's own
        parameters.on_change(self._chosen.add)
        options = _options(kind, parameters, changes, flown_options)
        context = StageContext(parameters, airframe, home, calibrations, frames_waiting)
        self._estimator = estimator
        self.dataset = dataset
        self.stage = kind(context, options)

    def run(self) -> Iterator[tuple[Sample, list[Output]]]:
        """Each sample, with what the stage made of it. The stage is warm when this returns."""
        samples = self._samples()
        self.stage.warm_up()
        return self._results(samples)

    def _results(
        self, samples: Iterator[tuple[Sample, bool]]
    ) -> Iterator[tuple[Sample, list[Output]]]:
        for sample, armed in samples:
            situation = Situation(NavState(sample.t_s), armed, Mode.STANDBY, None)
            yield sample, list(self.stage.process(sample, situation))

    def _samples(self) -> Iterator[tuple[Sample, bool]]:
        if not isinstance(self.dataset, Recording):
            samples = self.dataset.samples(self._inputs)
            first = list(islice(samples, 1))  # unusable frames are named before any compiling
            return ((sample, False) for sample in chain(first, samples))
        free = self._parameters.declared.keys() - self._chosen

        def set_parameter(name: str, value: float) -> None:
            if name in free:
                self._parameters.set(name, value)

        return self.dataset.as_flown(self._estimator, self._inputs, set_parameter)


def _require_inputs(dataset: Dataset, estimator: str, kind: type[Stage]) -> None:
    needs = getattr(kind, "needs", ())
    for sample in needs:
        if sample not in dataset.kinds:
            words = _IN_WORDS.get(sample, sample.__name__)
            raise MavdeckError(f"{estimator} needs {words}, and the data set has none")
    usable = dataset.kinds & {*kind.inputs}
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
