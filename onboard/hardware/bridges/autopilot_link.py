"""The wire to a MAVLink autopilot: its clock, its streams and its state."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

from onboard.common.metronome import Metronome
from onboard.hardware.clocks import RoundTripClock
from onboard.protocol.dialect import layout_named, mav
from onboard.protocol.framing import Encoder, Message

AUTOPILOT = 1  # its component
_SILENT_S = 2.5  # PX4's heartbeat cannot be made faster than 1 Hz
_CHECK_S = 2.0
_LEAST_SHARE = 0.6  # of a stream's rate; below it, it is asked for again
_MAX_AGE_S, _MAX_LEAD_S = 1.0, 0.02


class AutopilotLink:
    def __init__(self, system: int, component: int, write: Callable[[bytes], None]) -> None:
        self.system = system
        self.clock = RoundTripClock()
        self.rates_hz: dict[str, float] = {"EXTENDED_SYS_STATE": 5.0, "SYS_STATUS": 2.0}
        self.heartbeat: Message | None = None
        self.is_airborne = False
        self._encoder = Encoder(system, component)
        self._write = write
        self._heard_s = -math.inf
        self._counts: Counter[str] = Counter()
        self._station_hz: dict[str, float] = {}
        self._asked_ns: list[int] = []
        self._checking = Metronome(1 / _CHECK_S)
        self._syncing = Metronome(10.0)

    def is_alive(self, now_s: float) -> bool:
        return now_s - self._heard_s < _SILENT_S

    def send(self, name: str, /, **fields: Any) -> None:
        names = layout_named(name).field_names
        target = {"target_system": self.system, "target_component": AUTOPILOT}
        self._write(
            self._encoder.encode(name, **fields, **{k: target[k] for k in target if k in names})
        )

    def command(self, command: int, *params: float) -> None:
        fields = {f"param{number}": value for number, value in enumerate(params, 1)}
        self.send("COMMAND_LONG", command=command, **fields)

    def agent_time(self, now_s: float, device_s: float) -> float | None:
        """None until the clocks agree, and for a stamp that cannot be true."""
        if self.clock.offset_s is None:
            return None
        t_s = device_s + self.clock.offset_s
        return t_s if -_MAX_LEAD_S < now_s - t_s < _MAX_AGE_S else None

    def hear(self, now_s: float, message: Message) -> None:
        name = message.name
        self._counts[name] += 1
        if name == "HEARTBEAT":
            self.heartbeat, self._heard_s = message, now_s
        elif name == "EXTENDED_SYS_STATE":
            self.is_airborne = message["landed_state"] > mav.MAV_LANDED_STATE_ON_GROUND
        elif name == "TIMESYNC" and message["tc1"] == 0:
            self.send("TIMESYNC", tc1=max(round(now_s * 1e9), 1), ts1=message["ts1"])
        elif name == "TIMESYNC" and message["ts1"] in self._asked_ns:
            self.clock.add(message["ts1"] / 1e9, message["tc1"] / 1e9, now_s)

    def keep_up(self, now_s: float) -> None:
        """Call just before writing, since a TIMESYNC bears the time."""
        if not self.is_alive(now_s):
            self._checking.hurry()
            return
        self._syncing.period_s = 0.5 if self.clock.is_settled else 0.1
        if self._syncing.is_due(now_s):
            self._asked_ns = [*self._asked_ns[-3:], round(now_s * 1e9)]
            self.send("TIMESYNC", tc1=0, ts1=self._asked_ns[-1])
        if self._checking.is_due(now_s):
            for name, rate_hz in self.rates_hz.items():
                if self._counts[name] < _LEAST_SHARE * rate_hz * _CHECK_S:
                    self._ask_for(name)
            self._counts.clear()

    def defend_streams(self, message_id: int | None = None, interval_us: float = 0.0) -> None:
        """A station has just set a rate, or several: it may raise ours, but not lower them."""
        for name, rate_hz in self.rates_hz.items():
            if message_id == layout_named(name).id:
                self._station_hz[name] = 1e6 / interval_us if interval_us > 0 else 0.0
                if self._station_hz[name] < rate_hz:
                    self._ask_for(name)
            elif message_id is None:
                self._ask_for(name)

    def _ask_for(self, name: str) -> None:
        rate_hz = max(self.rates_hz[name], self._station_hz.get(name, 0.0))
        self.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, layout_named(name).id, round(1e6 / rate_hz))
