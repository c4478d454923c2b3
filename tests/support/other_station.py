"""A second station on a `Bench`, which asks for everything at once, as QGroundControl does."""

from itertools import pairwise

from onboard.protocol.dialect import layout_named
from onboard.protocol.framing import Encoder, Parser
from onboard.protocol.ftp import MESSAGE, Opcode, Packet
from onboard.samples import ImuSample


def watch_imu(bridge):
    """The list that gets the times at which the agent is given each IMU sample."""
    times_s, take = [], bridge.from_controller

    def watched(now_s, data):
        samples = take(now_s, data)
        times_s.extend(now_s for sample in samples if isinstance(sample, ImuSample))
        return samples

    bridge.from_controller = watched
    return times_s


def rate_and_gap(times_s):
    """The mean rate in Hz, and the longest wait in seconds."""
    return len(times_s) / (times_s[-1] - times_s[0]), max(b - a for a, b in pairwise(times_s))


class OtherStation:
    def __init__(self, bench):
        self.bench, self._encoder = bench, Encoder(254, 190)

    def send(self, name, **fields):
        target = {"target_system": self.bench.connect().system, "target_component": 1}
        self.bench.up.write(self.bench.now_s, self._encoder.encode(name, **target, **fields))

    def until(self, name, is_last, within_s=60):
        """The autopilot's messages of that name, from now until one is the last."""
        heard, read, parser = [], len(self.bench.records), Parser()

        def has_ended():
            nonlocal read
            frames, read = self.bench.records[read:], len(self.bench.records)
            messages = parser.feed(b"".join(frame for _, frame, outgoing in frames if not outgoing))
            new = [m for m in messages if (m.name, m.component) == (name, 1) and m.is_for(254, 190)]
            heard.extend(new)
            return any(map(is_last, new))

        self.bench.until(has_ended, within_s)
        return heard

    def list_parameters(self):
        self.send("PARAM_REQUEST_LIST")
        heard = self.until("PARAM_VALUE", lambda m: m["param_index"] == m["param_count"] - 1)
        indices = {m["param_index"] for m in heard} - {0xFFFF}
        assert len(indices) == heard[-1]["param_count"]
        return {m["param_id"] for m in heard}

    def read_in_bursts(self, path, block_bytes=239):
        def ask(packet, is_last):
            self.send(MESSAGE, payload=packet.encode())
            heard = self.until(MESSAGE, lambda m: is_last(Packet.decode(m["payload"])))
            return [Packet.decode(m["payload"]) for m in heard]

        (last,) = ask(Packet(7, 0, Opcode.OPEN_FILE_RO, len(path), data=path.encode()), bool)
        data = b""
        while last.error is None:
            burst = Packet(last.seq + 1, 0, Opcode.BURST_READ_FILE, block_bytes, offset=len(data))
            replies = ask(burst, lambda reply: reply.burst_complete or reply.error)
            for ahead, last in enumerate(replies, 1):
                assert (last.seq, last.request_opcode) == (burst.seq + ahead, burst.opcode)
                assert last.offset == len(data)
                data += b"" if last.error else last.data
        ask(Packet(last.seq + 1, 0, Opcode.TERMINATE_SESSION), bool)
        return data

    def read_log(self, log_id, size_bytes):
        self.send("LOG_REQUEST_DATA", id=log_id, count=0xFFFF_FFFF)
        heard = self.until("LOG_DATA", lambda m: m["ofs"] + m["count"] >= size_bytes)
        self.send("LOG_REQUEST_END")
        return b"".join(m["data"][: m["count"]] for m in heard)

    def ask_for_every_stream(self):
        self.send("REQUEST_DATA_STREAM", req_message_rate=400, start_stop=1)
        for name in (
            "ATTITUDE",
            "ATTITUDE_TARGET",
            "BATTERY_STATUS",
            "SERVO_OUTPUT_RAW",
            "VFR_HUD",
        ):
            self.send("COMMAND_LONG", command=511, param1=layout_named(name).id, param2=3000)
        for name in ("RAW_IMU", "HIGHRES_IMU"):
            self.send("COMMAND_LONG", command=511, param1=layout_named(name).id, param2=-1)
        self.bench.run(3)
