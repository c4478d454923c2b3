"""The manager, running on the target for the span of one SSH session.

The target's shell sees one fixed command. Names and paths travel as JSON on its input.
"""

import hashlib
import json
import shlex
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec
import paramiko

from gcs.deploy.ssh import log_in
from gcs.deploy.target import DeploymentTarget
from onboard.common.errors import MavdeckError
from onboard.common.terminal import printable

OLDEST_PYTHON = (3, 11)

_START = (
    "import json,sys;"
    "hello=json.loads(sys.stdin.buffer.readline().decode());exec(hello[0]);boot(*hello[1:])"
)
_MARK = b"MAVDECK "
_SILENCE_S = 45.0  # while it works, the manager speaks each second
_POLL_S = 0.2
_CHUNK_BYTES = 1 << 20
_MAX_MESSAGE_BYTES = 16 << 20

T = TypeVar("T")


@dataclass
class Operator:
    """Whoever is waiting. `consent` may raise, just before the agent is stopped or changed."""

    say: Callable[[str], object] = lambda _: None
    progress: Callable[[float], object] = lambda _: None
    consent: Callable[[], object] = lambda: None
    cancel: threading.Event = field(default_factory=threading.Event)

    def check(self) -> None:
        if self.cancel.is_set():
            raise MavdeckError("cancelled")


class _Message(msgspec.Struct):
    """Without any of these, it only shows that the manager is alive."""

    size: Annotated[int, msgspec.Meta(ge=0, le=_MAX_MESSAGE_BYTES)] = 0
    error: str | None = None
    step: str | None = None
    consent: bool = False
    result: Any = msgspec.UNSET


class Remote:
    def __init__(
        self, target: DeploymentTarget, operator: Operator, secret: str | None, trust: str | None
    ) -> None:
        self._target = target
        self._operator = operator
        self._client = log_in(target, secret, trust)
        self._buffer = bytearray()
        self._has_answered = False
        try:
            self._start()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._client.close()

    def call(self, request: str, data: bytes = b"", /, **arguments: object) -> Any:
        """A method of `manager.requests.Requests`."""
        self._operator.check()
        self._send({"do": request, "size": len(data), **arguments}, data)
        return self._answer()

    def ask(self, kind: type[T], request: str, /, **arguments: object) -> T:
        """As `call`, for an answer that is used here."""
        return self._understood(self.call(request, **arguments), kind)

    def upload(self, paths: list[Path]) -> None:
        """What an earlier attempt has left whole is not sent again."""
        digests = {}
        for path in paths:
            with path.open("rb") as file:
                digests[path.name] = hashlib.file_digest(file, "sha256").hexdigest()
        lacking = self.ask(list[str], "lacking", digests=digests)
        paths = [path for path in paths if path.name in lacking]
        total, sent = sum(path.stat().st_size for path in paths), 0
        for path in paths:
            with path.open("rb") as file:
                while chunk := file.read(_CHUNK_BYTES):
                    self.call("put", chunk, name=path.name, offset=file.tell() - len(chunk))
                    sent += len(chunk)
                    self._operator.progress(sent / total)
        if damaged := self.ask(list[str], "lacking", digests=digests):
            raise MavdeckError(f"{printable(damaged[0])} did not arrive whole")

    def _start(self) -> None:
        files = (Path(__file__).parent / "manager").glob("*.py")
        sources = {f"manager.{path.stem}": path.read_text(encoding="utf-8") for path in files}
        sources["manager"] = sources.pop("manager.__init__")
        bootstrap = sources.pop("manager.bootstrap")
        try:
            self._channel = self._client.get_transport().open_session(timeout=_SILENCE_S)
            python = self._target.python.removeprefix("~/")  # a session starts in the home folder
            self._channel.exec_command(shlex.join([python, "-I", "-X", "utf8", "-c", _START]))
        except (OSError, EOFError, paramiko.SSHException) as error:
            raise MavdeckError(f"{self._target.host} runs no command: {error}") from error
        self._send([bootstrap, sources, self._target.folder, OLDEST_PYTHON])
        self._answer()

    def _send(self, message: object, data: bytes = b"") -> None:
        self._channel.settimeout(_SILENCE_S)
        try:
            self._channel.sendall(json.dumps(message).encode() + b"\n" + data)
        except (OSError, EOFError, paramiko.SSHException) as error:
            if self._has_answered:  # else it may have said why it ended
                raise self._ended() from error

    def _answer(self) -> Any:
        while True:
            line = self._take(lambda: self._buffer.find(b"\n") + 1)
            if not line.startswith(_MARK):
                continue  # a login script may print things
            try:
                content = json.loads(line.removeprefix(_MARK).decode())
            except (ValueError, RecursionError):
                content = None
            message = self._understood(content, _Message)
            data = self._take_bytes(message.size) if message.size else None
            self._has_answered = True
            if message.error is not None:
                raise MavdeckError(printable(message.error).strip() or "the target gave no reason")
            if message.result is not msgspec.UNSET:
                return data or message.result
            if message.step:
                self._operator.say(printable(message.step))
            if message.consent:
                self._operator.check()
                self._operator.consent()
                self._send({"do": "go on"})

    def _understood(self, content: object, kind: type[T]) -> T:
        try:
            return msgspec.convert(content, kind, builtin_types=[bytes])
        except (msgspec.ValidationError, UnicodeError) as error:
            cause = printable(f"the answer of {self._target.host} is not understood: {error}")
            raise MavdeckError(cause) from error

    def _take_bytes(self, size: int) -> bytes:
        return self._take(lambda: size if len(self._buffer) >= size else 0)

    def _take(self, ready_size: Callable[[], int]) -> bytes:
        self._channel.settimeout(_POLL_S)
        heard_s = time.monotonic()
        while not (size := ready_size()):
            self._operator.check()
            try:
                data = self._channel.recv(_CHUNK_BYTES)
            except TimeoutError:
                if time.monotonic() - heard_s < _SILENCE_S:
                    continue
                data = b""
            if not data or len(self._buffer) > _MAX_MESSAGE_BYTES:
                raise self._ended()
            self._buffer += data
            heard_s = time.monotonic()
        taken = bytes(self._buffer[:size])
        del self._buffer[:size]
        return taken

    def _ended(self) -> MavdeckError:
        host, channel = self._target.host, self._channel
        if not self._has_answered and channel.status_event.wait(1.0) and channel.exit_status > 0:
            said = channel.recv_stderr(4096) if channel.recv_stderr_ready() else b"no reason given"
            cause = printable(said.decode(errors="replace").strip().rpartition("\n")[2])
            return MavdeckError(f"cannot run {self._target.python} on {host}: {cause}")
        return MavdeckError(f"the connection to {host} was cut; --status tells what is active")
