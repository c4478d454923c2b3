"""Messages outside our dialect, such as a maker's own, for those who only pass frames on.

A checksum ends with a byte that depends on the message's type. Trying all 256 finds it, and the
frame can then be renumbered or signed. One damaged frame in 256 gets a wrong byte this way, so its
receiver, who knows the right one, still drops it.
"""

from typing import Any

from onboard.protocol.dialect import LAYOUTS, Layout
from onboard.protocol.framing import (
    Parser,
    checksum,
)

_MAX_LAYOUTS = 256


def name_of(message_id: int) -> str:
    layout = LAYOUTS.get(message_id)
    return layout.name if layout else f"UNKNOWN_{message_id}"


class ForeignLayout(Layout):
    """It has no fields."""

    def __init__(self, message_id: int, crc_extra: int) -> None:
        self.id, self.name, self.crc_extra = message_id, name_of(message_id), crc_extra
        self.size, self.units, self.field_names, self.instance_field = 255, {}, [], None
        self.readers = {}

    def unpack(self, payload: bytes) -> dict[str, Any]:
        return {}


class RoutingParser(Parser):
    """It gives foreign messages too."""

    _takes_foreign = True

    def __init__(self) -> None:
        super().__init__()
        self._extras: dict[int, int] = {}

    def _foreign_layout(self, message_id: int, body: bytes, crc: int) -> Layout | None:
        for extra in (self._extras.get(message_id, 0), *range(256)):
            if checksum(body, extra) == crc:
                if len(self._extras) < _MAX_LAYOUTS:
                    self._extras[message_id] = extra
                return ForeignLayout(message_id, extra)
        return None
