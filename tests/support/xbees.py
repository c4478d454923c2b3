"""Emulated XBee radios that share the air, written from Digi's manuals.

digi-xbee parses and builds their API frames, so they share no wire code with the product.
"""

import math
import os
import random
import select
import threading
import time
from collections import deque

from digi.xbee.models.address import XBee16BitAddress as Short
from digi.xbee.models.address import XBee64BitAddress as Long
from digi.xbee.models.mode import OperatingMode
from digi.xbee.models.status import ATCommandStatus, ModemStatus, TransmitStatus
from digi.xbee.packets import common, raw
from digi.xbee.packets.base import XBeePacket

BAUDS = (1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200)
BROADCAST = 0xFFFF
REQUESTS = {
    0x00: raw.TX64Packet,
    0x01: raw.TX16Packet,
    0x08: common.ATCommPacket,
    0x09: common.ATCommQueuePacket,
    0x10: common.TransmitPacket,
}
INPUT_BYTES = 400  # what does not fit is lost


class XBee:
    """A Series 1 radio, or a ZigBee one. Its serial line takes as long as a real one."""

    def __init__(self, number, zigbee=False, rssi_dbm=-60, guard_s=1.0, **settings):
        self.zigbee, self.rssi_dbm, self.guard_s = zigbee, rssi_dbm, guard_s
        # The serial number holds bytes that mode 2 escapes.
        self.settings = {"SH": 0x0013A200, "SL": 0x407E7D00 + number, "NI": " ", "ID": 0x3332}
        self.settings |= {"CH": 0x0C, "DH": 0, "DL": 0, "BD": 6, "AP": 1, "PL": 4, "EE": 0, "DB": 0}
        if zigbee:
            self.settings |= {"ZS": 0, "NP": 0xFF, "MY": 0x1100 + number, "CE": 0, "AI": 0}
            self.settings |= {"HV": 0x2E46, "VR": 0x4060}
        else:
            self.settings |= {"A1": 0, "MY": number, "CE": 0, "HV": 0x1744, "VR": 0x10EF}
        self.settings |= settings
        self.stored, self.queued = dict(self.settings), {}
        self.in_range = True
        self.payload_limit = ((100, 95), (84, 66))[zigbee][self.settings["EE"]]
        self.overflowed_bytes = 0
        self.sent = []  # (t_s, address, payload) of each packet
        self._line_in, self._input, self._line_out = bytearray(), bytearray(), bytearray()
        self._now_s = self._heard_s = self._busy_until_s = self._line_credit = 0.0
        self._pluses_s, self._is_commanded = None, False
        self._statuses = deque()

    @property
    def long_address(self):
        return self.settings["SH"] << 32 | self.settings["SL"]

    @property
    def baud(self):
        return BAUDS[self.settings["BD"]]

    def write(self, data):
        self._line_in += data

    def restart(self, **settings):
        self.settings |= settings
        self._put(common.ModemStatusPacket(ModemStatus.HARDWARE_RESET))

    def step(self, now_s, air):
        """Returns what has come out of its serial port."""
        self._line_credit += (now_s - self._now_s) * self.baud / 10
        size, self._line_credit = int(self._line_credit), self._line_credit % 1
        self._now_s = now_s
        if arrived := bytes(self._line_in[:size]):
            del self._line_in[:size]
            room = INPUT_BYTES - len(self._input)
            self.overflowed_bytes += max(len(arrived) - room, 0)
            if not self._input and now_s - self._heard_s > self.guard_s and arrived[:1] == b"+":
                self._pluses_s = now_s
            self._input += arrived[:room]
            self._heard_s = now_s
        while self._statuses and self._statuses[0][0] <= now_s:
            self._put(self._statuses.popleft()[1])
        while now_s >= self._busy_until_s and self._work(air):
            pass
        out = bytes(self._line_out[:size])
        del self._line_out[:size]
        return out

    def _work(self, air):
        if self._is_commanded:
            return self._text_command()
        if self.settings["AP"]:
            return self._api_frame(air)
        if self._pluses_s is not None and b"+++".startswith(self._input):
            if self._input == b"+++" and self._now_s - self._heard_s > self.guard_s:
                self._input.clear()
                self._pluses_s, self._is_commanded = None, True
                self._line_out += b"OK\r"
            return False
        self._pluses_s = None
        if self._input and (len(self._input) >= self.payload_limit or not self._line_in):
            payload = bytes(self._input[: self.payload_limit])
            del self._input[: self.payload_limit]
            self._transmit(air, self.settings["DH"] << 32 | self.settings["DL"], payload)
        return False

    def _text_command(self):
        line, found, rest = bytes(self._input).partition(b"\r")
        if not found:
            return False
        self._input[:] = rest
        name, text = line[2:4].decode(), line[4:].decode()
        value = (text if name == "NI" else int(text, 16)) if text else None
        status, answer = self._command(name, value)
        reply = f"{answer:X}" if isinstance(answer, int) else "OK" if answer is None else answer
        self._line_out += ("ERROR" if status else reply).encode() + b"\r"
        if name == "CN":
            self._is_commanded = False
            self._apply()
        return True

    def _api_frame(self, air):
        start = self._input.find(0x7E)
        del self._input[: start if start >= 0 else len(self._input)]
        frame, used = bytearray(), 0
        while len(frame) < 3 or len(frame) < int.from_bytes(frame[1:3]) + 4:
            width = 2 if self.settings["AP"] == 2 and self._input[used : used + 1] == b"}" else 1
            if used + width > len(self._input):
                return False
            frame += (
                XBeePacket.unescape_data(self._input[used : used + 2])
                if width == 2
                else (self._input[used : used + 1])
            )
            used += width
        del self._input[:used]
        if sum(frame[3:]) & 0xFF == 0xFF and frame[3] in REQUESTS:
            self._obey(air, REQUESTS[frame[3]].create_packet(frame, OperatingMode.API_MODE))
        return True

    def _obey(self, air, packet):
        if isinstance(packet, common.ATCommPacket | common.ATCommQueuePacket):
            name, data = packet.command, bytes(packet.parameter or b"")
            value = (data.decode() if name == "NI" else int.from_bytes(data)) if data else None
            status, answer = self._command(name, value)
            if isinstance(answer, int):
                size = {"SH": 4, "SL": 4, "DH": 4, "DL": 4, "MY": 2}.get(name, 1)
                answer = answer.to_bytes(max(size, math.ceil(answer.bit_length() / 8)))
            answer = bytearray(answer.encode() if isinstance(answer, str) else answer or b"")
            status = ATCommandStatus.get(status)
            self._put(common.ATCommResponsePacket(packet.frame_id, name, status, answer or None))
            if isinstance(packet, common.ATCommPacket):
                self._apply()
        elif isinstance(packet, common.TransmitPacket) == self.zigbee:  # it ignores the other kind
            is_short = isinstance(packet, raw.TX16Packet)
            target = packet.x16bit_dest_addr if is_short else packet.x64bit_dest_addr
            status = self._transmit(air, int.from_bytes(target.address), bytes(packet.rf_data))
            if self.zigbee:
                report = common.TransmitStatusPacket(
                    packet.frame_id, Short.UNKNOWN_ADDRESS, 0, status
                )
            else:
                report = raw.TXStatusPacket(packet.frame_id, status)
            self._statuses.append((self._busy_until_s, report))

    def _command(self, name, value):
        if name == "WR":
            self.stored = self.settings | self.queued
        if name in ("WR", "AC", "CN"):
            return 0, None
        if name not in self.settings and name != "KY":
            return 2, None
        if value is None:
            return 0, (self.settings | self.queued).get(name)
        if (name == "CH" and not 0x0B <= value <= 0x1A) or (name == "BD" and value > 7):
            return 3, None
        self.queued[name] = value
        return 0, None

    def _apply(self):
        self.settings |= self.queued
        self.queued = {}

    def _transmit(self, air, address, payload):
        if len(payload) > self.payload_limit:
            return TransmitStatus.PAYLOAD_TOO_LARGE
        self.sent.append((self._now_s, address, payload))
        hearers = [
            radio
            for radio in air.radios
            if radio is not self and self.in_range and radio.in_range and radio.answers(address)
        ]
        is_delivered = hearers and air.chance.random() >= air.loss
        for radio in hearers if is_delivered else ():
            radio.hear(self, payload)
        bits_per_s = ((80_000, 47_000), (35_000, 19_000))[self.zigbee][self.settings["EE"]]
        air_s = 8 * self.payload_limit / bits_per_s * (1 if is_delivered else 4)  # it tries again
        self._busy_until_s = max(self._busy_until_s, self._now_s - 0.005) + air_s
        return TransmitStatus.SUCCESS if is_delivered else TransmitStatus.NO_ACK

    def answers(self, address):
        own = (0 if self.settings["CE"] else None) if self.zigbee else self.settings["MY"]
        return address in (BROADCAST, self.long_address, own)

    def hear(self, sender, payload):
        self.settings["DB"] = level = -sender.rssi_dbm
        long = Long(bytearray(sender.long_address.to_bytes(8)))
        short, data = Short(bytearray(sender.settings["MY"].to_bytes(2))), bytearray(payload)
        if not self.settings["AP"]:
            self._line_out += b"" if self._is_commanded else payload
        elif self.zigbee:
            self._put(common.ReceivePacket(long, short, 1, data))
        elif sender.settings["MY"] < 0xFFFE:
            self._put(raw.RX16Packet(short, level, 0, data))
        else:
            self._put(raw.RX64Packet(long, level, 0, data))

    def _put(self, packet):
        self._line_out += packet.output(escaped=self.settings["AP"] == 2)


class Air:
    def __init__(self, *radios, loss=0.0):
        self.radios, self.loss, self.chance = list(radios), loss, random.Random(0)


class Plugged:
    """Each radio of an `Air` on a pseudo-terminal, in real time, for the span of a `with`."""

    def __init__(self, air):
        self._air = air
        self._ends = [os.openpty() for _ in air.radios]
        self.devices = [os.ttyname(near) for _, near in self._ends]
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        import tty

        for far, near in self._ends:
            tty.setraw(near)
            os.set_blocking(far, False)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        for end in (end for pair in self._ends for end in pair):
            os.close(end)

    def _run(self):
        import termios

        start_s = time.monotonic()
        while not self._stop.is_set():
            ready = select.select([far for far, _ in self._ends], [], [], 0.004)[0]
            for radio, (far, near) in zip(self._air.radios, self._ends, strict=True):
                is_understood = termios.tcgetattr(near)[5] == getattr(termios, f"B{radio.baud}")
                if far in ready and (data := os.read(far, 4096)) and is_understood:
                    radio.write(data)
                out = radio.step(time.monotonic() - start_s, self._air)
                if out and select.select([], [far], [], 0)[1]:
                    os.write(far, out)
