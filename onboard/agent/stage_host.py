"""Calls a stage, in whichever process it runs, and turns its mistakes into words."""

import inspect
import logging
import sys
from collections.abc import Callable, Iterable
from contextlib import nullcontext, redirect_stdout
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from onboard.agent.stage import Notice, Output, Situation, Stage, StageContext
from onboard.common.errors import MavdeckError
from onboard.common.plugins import Plugin
from onboard.common.terminal import strict_json
from onboard.control.guidance import Guidance
from onboard.estimation.state import PoseFix, VelocityFix
from onboard.notices import Severity
from onboard.samples import Sample, is_well_formed

T = TypeVar("T")

MAX_OUTPUTS = 1000  # for one sample
_MAX_TEXT = 200

_log = logging.getLogger(__name__)


class StageFailure(MavdeckError):
    """A stage has raised, or has given what the agent cannot use."""


class StageHost:
    """Each method raises `StageFailure` and nothing else."""

    def __init__(self, plugin: Plugin[Stage], context: StageContext) -> None:
        self._plugin = plugin
        self.stage = self._call(plugin.cls, context, plugin.options)

    def warm_up(self) -> None:
        self._call(self.stage.warm_up)

    def process(self, sample: Sample, situation: Situation) -> tuple[list[Output], float]:
        """Its outputs, and how long a simulation should hold them back."""
        return self._call(self._process, sample, situation)

    def arming_problem(self) -> str | None:
        problem = self._call(self.stage.arming_problem)
        return str(problem)[:_MAX_TEXT] if problem else None

    def summary(self) -> dict[str, Any]:
        return self._call(self._summary)

    def _process(self, sample: Sample, situation: Situation) -> tuple[list[Output], float]:
        results = self.stage.process(sample, situation)
        outputs = self._checked(results) if self._plugin.is_users else list(results)
        return outputs, float(self.stage.latency_s(sample)) if outputs else 0.0

    def _summary(self) -> dict[str, Any]:
        summary = dict(self.stage.summary())
        if self._plugin.is_users:
            summary = {str(key): _plain(value) for key, value in summary.items()}
            strict_json(summary)
        return summary

    def _call(self, function: Callable[..., T], *arguments: Any) -> T:
        try:
            # A user's prints must not end up in the JSON on stdout.
            with redirect_stdout(sys.stderr) if self._plugin.is_users else nullcontext():
                return function(*arguments)
        except (Exception, SystemExit) as error:
            if not (isinstance(error, MavdeckError) or self._plugin.is_users):
                _log.exception("stage %s failed", self._plugin.kind)
            raise StageFailure(self._plugin.describe(error)) from error

    def _checked(self, results: Iterable[object] | None) -> list[Output]:
        """A wrong output is refused here, where its line is known, and not in the control loop."""
        outputs: list[Output] = []
        for result in [results] if isinstance(results, Output) else results or ():
            try:
                if len(outputs) >= MAX_OUTPUTS:
                    raise ValueError(f"over {MAX_OUTPUTS} outputs for one sample")
                if isinstance(result, Guidance) and not (self.stage.guides or self.stage.routes):
                    raise ValueError("a stage that gives Guidance must set `guides` or `routes`")
                if isinstance(result, self.stage.inputs):  # it would be fed its own for ever
                    raise ValueError("it gives a sample of a kind that it takes")
                outputs.append(_usable(result))
            except (TypeError, ValueError) as error:
                frame = results.gi_frame if inspect.isgenerator(results) else None
                code = frame.f_code if frame else inspect.unwrap(self.stage.process).__code__
                line = frame.f_lineno if frame else code.co_firstlineno
                name = code.co_filename.replace("\\", "/").rpartition("/")[2]
                raise MavdeckError(f"{name}, line {line}: {error}") from error
        return outputs


def _usable(output: object) -> Output:
    """With plain floats, in place of whatever numbers and arrays it was made of."""
    match output:
        case Guidance():
            return replace(
                output,
                t_s=_number(output, "t_s"),
                velocity_mps=_numbers(output, "velocity_mps", 3),
                yaw_rate_rps=_number(output, "yaw_rate_rps"),
                down_m=None if output.down_m is None else _number(output, "down_m"),
                valid_s=_number(output, "valid_s"),
            )
        case PoseFix():
            q = np.array(_numbers(output, "q_world_body", 4))
            if not 0.9 < np.linalg.norm(q) < 1.1:
                raise ValueError("PoseFix.q_world_body must be a unit quaternion")
            return PoseFix(
                _number(output, "t_s"),
                _numbers(output, "position_world_m", 3),
                tuple((q / np.linalg.norm(q)).tolist()),
                _number(output, "position_sigma_m"),
                _number(output, "yaw_sigma_rad"),
                int(output.reset_count),
            )
        case VelocityFix():
            velocity_mps = _numbers(output, "velocity_body_mps", 3)
            sigma_mps = _numbers(output, "sigma_mps", 3)
            return VelocityFix(_number(output, "t_s"), velocity_mps, sigma_mps)
        case Notice():
            return Notice(Severity(output.severity), str(output.text)[:_MAX_TEXT])
        case Sample() if not is_well_formed(output):
            raise ValueError(f"its {type(output).__name__} is malformed")
    if not isinstance(output, Output):
        raise TypeError(f"a stage cannot give a {type(output).__name__}")
    return output


def _numbers(output: object, field: str, count: int) -> Any:
    given = getattr(output, field)
    try:
        values = np.asarray(given, float).ravel()
    except (TypeError, ValueError):
        values = np.zeros(0)
    if len(values) != count or not np.isfinite(values).all():
        wanted = "a finite number" if count == 1 else f"{count} finite numbers"
        raise ValueError(f"{type(output).__name__}.{field} must be {wanted}, not {given!r:.40}")
    return tuple(values.tolist())


def _number(output: object, field: str) -> float:
    return _numbers(output, field, 1)[0]


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
