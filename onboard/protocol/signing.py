"""MAVLink 2 signatures: a link's number, a time stamp and six bytes of SHA-256 after each frame."""

import hashlib
import hmac
import threading
import time
from collections.abc import Callable

from onboard.protocol.framing import MAGIC_V2, SIGNED_FLAG, Message, checksum

KEY_BYTES = 32
TICKS_PER_S = 100_000

_EPOCH_UNIX_S = 1_420_070_400  # 2015
_LAST_TICK = 2**48 - 1
_NEW_STREAM_TICKS = 60 * TICKS_PER_S


def is_signed(frame: bytes) -> bool:
    return frame[0] == MAGIC_V2 and bool(frame[2] & SIGNED_FLAG)


def holds_key(frame: object) -> bool:
    """Such a message is never recorded, shown or passed on."""
    return isinstance(frame, Message) and frame.name == "SETUP_SIGNING"


def reframed(message: Message, flags: int = 0) -> bytes:
    """As MAVLink 2, without any signature."""
    raw = message.raw
    payload = raw[10 if message.version == 2 else 6 :][: raw[1]]
    body = bytes((len(payload), flags, 0, message.seq, message.system, message.component))
    body += message.layout.id.to_bytes(3, "little") + payload
    crc = checksum(body, message.layout.crc_extra)
    return bytes((MAGIC_V2,)) + body + crc.to_bytes(2, "little")


class Signer:
    """One key, for all the links that use it: a frame from one cannot be replayed on another.

    Nothing stamped before `floor`, the stamp at which the last run ended, is accepted.
    """

    def __init__(
        self,
        key: bytes,
        floor: int = 0,
        unix_s: Callable[[], float] = time.time,
        steady_s: Callable[[], float] = time.monotonic,
    ) -> None:
        self._key = key
        self._floor = self._last = floor
        self._unix_s, self._steady_s = unix_s, steady_s
        self._offset = floor - self._steady_ticks()
        self._streams: dict[tuple[int, int, int], int] = {}
        self._lock = threading.RLock()

    def stamp(self) -> int:
        """Always rising. A computer without a clock takes the time from what it hears."""
        with self._lock:
            self._advance_to(round((self._unix_s() - _EPOCH_UNIX_S) * TICKS_PER_S))
            self._last = min(max(self._last + 1, self._steady_ticks() + self._offset), _LAST_TICK)
            return self._last

    def sign(self, message: Message, link_id: int) -> bytes:
        signed = reframed(message, SIGNED_FLAG) + bytes((link_id,))
        signed += self.stamp().to_bytes(6, "little")
        return signed + self._signature(signed)

    def refusal(self, frame: bytes) -> str | None:
        """Why this frame is not to be trusted. Each is accepted once."""
        if not is_signed(frame):
            return "not signed"
        if not hmac.compare_digest(self._signature(frame[:-6]), frame[-6:]):
            return "signed with another key"
        stream, stamp = (frame[5], frame[6], frame[-13]), int.from_bytes(frame[-12:-6], "little")
        with self._lock:
            last = self._streams.get(stream) or max(self.stamp() - _NEW_STREAM_TICKS, self._floor)
            if stamp <= last:
                return "stamped with an old time"
            self._streams[stream] = stamp
            self._advance_to(stamp)
        return None

    def _steady_ticks(self) -> int:
        return round(self._steady_s() * TICKS_PER_S)

    def _advance_to(self, stamp: int) -> None:
        self._offset = max(self._offset, stamp - self._steady_ticks())

    def _signature(self, signed: bytes) -> bytes:
        return hashlib.sha256(self._key + signed).digest()[:6]
