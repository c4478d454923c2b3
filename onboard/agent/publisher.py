"""Puts what stages say on the radio, within shares of it that no stage can exceed."""

import math
from collections import defaultdict

from onboard.agent.stage import Notice, Output, Payload, Points, Telemetry, Value
from onboard.notices import Notify, Severity
from onboard.protocol.downlink import Downlink, Outgoing
from onboard.protocol.payloads import drawing
from onboard.protocol.streams import Priority

VALUE_SHARE, DRAWING_SHARE = 0.1, 0.12  # of the link, for all stages together
MAX_VALUE_HZ, MAX_DRAWING_HZ = 50.0, 5.0  # of one name, however fast the link
MAX_NAMES = 64
REPEAT_S = 5.0  # a drawing is sent again, for a station that joins late or has lost it

_VALUE_BYTES = 30
_FRAMING = 1.2  # a tunnel frame's bytes on the air, for each of its own
_NOTICE_BURST, _NOTICES_PER_S = 8.0, 0.5
_MAX_FLOAT32 = 3e38


class Publisher:
    """Of a value or a drawing only the newest is kept, and the names take turns."""

    def __init__(self, downlink: Downlink, notify: Notify) -> None:
        self._downlink = downlink
        self._notify = notify
        self._now_s = self._value_due_s = self._drawing_due_s = 0.0
        self._values: dict[str, tuple[float, float]] = {}  # unsent, with their times
        self._drawings: dict[str, drawing.DrawnShape] = {}
        self._unsent_drawings: set[str] = set()
        self._value_sent_s: dict[str, float] = {}
        self._drawing_sent_s: dict[str, float] = {}
        self._notices_spent: defaultdict[str, tuple[float, float]] = defaultdict(lambda: (0.0, 0.0))
        downlink.add_source(self._next_value, Priority.STATE)

    def publish(self, now_s: float, stage: str, output: Output) -> None:
        self._now_s = now_s
        match output:
            case Notice(severity, text):
                self._say(stage, severity, text)
            case Telemetry(name, fields, priority):
                self._downlink.send(name, fields, priority)
            case Payload(payload_type, version, data, priority, replaces):
                self._downlink.send_frame(payload_type, version, data, priority, replaces)
            case Value(name, value) if _has_room(self._value_sent_s, name):
                self._values[name] = (now_s, value)
            case Points() if _has_room(self._drawing_sent_s, output.shape.name):
                self._drawings[output.shape.name] = output.shape
                self._unsent_drawings.add(output.shape.name)
            case Value() | Points():
                self._say(stage, Severity.WARNING, f"{stage}: over {MAX_NAMES} names to send")

    def keep_up(self, now_s: float) -> None:
        self._now_s = now_s
        if not self._drawings or now_s < self._drawing_due_s:
            return
        if self._downlink.frames_waiting(drawing.PAYLOAD_TYPE):
            return
        for name in sorted(self._drawings, key=self._drawing_sent_s.__getitem__):
            period_s = 1 / MAX_DRAWING_HZ if name in self._unsent_drawings else REPEAT_S
            if now_s - self._drawing_sent_s[name] >= period_s - 1e-6:
                data = drawing.encode(self._drawings[name])
                self._downlink.send_frame(drawing.PAYLOAD_TYPE, drawing.VERSION, data)
                self._unsent_drawings.discard(name)
                self._drawing_sent_s[name] = now_s
                on_air_bytes = _FRAMING * len(data) + _VALUE_BYTES
                self._drawing_due_s = now_s + self._air_s(on_air_bytes, DRAWING_SHARE)
                return

    def _air_s(self, size_bytes: float, share: float) -> float:
        return size_bytes / (share * self._downlink.bytes_per_s)

    def _next_value(self) -> Outgoing | None:
        now_s = self._now_s
        if not self._values or now_s < self._value_due_s:
            return None
        name = min(self._values, key=self._value_sent_s.__getitem__)
        if now_s - self._value_sent_s[name] < 1 / MAX_VALUE_HZ - 1e-6:
            return None
        t_s, value = self._values.pop(name)
        self._value_sent_s[name] = now_s
        gap_s = self._air_s(_VALUE_BYTES, VALUE_SHARE)
        self._value_due_s = max(self._value_due_s, now_s - 0.02) + gap_s
        value = math.copysign(math.inf, value) if abs(value) > _MAX_FLOAT32 else value
        stamp = {"time_boot_ms": round(t_s * 1000) & 0xFFFF_FFFF}
        return "NAMED_VALUE_FLOAT", {**stamp, "name": name.encode(), "value": value}

    def _say(self, stage: str, severity: Severity, text: str) -> None:
        """Texts go ahead of all else, so a stage that talks at every frame must be cut short."""
        spent, at_s = self._notices_spent[stage]
        spent = max(spent - (self._now_s - at_s) * _NOTICES_PER_S, 0.0)
        if spent + 1 <= _NOTICE_BURST:
            self._notices_spent[stage] = (spent + 1, self._now_s)
            self._notify(severity, text)


def _has_room(sent_s: dict[str, float], name: str) -> bool:
    if len(sent_s) < MAX_NAMES:
        sent_s.setdefault(name, -math.inf)
    return name in sent_s
