"""Calls a stage, in whichever process it runs, and turns its mistakes into words."""

import inspect
import logging
import sys
from collections.abc import Callable, Iterable
from contextlib import nullcontext, redirect_stdout
from typing import Any, TypeVar

import msgspec
import numpy as np

from onboard.agent.stage import (
    STAGES,
    Finished,
    Notice,
    Output,
    Payload,
    Situation,
    Stage,
    StageContext,
    Telemetry,
    Value,
)
from onboard.common.errors import MavdeckError
from onboard.common.plugins import Plugin
from onboard.common.terminal import strict_json
from onboard.control.guidance import Guidance
from onboard.estimation.state import PoseFix, VelocityFix
from onboard.notices import Severity
from onboard.protocol.dialect import layout_named
from onboard.protocol.streams import Priority
from onboard.samples import Sample, require_agents_clock, users_sample

T = TypeVar("T")

MAX_OUTPUTS = 1000  # for one sample
_MAX_TEXT = 200
_ABSURD = 1e12  # beyond it, squares and sums in the loop could overflow
_SIGMAS = (1e-3, 1e3)  # at 0 the filter's update has no inverse
_AHEAD_S = 1.0  # of the sample and of the state, for an output's time
_MAX_LATENCY_S = 60.0

_log = logging.getLogger(__name__)


class StageFailure(MavdeckError):
    """A stage has raised, or has given what the agent cannot use."""


class StageHost:
    """Each method raises `StageFailure` and nothing else."""

    def __init__(self, plugin: Plugin[Stage], context: StageContext) -> None:
        self._plugin = plugin
        self._extends_ours = any(
            base.__module__.startswith(f"{STAGES.package}.") for base in plugin.cls.__mro__
        )
        self.stage = self._call(plugin.make, context)

    def warm_up(self) -> None:
        self._call(self.stage.warm_up)

    def process(self, sample: Sample, situation: Situation) -> tuple[list[Output], float]:
        """Its outputs, and how long a simulation should hold them back."""
        return self._call(self._process, sample, situation)

    def arming_problem(self) -> str | None:
        problem = self._call(self.stage.arming_problem)
        return _text(problem) if problem else None

    def summary(self) -> dict[str, Any]:
        return self._call(self._summary)

    def _process(self, sample: Sample, situation: Situation) -> tuple[list[Output], float]:
        results = self.stage.process(sample, situation)
        if self._plugin.is_users:
            outputs = self._checked(results, max(sample.t_s, situation.state.t_s) + _AHEAD_S)
        else:
            outputs = list(results)
        latency_s = float(self.stage.latency_s(sample)) if outputs else 0.0
        if not latency_s <= _MAX_LATENCY_S:
            raise MavdeckError(f"latency_s must be 0 to {_MAX_LATENCY_S:g}, not {latency_s:g}")
        return outputs, latency_s

    def _summary(self) -> dict[str, Any]:
        summary = dict(self.stage.summary())
        if self._plugin.is_users:
            summary = msgspec.to_builtins(summary, enc_hook=_plain, str_keys=True)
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

    def _checked(self, results: Iterable[object] | None, latest_s: float) -> list[Output]:
        """A wrong output is refused here, where its line is known, and not in the control loop."""
        outputs: list[Output] = []
        for result in [results] if isinstance(results, Output) else results or ():
            try:
                if len(outputs) >= MAX_OUTPUTS:
                    raise ValueError(f"over {MAX_OUTPUTS} outputs for one sample")
                if isinstance(result, Guidance) and not (self.stage.guides or self.stage.routes):
                    raise ValueError("a stage that gives Guidance must set `guides` or `routes`")
                is_raw = isinstance(result, Guidance) and result.setpoint is not None
                if (is_raw or isinstance(result, Payload)) and not self._extends_ours:
                    raise ValueError("Guidance.setpoint and Payload are for the shipped stages")
                if isinstance(result, self.stage.inputs):  # it would be fed its own for ever
                    raise ValueError("it gives a sample of a kind that it takes")
                outputs.append(_usable(result, latest_s))
            except (TypeError, ValueError, MavdeckError) as error:
                frame = results.gi_frame if inspect.isgenerator(results) else None
                code = frame.f_code if frame else inspect.unwrap(self.stage.process).__code__
                line = frame.f_lineno if frame else code.co_firstlineno
                name = code.co_filename.replace("\\", "/").rpartition("/")[2]
                raise MavdeckError(f"{name}, line {line}: {error}") from error
        return outputs


def _usable(output: object, latest_s: float) -> Output:
    """With plain floats, in place of whatever numbers and arrays it was made of."""
    if isinstance(output, Guidance | PoseFix | VelocityFix):
        require_agents_clock(type(output).__name__, _number(output, "t_s"), latest_s)
    match output:
        case Guidance():
            return Guidance(
                _number(output, "t_s"),
                _numbers(output, "velocity_mps", 3),
                _number(output, "yaw_rate_rps"),
                bool(output.along_heading),
                None if output.down_m is None else _number(output, "down_m"),
                _number(output, "valid_s"),
                output.setpoint,
            )
        case PoseFix():
            q = np.array(_numbers(output, "q_world_body", 4))
            if not 0.9 < np.linalg.norm(q) < 1.1:
                raise ValueError("PoseFix.q_world_body must be a unit quaternion")
            return PoseFix(
                _number(output, "t_s"),
                _numbers(output, "position_world_m", 3),
                tuple((q / np.linalg.norm(q)).tolist()),
                _sigmas(output, "position_sigma_m", 1)[0],
                _sigmas(output, "yaw_sigma_rad", 1)[0],
                int(output.reset_count),
            )
        case VelocityFix():
            velocity_mps = _numbers(output, "velocity_body_mps", 3)
            sigma_mps = _sigmas(output, "sigma_mps", 3)
            return VelocityFix(_number(output, "t_s"), velocity_mps, sigma_mps)
        case Finished():
            return Finished(bool(output.succeeded))
        case Notice():
            return Notice(Severity(output.severity), _text(output.text))
        case Value():
            return Value(output.name, output.value)
        case Telemetry(name, fields, priority):
            layout_named(name).pack(fields)
            return Telemetry(name, dict(fields), Priority(priority))
        case Sample():
            return users_sample(output, latest_s)
    if not isinstance(output, Output):
        raise TypeError(f"a stage cannot give a {type(output).__name__}")
    return output


def _text(given: object) -> str:
    """Half of a surrogate pair, as in an odd file name, could not be sent."""
    return str(given)[:_MAX_TEXT].encode(errors="replace").decode()


def _sigmas(output: object, field: str, count: int) -> Any:
    sigmas = _numbers(output, field, count)
    if min(sigmas) < 0:
        raise ValueError(f"{type(output).__name__}.{field} cannot be negative")
    return tuple(np.clip(sigmas, *_SIGMAS).tolist())


def _numbers(output: object, field: str, count: int) -> Any:
    given = getattr(output, field)
    try:
        values = np.asarray(given, float).ravel()
    except (TypeError, ValueError):
        values = np.zeros(0)
    if len(values) != count or not (abs(values) < _ABSURD).all():
        wanted = "a finite number" if count == 1 else f"{count} finite numbers"
        raise ValueError(f"{type(output).__name__}.{field} must be {wanted}, not {given!r:.40}")
    return tuple(values.tolist())


def _number(output: object, field: str) -> float:
    return _numbers(output, field, 1)[0]


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
