"""The station's side of the mission protocol: one list of items, up or down, with retries."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from gcs.live.request import RequestState
from onboard.common.errors import MavdeckError
from onboard.protocol.dialect import enum_label, layout_named, mav
from onboard.protocol.framing import Message
from onboard.protocol.missions import MAX_ITEMS, Item, item_fields, item_from

_AGAIN_S, _SILENT_S = 0.6, 10.0
_ROUNDS = 4


def _packed(items: list[Item]) -> list[object]:
    try:
        return [layout_named("MISSION_ITEM_INT").pack(item_fields(item)) for item in items]
    except MavdeckError:  # a vehicle's own may be out of any range
        return [repr(item) for item in items]


class ListTransfer(ABC):
    """`kind` is a MAV_MISSION_TYPE."""

    def __init__(self, kind: int, send: Callable[..., None], now_s: float) -> None:
        self.kind = kind
        self.state = RequestState.PENDING
        self.detail = ""
        self.items: list[Item] = []
        self._send = send
        self._sent_s = now_s - _AGAIN_S
        self._progress_s = now_s

    @property
    @abstractmethod
    def progress(self) -> tuple[int, int]:
        """Items done, and in all."""

    @abstractmethod
    def hear(self, now_s: float, message: Message) -> None: ...

    @abstractmethod
    def _repeat(self, now_s: float) -> None: ...

    def tick(self, now_s: float) -> None:
        if now_s - self._progress_s > _SILENT_S:
            self.cancel()
            self.state, self.detail = RequestState.UNANSWERED, "the vehicle stopped answering"
        elif now_s - self._sent_s >= _AGAIN_S - 1e-9:
            self._repeat(now_s)

    def cancel(self) -> None:
        self._say(0.0, "MISSION_ACK", type=mav.MAV_MISSION_OPERATION_CANCELLED)

    def _say(self, now_s: float, name: str, **fields: Any) -> None:
        self._sent_s = now_s
        self._send(name, mission_type=self.kind, **fields)

    def _refuse(self, result: int) -> None:
        label = enum_label("MAV_MISSION_RESULT", result).removeprefix("MAV_MISSION_")
        self.state, self.detail = RequestState.REFUSED, label.lower().replace("_", " ")


class MissionUpload(ListTransfer):
    def __init__(
        self, kind: int, send: Callable[..., None], now_s: float, items: list[Item]
    ) -> None:
        super().__init__(kind, send, now_s)
        self.items = items
        self.asked: int | None = None  # the item that the vehicle last asked for
        self._furthest = -1
        self._copies = 0  # of the last message
        self._round = 1

    @property
    def progress(self) -> tuple[int, int]:
        return self.asked or 0, len(self.items)

    def hear(self, now_s: float, message: Message) -> None:
        if message.name in ("MISSION_REQUEST_INT", "MISSION_REQUEST"):
            if (seq := message["seq"]) < len(self.items):
                self._copies = self._copies if seq == self.asked else 0
                if seq > self._furthest:
                    self._furthest, self._progress_s = seq, now_s
                self.asked = seq
                self._repeat(now_s)
        elif message.name == "MISSION_ACK" and self._copies:
            self._take_result(now_s, message["type"])

    def _take_result(self, now_s: float, result: int) -> None:
        if result == mav.MAV_MISSION_ACCEPTED:
            if not self.items or self.asked == len(self.items) - 1:  # else it is an old one
                self.state = RequestState.CONFIRMED
        elif result == mav.MAV_MISSION_INVALID_SEQUENCE:
            pass  # ArduPilot's answer to a repeated item; it carries on
        elif self._round < _ROUNDS and (
            result == mav.MAV_MISSION_OPERATION_CANCELLED
            # What ArduPilot says to the last item if it has finished, and its word was lost.
            or (result == mav.MAV_MISSION_ERROR and self._copies > 1)
        ):
            self._round += 1
            self.asked, self._furthest, self._copies, self._progress_s = None, -1, 0, now_s
        else:
            self._refuse(result)

    def _repeat(self, now_s: float) -> None:
        self._copies += 1
        if self.asked is None:
            self._say(now_s, "MISSION_COUNT", count=len(self.items))
        else:
            fields = item_fields(self.items[self.asked])
            self._say(now_s, "MISSION_ITEM_INT", seq=self.asked, current=self.asked == 0, **fields)


class MissionDownload(ListTransfer):
    _count: int | None = None
    _round = 1

    @property
    def progress(self) -> tuple[int, int]:
        return len(self.items), self._count or 0

    def is_same_as(self, items: list[Item]) -> bool:
        """Compared as they travel, since that rounds them."""
        return self.state is RequestState.CONFIRMED and _packed(self.items) == _packed(items)

    def hear(self, now_s: float, message: Message) -> None:
        if message.name == "MISSION_COUNT" and self._count is None:
            self._count = message["count"]
        elif message.name in ("MISSION_ITEM_INT", "MISSION_ITEM"):
            if self._count is None or message["seq"] != len(self.items):
                return
            self.items.append(item_from(message))
        elif message.name == "MISSION_ACK" and message["type"] != mav.MAV_MISSION_ACCEPTED:
            if self._count is None or self._round == _ROUNDS:
                self._refuse(message["type"])
            self._count, self.items, self._round = None, [], self._round + 1  # PX4 has timed out
            return
        else:
            return
        self._progress_s = now_s
        if (self._count or 0) > MAX_ITEMS:
            self.cancel()
            self.state, self.detail = RequestState.REFUSED, f"it has over {MAX_ITEMS} items"
        elif len(self.items) == self._count:
            self._say(now_s, "MISSION_ACK", type=mav.MAV_MISSION_ACCEPTED)
            self.state = RequestState.CONFIRMED
        else:
            self._repeat(now_s)

    def _repeat(self, now_s: float) -> None:
        if self._count is None:
            self._say(now_s, "MISSION_REQUEST_LIST")
        else:
            self._say(now_s, "MISSION_REQUEST_INT", seq=len(self.items))


class TransferPause(ListTransfer):
    """Between transfers, until something is so or the time is up. It sends nothing."""

    def __init__(self, until_s: float, is_over: Callable[[], object]) -> None:
        super().__init__(-1, lambda *_, **__: None, until_s)
        self._until_s, self._is_over = until_s, is_over

    @property
    def progress(self) -> tuple[int, int]:
        return 0, 0

    def hear(self, now_s: float, message: Message) -> None:
        pass

    def tick(self, now_s: float) -> None:
        if now_s >= self._until_s or self._is_over():
            self.state = RequestState.CONFIRMED

    def _repeat(self, now_s: float) -> None:
        pass
