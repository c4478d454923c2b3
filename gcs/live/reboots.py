"""Noticing that an autopilot has started again, from the uptime in its messages."""

from onboard.protocol.framing import Message

_CLOCKED = frozenset(("ATTITUDE", "LOCAL_POSITION_NED", "GLOBAL_POSITION_INT", "SYSTEM_TIME"))
_REORDER_S = 1.0
_SILENCE_S = 2.0
_BOOTING_S = 15.0


class RebootWatch:
    def __init__(self) -> None:
        self._last: dict[str, tuple[float, float]] = {}  # when it was heard, and the uptime

    def shows_reboot(self, now_s: float, message: Message) -> bool:
        if message.name not in _CLOCKED or not (uptime_s := message["time_boot_ms"] / 1000):
            return False
        heard_s, before_s = self._last.get(message.name, (now_s, 0.0))
        silence_s = now_s - heard_s
        is_young = uptime_s < max(before_s / 2, silence_s + _BOOTING_S)  # else it is only late
        went_back = is_young and uptime_s < before_s - _REORDER_S
        # After a long silence the new uptime may have passed the old one, but not the silence.
        rebooted = went_back or _SILENCE_S < silence_s > uptime_s > before_s
        if rebooted:
            self._last.clear()
        self._last[message.name] = (now_s, uptime_s)
        return rebooted
