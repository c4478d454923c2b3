"""Runs a stage in a process of its own, so that no crash, hang or leak in it reaches the loop."""

import contextlib
import math
import os
import pickle
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections import deque
from typing import IO, Any, NamedTuple

import psutil

from onboard.agent.stage import Output, Payload, Situation, Stage, StageContext
from onboard.agent.stage_runner import HeldOutputs, InlineRunner, StageRunner
from onboard.agent.supervisor import STAGE_HUNG, STAGE_MEMORY
from onboard.common.plugins import Plugin
from onboard.common.user_code import place_among, remove_unpacked
from onboard.runtime.channel import Channel, start_module
from onboard.runtime.stage_messages import SHARED_BYTES, SharedImages, StageAnswer, StageRequest
from onboard.samples import DisparitySample, ImageSample, Sample, ScanSample, StereoSample

_VIEWS = (ImageSample, StereoSample, ScanSample, DisparitySample)
_MAX_VIEWS = 2  # waiting, from each camera or scanner
_MAX_WAITING, _MAX_BATCH = 4000, 50
_MAX_TAKEN = 100  # outputs in one turn. A stage that gives more falls behind, and the loop does not
_WARM_UP_S = 900.0  # compiling SLAM on a small board takes minutes
_NICENESS = 10
_LOOK_S = 0.1  # between looks at its memory
_TRACE_LINE = re.compile(r'File "(.*)", line (\d+) in ')


class _Job(NamedTuple):
    submitted_s: float
    sample: Sample
    situation: Situation


def _source(sample: Sample) -> tuple[type, str]:
    camera = getattr(sample, "camera", "")
    return type(sample), camera if isinstance(camera, str) else ""


class Backlog:
    """A stage that falls behind skips its oldest images and scans, and keeps every IMU sample."""

    def __init__(self) -> None:
        self.jobs: deque[_Job] = deque()

    def add(self, now_s: float, sample: Sample, situation: Situation) -> Sample | None:
        """Returns the sample that had to go for it."""
        jobs, at = self.jobs, None
        if isinstance(sample, _VIEWS):
            alike = [i for i, job in enumerate(jobs) if _source(job.sample) == _source(sample)]
            at = alike[0] if len(alike) >= _MAX_VIEWS else None
        if at is None and len(jobs) >= _MAX_WAITING:
            at = 0
        jobs.append(_Job(now_s, sample, situation))
        if at is None:
            return None
        skipped = jobs[at].sample
        del jobs[at]
        return skipped

    def next_batch(self, size: int = _MAX_BATCH) -> list[_Job]:
        """It ends at a view, so that the later ones can still give way to fresher."""
        batch: list[_Job] = []
        while self.jobs and len(batch) < size:
            batch.append(self.jobs.popleft())
            if isinstance(batch[-1].sample, _VIEWS):
                break
        return batch


def _anonymous_file() -> IO[bytes]:
    """It has no name, so nothing is left of it whichever process is killed."""
    if hasattr(os, "memfd_create"):
        return os.fdopen(os.memfd_create("mavdeck-stage"), "r+b", 0)
    return tempfile.TemporaryFile(buffering=0)


class _Child:
    """One life of a stage's process."""

    def __init__(self, name: str, gives_way: bool) -> None:
        ours, theirs = socket.socketpair()
        self.channel, self._trace = Channel(ours), _anonymous_file()
        with theirs, _anonymous_file() as memory:
            memory.truncate(SHARED_BYTES)
            self.images = SharedImages(memory.fileno())
            files = (theirs.fileno(), memory.fileno(), self._trace.fileno())
            # A group of its own keeps Ctrl+C from it. A session would undo its niceness.
            self.popen = start_module(
                "onboard.runtime.stage_process", name, *map(str, (os.getpid(), *files)),
                pass_fds=files, stdin=subprocess.DEVNULL, stdout=2, process_group=0,
            )  # fmt: skip
        self.process = psutil.Process(self.popen.pid)
        if gives_way:  # to the loop, the drivers and the route, also when they have just woken it
            with contextlib.suppress(OSError, psutil.Error):
                self.process.nice(min(os.nice(0) + _NICENESS, 19))
                if sys.platform == "linux":
                    os.sched_setscheduler(self.popen.pid, os.SCHED_BATCH, os.sched_param(0))

    def frames(self) -> list[tuple[str, int | None]]:
        """Where it was when it crashed or was last asked, the innermost last."""
        size = os.fstat(self._trace.fileno()).st_size
        text = os.pread(self._trace.fileno(), 1 << 16, max(size - (1 << 16), 0))
        last = text.decode("unicode_escape", "replace").rpartition("Stack (most recent")[2]
        return [(file, int(line)) for file, line in reversed(_TRACE_LINE.findall(last))]

    def end(self) -> None:
        self.popen.kill()
        with contextlib.suppress(OSError):  # and whatever it has started
            os.killpg(self.popen.pid, signal.SIGKILL)
        self.channel.close()
        self.images.close()
        self._trace.close()


