"""The vehicle's side of the mission protocol. A list changes only when all of it has arrived."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from onboard.agent.endpoint import Endpoint
from onboard.common.errors import MavdeckError
from onboard.notices import Severity
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Message
from onboard.protocol.missions import MAX_ITEMS, Item, item_fields, item_from

_ASK_AGAIN_S, _GIVE_UP_S = 0.4, 8.0


class ItemList(NamedTuple):
    read: Callable[[], list[Item]]
    write: Callable[[list[Item]], None]  # refuses by raising `MavdeckError`


@dataclass
class _Upload:
    address: dict[str, int]
    count: int
    heard_s: float
    asked_s: float = 0.0
    items: list[Item] = field(default_factory=list)
    result: int | None = None


def _address(message: Message) -> dict[str, int]:
    """Of an answer to the message."""
    return {
        "target_system": message.system,
        "target_component": message.component,
        "mission_type": message["mission_type"],
    }


class MissionServer:
    """`lists` are by MAV_MISSION_TYPE. Any other kind is empty, and stays so."""

    def __init__(self, endpoint: Endpoint, lists: dict[int, ItemList]) -> None:
        self._endpoint = endpoint
        self._lists = lists
        self._upload: _Upload | None = None
        self._now_s = 0.0
        handlers = {
            "MISSION_COUNT": self._begin,
            "MISSION_ITEM_INT": self._take_item,
            "MISSION_ITEM": self._take_item,
            "MISSION_ACK": self._cancel,
            "MISSION_CLEAR_ALL": self._clear,
            "MISSION_REQUEST_LIST": self._send_count,
            "MISSION_REQUEST_INT": self._send_item,
            "MISSION_REQUEST": self._send_item,
        }
        for name, handler in handlers.items():
            endpoint.on_message(name, handler)

    def tick(self, now_s: float) -> None:
        self._now_s, upload = now_s, self._upload
        if upload is None:
            return
        if now_s - upload.heard_s > _GIVE_UP_S:
            self._upload = None
            if upload.result is None:
                self._send("MISSION_ACK", upload.address, type=mav.MAV_MISSION_OPERATION_CANCELLED)
        elif upload.result is None and now_s - upload.asked_s > _ASK_AGAIN_S:
            self._go_on(upload)

    def _send(self, name: str, address: dict[str, int], **fields: Any) -> None:
        self._endpoint.downlink.send(name, address | fields)

    def _begin(self, message: Message) -> None:
        address, old = _address(message), self._upload
        if old and old.result is None and old.address != address:
            is_other_station = {**old.address, "mission_type": message["mission_type"]} != address
            if is_other_station:
                self._send("MISSION_ACK", address, type=mav.MAV_MISSION_DENIED)
                raise MavdeckError("another station is sending a mission")
        if message["count"] > MAX_ITEMS:
            self._send("MISSION_ACK", address, type=mav.MAV_MISSION_NO_SPACE)
            raise MavdeckError(f"a mission holds up to {MAX_ITEMS} items")
        self._upload = _Upload(address, message["count"], self._now_s)
        self._go_on(self._upload)

    def _take_item(self, message: Message) -> None:
        upload = self._upload
        if upload is None or upload.address != _address(message):
            return
        if upload.result is None and message["seq"] == len(upload.items):
            upload.items.append(item_from(message))
            upload.heard_s = self._now_s
            self._go_on(upload)
        elif upload.result is not None and message["seq"] == upload.count - 1:
            self._send("MISSION_ACK", upload.address, type=upload.result)  # the first was lost

    def _go_on(self, upload: _Upload) -> None:
        if len(upload.items) < upload.count:
            upload.asked_s = self._now_s
            self._send("MISSION_REQUEST_INT", upload.address, seq=len(upload.items))
        else:
            upload.result = self._write(upload.address["mission_type"], upload.items)
            self._send("MISSION_ACK", upload.address, type=upload.result)

    def _write(self, kind: int, items: list[Item]) -> int:
        try:
            if kind in self._lists:
                self._lists[kind].write(items)
            elif items:
                raise MavdeckError("the agent keeps only a mission and a fence")
        except MavdeckError as error:
            self._endpoint.say(Severity.WARNING, f"Refused: {error}")
            return mav.MAV_MISSION_DENIED
        return mav.MAV_MISSION_ACCEPTED

    def _cancel(self, message: Message) -> None:
        is_failure = message["type"] != mav.MAV_MISSION_ACCEPTED
        if is_failure and self._upload and self._upload.address == _address(message):
            self._upload = None

    def _clear(self, message: Message) -> None:
        kind = message["mission_type"]
        kinds = self._lists if kind == mav.MAV_MISSION_TYPE_ALL else [kind]
        refusals = filter(None, (self._write(each, []) for each in kinds))
        self._send("MISSION_ACK", _address(message), type=next(refusals, mav.MAV_MISSION_ACCEPTED))

    def _read(self, message: Message) -> list[Item]:
        kind = message["mission_type"]
        return self._lists[kind].read() if kind in self._lists else []

    def _send_count(self, message: Message) -> None:
        self._send("MISSION_COUNT", _address(message), count=len(self._read(message)))

    def _send_item(self, message: Message) -> None:
        items, seq = self._read(message), message["seq"]
        if seq < len(items):
            self._send("MISSION_ITEM_INT", _address(message), seq=seq, **item_fields(items[seq]))
        else:
            self._send("MISSION_ACK", _address(message), type=mav.MAV_MISSION_INVALID_SEQUENCE)
