"""AT commands to the radio on a port: in API frames, or in the command mode that `+++` opens."""

import re
import time
from abc import ABC, abstractmethod

from onboard.common.errors import MavdeckError
from onboard.protocol.links.serial_port import SerialLink
from onboard.protocol.xbee import frames

GUARD_S = 1.1  # of silence on each side of +++; the radio asks for 1 s
_ANSWER_S = 1.0
_POLL_S = 0.02

Value = int | str


class Console(ABC):
    def __init__(self, port: SerialLink) -> None:
        self.port = port

    @abstractmethod
    def enter(self) -> bool:
        """Whether the radio answers in this way."""

    @abstractmethod
    def get(self, command: str, is_text: bool = False) -> Value | None:
        """None for a command that this radio does not have."""

    @abstractmethod
    def put(self, command: str, value: Value | None = None, size: int = 0) -> bool:
        """Whether the radio took it. `size` is in bytes. Nothing takes effect before `leave`."""

    @abstractmethod
    def leave(self) -> None: ...

    def _silence(self, command: str) -> MavdeckError:
        cause = self.port.problem or f"the radio on {self.port.device} has stopped answering"
        return MavdeckError(f"{cause} (at {command})")


class ApiConsole(Console):
    def __init__(self, port: SerialLink) -> None:
        super().__init__(port)
        self._unwrapper = frames.Unwrapper()
        self._frame_id = 0  # the first, 1, needs no escapes in either mode

    def enter(self) -> bool:
        answer = self._ask("AP")
        self._unwrapper.escaped = answer is not None and int.from_bytes(answer.value) == 2
        return answer is not None

    def get(self, command: str, is_text: bool = False) -> Value | None:
        answer = self._insist(command)
        if answer.status:
            return None
        return answer.value.decode("ascii", "replace") if is_text else int.from_bytes(answer.value)

    def put(self, command: str, value: Value | None = None, size: int = 0) -> bool:
        if isinstance(value, int):
            data = value.to_bytes(max(size, (value.bit_length() + 7) // 8, 1))
        else:
            data = (value or "").encode()
        return self._insist(command, data).status == 0

    def leave(self) -> None:
        self._ask("AC", queued=False)  # its answer may come at a new baud rate

    def _insist(self, command: str, value: bytes = b"") -> frames.Answer:
        if answer := self._ask(command, value) or self._ask(command, value):
            return answer
        raise self._silence(command)

    def _ask(self, command: str, value: bytes = b"", queued: bool = True) -> frames.Answer | None:
        self._frame_id = self._frame_id % 0xFF + 1
        question = frames.at_command(self._frame_id, command, value, queued)
        self.port.write(frames.wrap(question, self._unwrapper.escaped))
        give_up_s = time.monotonic() + _ANSWER_S
        while (left_s := give_up_s - time.monotonic()) > 0:
            data = self.port.read(_POLL_S)
            for event in self._unwrapper.feed(data, is_idle=not data and left_s < _ANSWER_S / 2):
                if isinstance(event, frames.Answer) and event[:2] == (self._frame_id, command):
                    return event
        return None


class TextConsole(Console):
    def enter(self) -> bool:
        time.sleep(GUARD_S)
        self.port.read(0.0)
        self.port.write(b"+++")
        return self._read_until(b"OK\r", GUARD_S + _ANSWER_S) is not None

    def get(self, command: str, is_text: bool = False) -> Value | None:
        answer = self._ask(command)
        if is_text:
            return answer
        return int(answer, 16) if re.fullmatch("[0-9A-Fa-f]{1,32}", answer) else None  # or ERROR

    def put(self, command: str, value: Value | None = None, size: int = 0) -> bool:
        text = f"{value:0{2 * size}X}" if isinstance(value, int) else value or ""
        return self._ask(command, text) == "OK"

    def leave(self) -> None:
        self.port.write(b"ATCN\r")
        self._read_until(b"OK\r", _ANSWER_S)

    def _ask(self, command: str, value: str = "") -> str:
        self.port.read(0.0)
        self.port.write(f"AT{command}{value}\r".encode())
        answer = self._read_until(b"\r", 2 * _ANSWER_S)
        if answer is None:
            raise self._silence(command)
        return answer.decode("ascii", "replace")

    def _read_until(self, end: bytes, patience_s: float) -> bytes | None:
        data, give_up_s = b"", time.monotonic() + patience_s
        while end not in data:
            if time.monotonic() > give_up_s:
                return None
            data += self.port.read(_POLL_S)
        return data.partition(end)[0]
