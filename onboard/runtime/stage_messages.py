"""What the loop and a stage's process say to each other: one request, then its answer."""

import mmap
import pickle
from dataclasses import dataclass, field
from typing import Any

from onboard.agent.stage import Output, Situation
from onboard.samples import Sample

SHARED_BYTES = 64 << 20  # only the pages that are used take memory
_LEAST_SHARED_BYTES = 8192
_ALIGNMENT = 64


@dataclass(slots=True)
class StageRequest:
    """Carried out in the order of its fields."""

    setup: bytes = b""  # a pickle of the plug-in, and of its context's parts
    changes: list[tuple[str, float]] = field(default_factory=list)  # of parameters
    warm_up: bool = False
    frames_waiting: dict[int, int] = field(default_factory=dict)
    jobs: list[tuple[Sample, Situation]] = field(default_factory=list)
    summarise: bool = False


@dataclass(slots=True)
class StageAnswer:
    """After one with a `failure`, the process ends."""

    outputs: list[Output] = field(default_factory=list)
    latency_s: float = 0.0  # the stage's own word, for a simulation
    arming_problem: str | None = None
    summary: dict[str, Any] = field(default_factory=dict)
    failure: str | None = None


class SharedImages:
    """Packs messages so that their large arrays lie in shared memory, and not on the socket.

    The two ends take turns, and each copies what it reads, so one area serves both ways.
    """

    def __init__(self, descriptor: int) -> None:
        self._memory = mmap.mmap(descriptor, SHARED_BYTES)

    def pack(self, message: StageRequest | StageAnswer) -> bytes:
        spans: list[tuple[int, int]] = []

        def stays_in_band(buffer: pickle.PickleBuffer) -> bool:
            data = buffer.raw()
            start = -(-spans[-1][1] // _ALIGNMENT) * _ALIGNMENT if spans else 0
            if not _LEAST_SHARED_BYTES <= len(data) <= SHARED_BYTES - start:
                return True
            self._memory[start : start + len(data)] = data
            spans.append((start, start + len(data)))
            return False

        body = pickle.dumps(message, 5, buffer_callback=stays_in_band)
        return pickle.dumps((spans, body), 5)

    def unpack(self, data: bytes) -> Any:
        spans, body = pickle.loads(data)
        with memoryview(self._memory) as memory:
            return pickle.loads(body, buffers=[bytearray(memory[a:b]) for a, b in spans])

    def close(self) -> None:
        self._memory.close()