class ProcessRunner(StageRunner):
    """The loop never waits for it."""

    gives_way = True

    def __init__(self, name: str, plugin: Plugin[Stage], context: StageContext) -> None:
        super().__init__(name, plugin, context)
        self.child: _Child | None = None
        self._ended: list[subprocess.Popen[bytes]] = []
        self._pids: list[int] = []  # of all its lives
        self._backlog = Backlog()
        self._untaken: deque[Output] = deque()
        self._changes: list[tuple[str, float]] = []
        self._payload_types: set[int] = set()
        self._request: StageRequest | None = None  # which has not been answered
        self._answer = StageAnswer()  # the last
        self._busy_since_s = math.inf  # on the agent's clock
        self._asked_wall_s = self._looked_wall_s = 0.0
        self._has_run = self._is_traced = False
        self._batch_size = 1  # small enough that the answer is quickly read
        values = context.parameters.values
        context.parameters.on_change(lambda name: self._changes.append((name, values[name])))

    def make(self) -> None:
        self._launch(warm_up=False)

    def require_made(self) -> None:
        self._wait()
        super().require_made()

    def start(self) -> None:
        self.is_ready, self.is_starting = False, True
        if self._has_run or self.child is None:
            self._launch(warm_up=True)
        else:
            self._ask(StageRequest(warm_up=True))
        self._has_run = True

    def submit(self, now_s: float, sample: Sample, situation: Situation) -> None:
        if skipped := self._backlog.add(now_s, sample, situation):
            self.on_skip(skipped)

    def collect(self, now_s: float) -> list[Output]:
        self.exchange()
        count = min(len(self._untaken), _MAX_TAKEN)
        return [self._untaken.popleft() for _ in range(count)]

    def arming_problem(self) -> str | None:
        return self._answer.arming_problem

    def summary(self) -> dict[str, Any]:
        self._wait()
        if self.is_ready:
            self._ask(StageRequest(summarise=True))
            self._wait()
        return self._answer.summary if self.is_ready else {}

    def lag_s(self, now_s: float) -> float:
        jobs = self._backlog.jobs
        return max(now_s - min(self._busy_since_s, jobs[0].submitted_s if jobs else math.inf), 0.0)

    def close(self) -> None:
        super().close()
        self._end_child()
        for popen in self._ended:
            with contextlib.suppress(subprocess.TimeoutExpired):
                popen.wait(2.0)
        while self.plugin.file and self._pids:
            remove_unpacked(self._pids.pop())

    def exchange(self, timeout_s: float = 0.0) -> None:
        """Takes the answer if there is one, and hands over what has been waiting."""
        self._ended = [popen for popen in self._ended if popen.poll() is None]
        if (child := self.child) is None:
            return
        for data in child.channel.receive(timeout_s):
            self._take_answer(child, data)
        if self.child and (cause := self._trouble(child)):
            self._fail(place_among(child.frames(), self.plugin.own_paths) + cause)
        is_free = self.is_ready and not self._request and len(self._untaken) <= _MAX_TAKEN
        if is_free and (self._backlog.jobs or self._changes):
            batch = self._backlog.next_batch(self._batch_size)
            self._busy_since_s = batch[0].submitted_s if batch else math.inf
            self._ask(StageRequest(jobs=[(job.sample, job.situation) for job in batch]))

    def _launch(self, warm_up: bool) -> None:
        self._end_child()
        context, values = self.context, self.context.parameters
        parts = (context.airframe, context.home, dict(context.calibrations))
        self._changes.clear()
        try:
            setup = pickle.dumps((self.plugin, values.declared, values.values, *parts))
            self.child = _Child(self.name, self.gives_way)
        except Exception as error:
            self._fail(f"its process cannot be started: {error}")
        else:
            self._ask(StageRequest(setup, warm_up=warm_up))

    def _ask(self, request: StageRequest) -> None:
        if self.child is None:
            return
        request.changes, self._changes = self._changes, []
        request.frames_waiting = {t: self.context.frames_waiting(t) for t in self._payload_types}
        self._request, self._asked_wall_s, self._is_traced = request, time.monotonic(), False
        try:
            self.child.channel.send(self.child.images.pack(request))
        except Exception as error:
            self._fail(f"a sample cannot be sent to it: {error}")

    def _take_answer(self, child: _Child, data: bytes) -> None:
        try:
            answer: StageAnswer = child.images.unpack(data)
        except Exception as error:
            answer = StageAnswer(failure=f"its outputs cannot be read: {error!r}")
        request, self._request, self._answer = self._request, None, answer
        if answer.failure or request is None:
            self._fail(answer.failure or "it answered unasked")
            return
        self._payload_types |= {o.payload_type for o in answer.outputs if isinstance(o, Payload)}
        self._keep(answer)
        if request.jobs:
            fitting = 5 * _MAX_TAKEN * len(request.jobs) // max(len(answer.outputs), 1)
            self._batch_size = min(max(fitting, 1), _MAX_BATCH)
        self._busy_since_s = math.inf
        if request.warm_up:
            self.failure, self.is_ready, self.is_starting = None, True, False

    def _keep(self, answer: StageAnswer) -> None:
        self._untaken += answer.outputs

    def _trouble(self, child: _Child) -> str | None:
        if not child.channel.is_open:
            return _cause_of_death(child.popen)
        wall_s, values, request = time.monotonic(), self.context.parameters, self._request
        if wall_s - self._looked_wall_s < _LOOK_S:
            return None
        self._looked_wall_s = wall_s
        if child.popen.poll() is not None:  # a process that it started keeps the channel open
            return _cause_of_death(child.popen)
        with contextlib.suppress(psutil.Error):
            if child.process.memory_info().rss > values[STAGE_MEMORY] * 1e6:
                return f"it took over {values[STAGE_MEMORY]:g} MB of memory"
        if request is None:
            return None
        limit_s = _WARM_UP_S if request.setup or request.warm_up else values[STAGE_HUNG]
        if wall_s - self._asked_wall_s > limit_s:
            return f"it hung for {limit_s:g} s"
        if wall_s - self._asked_wall_s > limit_s - 3 * _LOOK_S and not self._is_traced:
            self._is_traced = True
            child.popen.send_signal(signal.SIGUSR1)  # it notes where it is
        return None

    def _wait(self) -> None:
        while self._request:
            self.exchange(_LOOK_S)

    def _fail(self, cause: str) -> None:
        super()._fail(cause)
        self._end_child()

    def _end_child(self) -> None:
        while self._backlog.jobs:
            self.on_skip(self._backlog.jobs.popleft().sample)
        self._request, self._busy_since_s = None, math.inf
        if child := self.child:
            self.child = None
            child.end()
            self._ended.append(child.popen)
            self._pids.append(child.popen.pid)


