"""The links to stations, each on a thread, so that a stalled radio cannot stall control."""

import threading
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path

from onboard.protocol.foreign import RoutingParser
from onboard.protocol.framing import Message
from onboard.protocol.keys import Keyring
from onboard.protocol.links import Link, open_link
from onboard.protocol.signing import holds_key

_POLL_S = 0.01
_MAX_WAITING = 2000


class GroundLinks:
    """Every link gets the same frames. `deliver` is called on the links' threads."""

    def __init__(
        self, urls: Iterable[str], keys: Path, deliver: Callable[[list[Message]], None]
    ) -> None:
        self._deliver = deliver
        with ExitStack() as stack:
            self.links = []
            keyring = Keyring(beside=keys)
            for url in urls:
                self.links.append(open_link(url, keyring))
                stack.callback(self.links[-1].close)
            stack.pop_all()
        rates = [link.bytes_per_s for link in self.links if link.bytes_per_s]
        self.bytes_per_s = min(rates, default=None)
        self.heartbeats = 0  # written to a link
        self._outboxes = [deque[bytes](maxlen=_MAX_WAITING) for _ in self.links]
        self._closing = threading.Event()
        self._threads = [
            threading.Thread(target=self._serve, args=pair, name="link", daemon=True)
            for pair in zip(self.links, self._outboxes, strict=True)
        ]
        for thread in self._threads:
            thread.start()

    def send(self, frames: list[bytes]) -> None:
        for outbox in self._outboxes:
            outbox.extend(frames)

    def close(self) -> None:
        self._closing.set()
        for thread in self._threads:
            thread.join(1.0)

    def _serve(self, link: Link, outbox: deque[bytes]) -> None:
        parser, sent_parser, is_last = RoutingParser(), RoutingParser(), False
        while not is_last:
            is_last = self._closing.is_set()
            if messages := [m for m in parser.feed(link.read(_POLL_S)) if not holds_key(m)]:
                self._deliver(messages)
            if outbox:
                data = b"".join(outbox.popleft() for _ in range(len(outbox)))
                link.write(data)
                self.heartbeats += sum(m.name == "HEARTBEAT" for m in sent_parser.feed(data))
        link.close()
