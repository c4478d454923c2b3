"""Any link, with MAVLink 2 signing. No signature goes beyond it, so no log collects them."""

import math
import threading
import time
import zlib
from collections import Counter

from onboard.protocol.foreign import RoutingParser
from onboard.protocol.keys import Keyring
from onboard.protocol.links.base import Link
from onboard.protocol.radio_status import is_radio_report
from onboard.protocol.signing import reframed

_PAYLOAD_SHARE = 0.72  # of a frame of 34 bytes; those that fill a radio are longer
_SAVE_EVERY_S = 10.0
_RECENT_S = 3.0


class SignedLink(Link):
    def __init__(self, inner: Link, keyring: Keyring, name: str) -> None:
        self.url = f"{inner.url}?key={name}"
        self.bytes_per_s = inner.bytes_per_s and inner.bytes_per_s * _PAYLOAD_SHARE
        self._inner = inner
        self._name = name
        self._signer = keyring.signer(name)
        # The same in every session, since autopilots remember only a few streams.
        self._link_id = zlib.crc32(inner.url.partition(":")[0].encode()) & 0xFF
        self._outgoing, self._incoming = RoutingParser(), RoutingParser()
        self._refused: Counter[str] = Counter()
        self._last_refusal = (-math.inf, "")
        self._accepted_s = -math.inf
        self._closing = threading.Event()
        # On a thread, since an SD card can stall for longer than a link may.
        self._saver = threading.Thread(target=self._save, args=(keyring,), daemon=True)
        self._saver.start()

    @property
    def problem(self) -> str | None:
        """Damage also spoils a signature, so refusals count only while nothing is accepted."""
        refused_s, why = self._last_refusal
        if refused_s > time.monotonic() - _RECENT_S > self._accepted_s:
            return self._inner.problem or f"what arrives is {why}; this link uses '{self._name}'"
        return self._inner.problem

    def details(self) -> list[str]:
        refused = [f"Refused, {why}: {count}" for why, count in list(self._refused.items())]
        return [*self._inner.details(), f"Signed with the key '{self._name}'", *refused]

    def read(self, timeout_s: float) -> bytes:
        frames = []
        for frame in self._incoming.feed(self._inner.read(timeout_s)):
            if is_radio_report(frame):  # radios have no key
                frames.append(reframed(frame))
            elif why := self._signer.refusal(frame.raw):
                self._refused[why] += 1
                self._last_refusal = (time.monotonic(), why)
            else:
                self._accepted_s = time.monotonic()
                frames.append(reframed(frame))
        return b"".join(frames)

    def write(self, data: bytes) -> None:
        messages = self._outgoing.feed(data)
        self._inner.write(b"".join(self._signer.sign(m, self._link_id) for m in messages))

    def close(self) -> None:
        self._closing.set()
        self._inner.close()
        self._saver.join()

    def _save(self, keyring: Keyring) -> None:
        is_last = False
        while not is_last:
            is_last = self._closing.wait(_SAVE_EVERY_S)
            keyring.save_stamp(self._name)