def _cause_of_death(popen: "subprocess.Popen[bytes]") -> str | None:
    """None for the moment in which its files are closed, and it has not yet ended."""
    if (status := popen.poll()) is None:
        popen.kill()
        return None
    if status >= 0:
        return f"it ended with status {status}"
    if -status == signal.SIGKILL:
        return "it was killed, perhaps for lack of memory"
    return f"it crashed: {(signal.strsignal(-status) or str(-status)).lower()}"


class LockstepRunner(ProcessRunner):
    """For a simulation, which waits for each answer: the flight is that of an inline stage."""

    gives_way = False

    def __init__(self, name: str, plugin: Plugin[Stage], context: StageContext) -> None:
        super().__init__(name, plugin, context)
        self._outputs = HeldOutputs()

    def start(self) -> None:
        self._outputs = HeldOutputs()
        super().start()
        self._wait()

    def submit(self, now_s: float, sample: Sample, situation: Situation) -> None:
        self._busy_since_s = now_s
        self._ask(StageRequest(jobs=[(sample, situation)]))
        self._wait()

    def collect(self, now_s: float) -> list[Output]:
        if self._changes:
            self.exchange()
            self._wait()
        return self._outputs.release(now_s)

    def _keep(self, answer: StageAnswer) -> None:
        self._outputs.add(self._busy_since_s + answer.latency_s, answer.outputs)


def deployed_runner(name: str, plugin: Plugin[Stage], context: StageContext) -> StageRunner:
    """Windows cannot hand files to a process, and no vehicle runs it."""
    return (ProcessRunner if os.name == "posix" else InlineRunner)(name, plugin, context)


def lockstep_runner(name: str, plugin: Plugin[Stage], context: StageContext) -> StageRunner:
    return (LockstepRunner if os.name == "posix" else InlineRunner)(name, plugin, context)
