"""Serial sensors emulated from their protocols, and a pseudo-terminal to plug them into."""

import os
import select
import struct
import threading
from contextlib import contextmanager


@contextmanager
def plugged_in(device, name):
    """`device.step(received)` gives the bytes to send."""
    import tty

    master, slave = os.openpty()
    tty.setraw(slave)
    os.set_blocking(master, False)
    name.symlink_to(os.ttyname(slave))
    stop = threading.Event()

    def serve():
        while not stop.is_set():
            received = os.read(master, 4096) if select.select([master], [], [], 0.02)[0] else b""
            if (data := device.step(received)) and select.select([], [master], [], 0)[1]:
                os.write(master, data)

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        name.unlink()
        os.close(master)
        os.close(slave)


class Urg:
    """It wakes in SCIP 1.1. Its PP lines are from a real URG-04LX's transcript."""

    FACTS = (
        b"MODL:URG-04LX-UG01(Simple-URG)(Hokuyo Automatic Co.,Ltd.);N\nDMIN:20;4\nDMAX:5600;_\n"
        b"ARES:1024;\\\nAMIN:44;7\nAMAX:725;o\nAFRT:384;6\nSCAN:600;e\n"
    )

    def __init__(self):
        self.millimetres = {step: 1000 + step for step in range(44, 726)}
        self.millimetres |= {100: 0, 101: 1, 102: 7, 103: 5000}
        self.is_new, self.scanning, self.pending, self.scans = False, None, b"", 0

    def step(self, received):
        *commands, self.pending = (self.pending + received).split(b"\n")
        out = b"".join(map(self.answer, filter(None, commands)))
        return out + (self.scan() if self.scanning else b"")

    def answer(self, command):
        if not self.is_new:
            self.is_new = command == b"SCIP2.0"
            return b"SCIP2.0\n0\n\n" if self.is_new else b""
        if command[:2] in (b"MD", b"QT"):
            self.scanning = command if command[:2] == b"MD" else None
        status = b"0Ee\n" if command == b"SCIP2.0" else b"00P\n"
        return command + b"\n" + status + self.FACTS * (command == b"PP") + b"\n"

    def scan(self):
        def text(value, width):
            return bytes(0x30 + (value >> 6 * at & 63) for at in reversed(range(width)))

        self.scans += 1
        steps = range(int(self.scanning[2:6]), int(self.scanning[6:10]) + 1)
        data = b"".join(text(self.millimetres[step], 3) for step in steps)
        lines = [
            b"99",
            text(self.scans * 20, 4),
            *(data[at : at + 64] for at in range(0, len(data), 64)),
        ]
        body = b"".join(line + bytes([sum(line) % 64 + 0x30, 10]) for line in lines)
        if self.scans % 3 == 0:  # one changed character
            body = body[:500] + bytes([body[500] ^ 1]) + body[501:]
        return b"\x07\xfe" * (self.scans % 4 == 0) + self.scanning + b"\n" + body + b"\n"


class Ig500:
    def __init__(self, mode, mask):
        self.mode, self.mask, self.order = mode, mask, "<" if mode & 1 else ">"
        self.is_streaming, self.pending, self.frames = False, b"", 0

    def frame(self, command, data):
        body, crc = bytes([command, len(data) >> 8, len(data) & 255]) + data, 0
        for byte in body:
            crc ^= byte
            for _ in range(8):
                crc = crc >> 1 ^ 0x8408 * (crc & 1)
        return b"\xff\x02" + body + bytes([crc >> 8, crc & 255, 3])

    def step(self, received):
        self.pending, out = self.pending + received, b""
        while len(self.pending) >= 8 and len(self.pending) >= (size := self.pending[4] + 8):
            frame, self.pending = self.pending[:size], self.pending[size:]
            command, data = frame[2], frame[5:-3]
            assert frame == self.frame(command, data)
            if command == 0x50:
                (self.mask,) = struct.unpack(self.order + "I", data[1:])
            self.is_streaming |= command == 0x53 and data[1] == 1
            answers = {
                0x16: (0x17, bytes([self.mode])),
                0x51: (0x52, struct.pack(self.order + "I", self.mask)),
            }
            out += self.frame(*answers.get(command, (0x01, b"\0")))
        return out + (self.output() if self.is_streaming else b"")

    def output(self):
        def reals(*values):
            if self.mode & 2:
                return struct.pack(
                    f"{self.order}{len(values)}i", *(round(v * 2**20) for v in values)
                )
            return struct.pack(f"{self.order}{len(values)}f", *values)

        self.frames += 1
        outputs = {
            0x1: reals(1, 0, 0, 0),
            0x2: reals(3, 3, 3),
            0x8: reals(0.25, -0.5, 0.125),
            0x10: reals(1.5, 2, -9.75),
            0x800: struct.pack(self.order + "I", self.frames * 20),
        }
        frame = self.frame(0x90, b"".join(data for bit, data in outputs.items() if self.mask & bit))
        return b"\xff\x02\x90\x00\x21" + frame[:12] + b"\x55" + frame[13:] + frame
