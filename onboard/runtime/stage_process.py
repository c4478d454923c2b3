"""The process in which one stage runs: `NAME PARENT SOCKET MEMORY TRACE`, the last three files."""

import contextlib
import ctypes
import faulthandler
import gc
import os
import pickle
import resource
import signal
import socket
import sys
from collections import Counter
from pathlib import Path

from onboard.agent.stage import Payload, StageContext
from onboard.agent.stage_host import StageHost
from onboard.common.errors import MavdeckError
from onboard.parameters import Parameters
from onboard.runtime.channel import Channel
from onboard.runtime.stage_messages import SharedImages, StageAnswer, StageRequest

_PR_SET_PDEATHSIG = 1


class _Worker:
    _host: StageHost

    def __init__(self) -> None:
        self._parameters = Parameters()
        self._frames_waiting: Counter[int] = Counter()
        self._is_warm = False

    def answer(self, request: StageRequest) -> StageAnswer:
        answer = StageAnswer()
        if request.setup:
            self._make(request.setup)
        for name, value in request.changes:
            if name in self._parameters.declared:  # a bridge may have declared more since
                self._parameters.set(name, value)
        if request.warm_up:
            self._host.warm_up()
            self._is_warm = True
            gc.freeze()
        self._frames_waiting = Counter(request.frames_waiting)
        for sample, situation in request.jobs:
            outputs, answer.latency_s = self._host.process(sample, situation)
            self._frames_waiting.update(o.payload_type for o in outputs if isinstance(o, Payload))
            answer.outputs += outputs
        if self._is_warm:
            answer.arming_problem = self._host.arming_problem()
        if request.summarise:
            answer.summary = self._host.summary()
        return answer

    def _make(self, setup: bytes) -> None:
        plugin, declared, values, *parts = pickle.loads(setup)
        self._parameters.declared, self._parameters.values = declared, values
        airframe, home, calibrations = parts
        context = StageContext(
            self._parameters, airframe, home, calibrations, lambda kind: self._frames_waiting[kind]
        )
        self._host = StageHost(plugin, context)


def _stand_back(parent: int, trace: int) -> None:
    """Leave word of a crash, be the first to go when memory runs out, and end with the loop."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a dump would delay the news of a crash
    faulthandler.enable(trace, all_threads=False)
    faulthandler.register(signal.SIGUSR1, trace, all_threads=False)
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            Path("/proc/self/oom_score_adj").write_text("1000")
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        sys.exit()


def main() -> None:
    parent, connection, memory, trace = map(int, sys.argv[-4:])
    _stand_back(parent, trace)
    channel, images = Channel(socket.socket(fileno=connection)), SharedImages(memory)
    worker = _Worker()
    while channel.is_open:
        for data in channel.receive(None):
            try:
                packed = images.pack(worker.answer(images.unpack(data)))
            except Exception as error:  # also what cannot be pickled, either way
                cause = str(error) if isinstance(error, MavdeckError) else repr(error)
                packed = images.pack(StageAnswer(failure=cause))
            channel.send(packed)


if __name__ == "__main__":
    main()
