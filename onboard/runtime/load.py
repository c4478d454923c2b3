"""How hard the computer works: lost turns, each stage's lag, CPU, memory and temperature."""

import contextlib
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator

import psutil

from onboard.agent.core import Agent
from onboard.agent.stage import Value
from onboard.notices import Severity
from onboard.protocol.payloads.setup import ComputerLoad, StageLoad
from onboard.runtime.process_runner import ProcessRunner

_PERIOD_S = 2.0
_NOTABLE_SHARE, _WARNING_GAP_S = 0.1, 30.0  # of a period's turns lost


class LoadMeter:
    """The system is asked on a thread: reading a thermometer can take longer than a turn."""

    def __init__(self, agent: Agent, route_pid: Callable[[], int]) -> None:
        self.load = ComputerLoad()  # as last measured
        self.lost_turns = 0
        self._agent = agent
        self._route_pid = route_pid
        self._labels = _short_labels([runner.name for runner in agent.runners])
        self._lags_ms: Counter[str] = Counter()  # the longest in this period
        self._reading: tuple[dict[str | None, tuple[float, float]], float | None] | None = None
        self._spent_s: dict[int, float] = {}
        self._warned_s = -math.inf
        self._closing = threading.Event()
        threading.Thread(target=self._work, name="load", daemon=True).start()

    def note_turn(self, now_s: float, late_s: float) -> None:
        self.lost_turns += int(late_s * self._agent.rate_hz)
        for runner in self._agent.runners:
            lag_ms = round(1000 * runner.lag_s(now_s))
            self._lags_ms[runner.name] = max(self._lags_ms[runner.name], lag_ms)
        if reading := self._reading:
            self._reading = None
            self._publish(now_s, *reading)

    def close(self) -> None:
        self._closing.set()

    def _publish(
        self, now_s: float, usage: dict[str | None, tuple[float, float]], celsius: float | None
    ) -> None:
        agent, lost = self._agent, self.lost_turns - self.load.lost_turns
        stages = [
            StageLoad(
                runner.name,
                runner.failure and runner.failure[:160],
                agent.supervisor.records[runner.name].failures,
                self._lags_ms.pop(runner.name, 0),
                *map(round, usage.get(runner.name, (0, 0))),
            )
            for runner in agent.runners
        ]
        cpu_pct, memory_mb = (round(sum(each)) for each in zip(*usage.values(), strict=True))
        self.load = ComputerLoad(self.lost_turns, cpu_pct, memory_mb, celsius, stages)
        for name, value in self._series():
            agent.publisher.publish(now_s, "load", Value(name, value))
        is_notable = lost > _NOTABLE_SHARE * _PERIOD_S * agent.rate_hz
        if is_notable and agent.supervisor.is_started and now_s - self._warned_s > _WARNING_GAP_S:
            self._warned_s = now_s
            agent.notify(Severity.WARNING, f"The agent's loop lost {lost} turns")

    def _series(self) -> Iterator[tuple[str, float]]:
        load = self.load
        yield from (("lost_turns", load.lost_turns), ("cpu_pct", load.cpu_pct))
        yield "memory_mb", load.memory_mb
        if load.temperature_c is not None:
            yield "temp_c", load.temperature_c
        for label, stage in zip(self._labels, load.stages, strict=True):
            yield from ((f"lag_{label}", stage.lag_ms), (f"cpu_{label}", stage.cpu_pct))
            yield f"mem_{label}", stage.memory_mb

    def _work(self) -> None:
        self._usage(1.0)
        since_s = time.monotonic()
        while not self._closing.wait(_PERIOD_S):
            elapsed_s, since_s = time.monotonic() - since_s, time.monotonic()
            self._reading = self._usage(elapsed_s), _hottest_c()

    def _usage(self, elapsed_s: float) -> dict[str | None, tuple[float, float]]:
        """Per cent of one core, and MB: of each stage, and under None of the loop and the route."""
        owners: list[tuple[str | None, int | None]] = [(None, None), (None, self._route_pid())]
        for runner in self._agent.runners:
            if child := isinstance(runner, ProcessRunner) and runner.child:
                owners.append((runner.name, child.popen.pid))
        usage: dict[str | None, tuple[float, float]] = {None: (0.0, 0.0)}
        before_s, self._spent_s = self._spent_s, {}
        for owner, pid in owners:
            with contextlib.suppress(psutil.Error):
                process = psutil.Process(pid)
                self._spent_s[process.pid] = spent_s = sum(process.cpu_times()[:2])
                cpu_pct, memory_mb = usage.get(owner, (0.0, 0.0))
                cpu_pct += 100 * (spent_s - before_s.get(process.pid, 0.0)) / elapsed_s
                usage[owner] = cpu_pct, memory_mb + process.memory_info().rss / 1e6
        return usage


def _hottest_c() -> float | None:
    with contextlib.suppress(AttributeError, OSError, ValueError):  # not every system tells
        readings = [r.current for chip in psutil.sensors_temperatures().values() for r in chip]
        return max((round(c, 1) for c in readings if -40 < c < 150), default=None)
    return None


def _short_labels(names: list[str]) -> list[str]:
    """Six characters of each, for MAVLink's ten. Those that would be alike are numbered."""
    labels = ["".join(c for c in name if c.isascii() and c.isalnum())[:6] for name in names]
    return [
        label if label and labels.count(label) == 1 else f"{label[:4]}{number}"
        for number, label in enumerate(labels, 1)
    ]
