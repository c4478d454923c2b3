"""Logs of linear loops whose true step response is known, packed by pymavlink."""

import struct
from typing import NamedTuple

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mav
from scipy import signal

FINE_S = 0.001


class Loop(NamedTuple):
    natural_rps: float
    damping: float
    delay_s: float = 0.0

    def respond(self, setpoint):
        w = self.natural_rps
        b, a = signal.bilinear([w * w], [1, 2 * self.damping * w, w * w], 1 / FINE_S)
        late = np.append(np.zeros(round(self.delay_s / FINE_S)), setpoint)[: len(setpoint)]
        return signal.lfilter(b, a, late)

    def truth(self):
        """Rise time, overshoot in percent, and the time to 50 %."""
        step = self.respond(np.ones(10_000))
        t10, t50, t90 = (FINE_S * np.argmax(step >= level) for level in (0.1, 0.5, 0.9))
        return t90 - t10, 100 * max(step.max() - 1, 0), t50


def sticks(kind, seconds, rng):
    """A setpoint of about 0.5, as jumps or as a smooth wander."""
    count = round(seconds / FINE_S)
    if kind == "steps":
        dwells = rng.integers(300, 1500, count // 300 + 1)
        return np.repeat(rng.uniform(-0.8, 0.8, len(dwells)), dwells)[:count]
    wander = signal.lfilter(*signal.butter(2, 2.5, fs=1 / FINE_S), rng.normal(size=count))
    return 0.5 * wander / wander.std()


def write_tlog(
    path, autopilot, loops, kind="steps", seconds=30.0, seed=0, *, rate_hz=50, noise=0.03,
    jitter_s=0.0, loss=0.0, size=1.0, reports=(),
):  # fmt: skip
    """The roll rate of `loops`, one after another. `reports` are (time, name, value)."""
    rng = np.random.default_rng(seed)
    setpoint = size * sticks(kind, seconds * len(loops), rng)
    parts = [np.array_split(loop.respond(setpoint), len(loops))[i] for i, loop in enumerate(loops)]
    response = np.concatenate(parts) + rng.normal(0, noise, len(setpoint))
    codec = mav.MAVLink(None, 1, 1)
    is_copter = autopilot == mav.MAV_AUTOPILOT_ARDUPILOTMEGA
    sent = [
        (t_s, codec.param_value_encode(name.encode(), value, 9, 900, 65535))
        for t_s, name, value in reports
    ]
    for t_s in range(round(seconds * len(loops))):
        sent.append((t_s, codec.heartbeat_encode(2, autopilot, 129, 0, 4)))
    for at in range(0, len(setpoint) - 7, round(1 / rate_hz / FINE_S)):
        if is_copter:
            messages = [(at, codec.pid_tuning_encode(1, setpoint[at], response[at], 0, 0, 0, 0))]
        else:
            target = codec.attitude_target_encode(
                9000 + at, 0, [1, 0, 0, 0], setpoint[at], 0, 0, 0.5
            )
            attitude = codec.attitude_encode(9007 + at, 0, 0, 0, response[at + 7], 0, 0)
            messages = [(at, target), (at + 7, attitude)]
        sent += [(ms * FINE_S, message) for ms, message in messages if rng.random() >= loss]
    arrival_s, records = 0.0, []
    for t_s, message in sorted(sent, key=lambda item: item[0]):
        arrival_s = max(arrival_s, t_s + rng.uniform(0, jitter_s))
        records.append(struct.pack(">Q", round((1.7e9 + arrival_s) * 1e6) & ~3))
        records.append(message.pack(codec))
        codec.seq = (codec.seq + 1) % 256
    path.write_bytes(b"".join(records))
    return path
