"""The wire to a MAVLink autopilot: its clock, its streams and its state."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from onboard.common.metronome import Metronome
from onboard.hardware.clocks import RoundTripClock
from onboard.protocol.dialect import layout_named, mav
from onboard.protocol.framing import Encoder, Message

AUTOPILOT = 1  # its component
_SILENT_S = 2.5  # PX4's heartbeat cannot be made faster than 1 Hz
_CHECK_S = 2.0
_LEAST_SHARE = 0.6  # of a stream's rate; below it, it is asked for again
_NETWORK_BYTES_PER_S = 400_000.0
_LEAST_INTERVAL_US = 3000  # ArduCopter refuses a shorter one
_POLLED_SHARE = 0.8  # of a stream's rate, up to which it is made good
_JITTER_S = 0.016  # for which a USB adapter may hold bytes back
_POLL_ANSWER_S, _DEAD_S = 0.05, 2.0
_MAX_AGE_S, _MAX_LEAD_S = 1.0, 0.02


@dataclass
class _Flow:
    """Keeps count of whether a stream is behind its time."""

    interval_s: float
    due_s: float = math.inf
    heard_s: float = -math.inf
    polled_s: float = -math.inf
    polls: int = 0  # unanswered, and counted already

    def hear(self, now_s: float) -> None:
        is_answer = self.polls > 0 and now_s - self.polled_s < _POLL_ANSWER_S
        self.polls = self.polls - 1 if is_answer else 0
        due_s = self.due_s + (0.0 if is_answer else self.interval_s)
        self.due_s, self.heard_s = min(due_s, now_s + self.interval_s + _JITTER_S), now_s

    def needs_poll(self, now_s: float) -> bool:
        """Not of one that has nothing to say, such as a position before there is any."""
        if now_s < self.due_s or now_s - self.heard_s > _DEAD_S:
            return False
        self.due_s = max(self.due_s, now_s - self.interval_s) + self.interval_s
        self.polled_s, self.polls = now_s, min(self.polls + 1, 3)
        return True


class AutopilotLink:
    def __init__(self, system: int, component: int, write: Callable[[bytes], None]) -> None:
        self.bytes_per_s = _NETWORK_BYTES_PER_S
        self.slows_streams = False  # see `_poll_late_streams`
        self.system = system
        self.clock = RoundTripClock()
        self.rates_hz: dict[str, float] = {"EXTENDED_SYS_STATE": 5.0, "SYS_STATUS": 2.0}
        self.heartbeat: Message | None = None
        self.is_airborne = False
        self._encoder = Encoder(system, component)
        self.write = write
        self._heard_s = -math.inf
        self._counts: Counter[str] = Counter()
        self._station_hz: dict[str, float] = {}
        self._flows: dict[str, _Flow] = {}
        self._asked_ns: list[int] = []
        self._checking = Metronome(1 / _CHECK_S)
        self._syncing = Metronome(10.0)

    def is_alive(self, now_s: float) -> bool:
        return now_s - self._heard_s < _SILENT_S

    def send(self, name: str, /, **fields: Any) -> None:
        names = layout_named(name).field_names
        target = {"target_system": self.system, "target_component": AUTOPILOT}
        self.write(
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
        if self.slows_streams and name in self.rates_hz and name != "HEARTBEAT":
            if name not in self._flows:
                self._flows[name] = _Flow(1 / (_POLLED_SHARE * self.rates_hz[name]))
            self._flows[name].hear(now_s)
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
        self._poll_late_streams(now_s)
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

    def _poll_late_streams(self, now_s: float) -> None:
        """ArduPilot quarters all rates while it serves a file, on any port, or takes a mission.

        As that begins, they may also stop for seconds. A message that is asked for singly goes
        ahead of the streams, so what is missing is fetched that way.
        """
        for name, flow in self._flows.items():
            if flow.needs_poll(now_s):
                self.command(mav.MAV_CMD_REQUEST_MESSAGE, layout_named(name).id)

    def _ask_for(self, name: str) -> None:
        rate_hz = max(self.rates_hz[name], self._station_hz.get(name, 0.0))
        interval_us = max(round(1e6 / rate_hz), _LEAST_INTERVAL_US if self.slows_streams else 0)
        self.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, layout_named(name).id, interval_us)
