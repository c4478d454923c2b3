"""The emulated autopilots' files, logs and events, as ArduCopter 4.6.2 and PX4 1.16 serve them.

These are mixed into the classes of `autopilots`. Like those, they share no code with the station.
"""

import json
import lzma
import math
import struct
import zlib
from collections import deque

from pymavlink.dialects.v20 import ardupilotmega as mav

HEADER = struct.Struct("<HBBBBBxI")
TERMINATE, RESET, OPEN, READ, BURST, ACK, NAK = 1, 2, 4, 5, 15, 128, 129
FAIL, FAIL_ERRNO, INVALID_SESSION, NO_SESSIONS, EOF, NOT_FOUND = 1, 2, 4, 5, 6, 10
SEND_BUFFER_BYTES = 1000


class Files:
    """`files` maps paths to bytes, and `logs` is a list of (Unix time, bytes).

    A transfer takes all of the port that it is asked for, and streams then find no room.
    """

    has_ftp = False
    first_log_id = 0

    def start_files(self):
        self.files, self.logs = getattr(self, "files", {}), getattr(self, "logs", [])
        self._ftp_requests, self._bulk = deque(), iter(())
        self._open = self._last_reply = self._log_run = None
        self._ftp_s = -math.inf

    def has_room(self, size):
        waiting = (self._busy_until_s - self.now_s) * self.bytes_per_s
        return waiting + size <= max(SEND_BUFFER_BYTES, 0.02 * self.bytes_per_s)

    def serve_files(self):
        """Whether a transfer has filled the port."""
        while self._log_run and self.has_room(109):
            self._send_log_data()
        while self.has_room(266) and (reply := next(self._bulk, None) or self._next_reply()):
            self._ftp_s = -math.inf if reply["payload"][5] == TERMINATE else self.now_s
            self.send("FILE_TRANSFER_PROTOCOL", **reply)
        return bool(self._log_run or self._ftp_requests) or self._ftp_s == self.now_s

    # MAVLink FTP

    def on_file_transfer_protocol(self, message):
        if self.has_ftp and len(self._ftp_requests) < 5:
            self._ftp_requests.append(message)

    def _next_reply(self):
        if not self._ftp_requests:
            return None
        message = self._ftp_requests.popleft()
        payload = bytes(message.payload)
        seq, session, opcode, size, _, _, offset = HEADER.unpack_from(payload)
        if self._last_reply and self._last_reply[0] == seq:
            return self._last_reply[1]

        def reply(data, error=None, at=offset, ahead=1):
            data = bytes([error]) if error else data
            kind, ours = NAK if error else ACK, self._open[0] if self._open else session
            head = HEADER.pack((seq + ahead) & 0xFFFF, ours, kind, len(data), opcode, 0, at)
            asker = {"target_system": message.get_srcSystem()}
            asker["target_component"] = message.get_srcComponent()
            return asker | {"payload": list((head + data).ljust(251, b"\0"))}

        if opcode in (TERMINATE, RESET):
            self._open = None if self.may_close(session) else self._open
            fields = reply(b"")
        elif opcode == OPEN:
            fields = reply(*self.open_file(session, payload[12 : 12 + size].decode()))
        elif self._open is None or self._open[0] != session:
            fields = reply(b"", INVALID_SESSION)
        elif opcode == BURST:
            content, size = self._open[1], size or 239
            places = enumerate(range(offset, len(content) + size, size), 1)
            self._bulk = (
                reply(data := content[at : at + size], None if data else EOF, at, ahead)
                for ahead, at in places
            )
            return next(self._bulk, None)
        else:
            data = self._open[1][offset : offset + size]
            fields = reply(data) if data else reply(b"", EOF, 0)
        self._last_reply = seq, fields
        return fields

    # Logs

    def on_log_request_list(self, message):
        for id_, (time_s, data) in enumerate(self.logs, self.first_log_id):
            if message.start <= id_ <= self.last_listed(message):
                fields = {"num_logs": len(self.logs), "time_utc": time_s, "size": len(data)}
                self.send("LOG_ENTRY", id=id_, **fields)

    def on_log_request_data(self, message):
        if 0 <= (index := message.id - self.first_log_id) < len(self.logs):
            data = self.logs[index][1]
            end = min(message.ofs + message.count, len(data))
            self._log_run = [message.id, message.ofs, end, data]
            if self.has_room(109):
                self._send_log_data()

    def on_log_request_end(self, _):
        self._log_run = None

    def _send_log_data(self):
        id_, offset, end, data = self._log_run
        block = data[offset : min(offset + 90, end)]
        self.send(
            "LOG_DATA", id=id_, ofs=offset, count=len(block), data=list(block.ljust(90, b"\0"))
        )
        self._log_run = [id_, offset + 90, end, data] if offset + 90 < end else None


def packed_parameters(parameters):
    data, before = struct.pack("<HHH", 0x671B, len(parameters), len(parameters)), ""
    for name, value in parameters.items():
        shared = max(n for n in range(len(name)) if name[:n] == before[:n])
        kind, code = (3, "<i") if isinstance(value, int) else (4, "<f")
        entry = bytes([kind, shared | len(name) - shared - 1 << 4]) + name[shared:].encode()
        over = (len(data) + len(entry) + 4) % 239
        data += bytes(4 - over if 0 < over < 4 else 0) + entry + struct.pack(code, value)
        before = name
    return data


class ArduPilotFiles(Files):
    has_ftp = True
    first_log_id = 1

    def say_banner(self):
        for line in ("ArduCopter V4.6.2", "Frame: QUAD/X"):
            self.say(line, mav.MAV_SEVERITY_INFO)

    def may_close(self, session):
        return self._open is None or self._open[0] == session

    def open_file(self, session, path):
        """Its refusals count as activity too, so a station that keeps asking never gets in."""
        if self._open and self.now_s - self._ftp_s < 3:
            return b"", FAIL if self._open[0] == session else INVALID_SESSION
        if not path.startswith("@PARAM/param.pck"):
            return b"", NOT_FOUND
        self._open = session, packed_parameters(self.parameters)
        self.say_banner()
        return struct.pack("<I", 12 * len(self.parameters)), None  # only a guess

    def last_listed(self, message):
        return message.end

    def on_log_request_list(self, message):
        if self.armed:
            self.say("Disarm for log download", mav.MAV_SEVERITY_ERROR)
        elif self._log_run:
            self.say("Log download in progress", mav.MAV_SEVERITY_INFO)
        elif self.logs:
            super().on_log_request_list(message)
        else:
            self.send("LOG_ENTRY")

    def on_log_request_data(self, message):
        if not (self.armed or self._log_run):
            super().on_log_request_data(message)


def event_id(name):
    value = 0x811C9DC5
    for letter in name:
        value = (value ^ ord(letter)) * 0x1000193 % 2**32
    return value % 2**24


def _crc(data):
    return zlib.crc32(data, 0xFFFFFFFF) ^ 0xFFFFFFFF


def _events_file():
    def group(arguments, **events):
        listed = [{"name": f"arg{n}", "type": kind} for n, kind in enumerate(arguments)]
        return {
            str(event_id(name)): {"name": name, "message": text, "arguments": listed}
            for name, text in events.items()
        }

    checks = group(
        ("uint32_t", "uint8_t", "float"),
        check_modes_local_pos="Nowhere known",
        check_modes_manual_control="No sticks",
        check_cpuload_too_high="Load of {3:.1}%",
    )
    plain = group(
        ("float",),
        commander_arm_denied_resolve_failures="Arming denied: see the checks",
        navigator_too_high="Goal at {1:.1m_v} is too high",
    )
    modes = {"groups": {"2": [3 << 16], "4": [4 << 16 | 3 << 24]}}
    groups = {"arming_check": {"events": checks}, "default": {"events": plain}}
    autopilot = {"namespace": "px4", "event_groups": groups, "navigation_mode_groups": modes}
    return {"version": 2, "components": {"1": autopilot}}


class Px4Files(Files):
    """`failed_checks` has (name, mode bits, severity, value); severity 3 stops an arming."""

    has_ftp = True
    failed_checks = ()
    extra_modes = ((3 << 16 | 2 << 24, "Position Slow", 0), (4 << 16 | 11 << 24, "Descend", 2))

    def start_files(self):
        super().start_files()
        self._events, self._text_id, self._has_listed = [], 0, False
        if self.files:
            return
        help_ = [{"name": name, "shortDesc": f"Help on {name}"} for name in self.parameters]
        kinds = []
        for kind, content in ((1, {"version": 1, "parameters": help_}), (4, _events_file())):
            data = lzma.compress(json.dumps(content).encode(), preset=0)
            self.files[path := f"etc/extras/{kind}.json.xz"] = data
            kinds.append({"type": kind, "uri": f"mftp://{path}", "fileCrc": _crc(data)})
        self._general = json.dumps({"version": 1, "metadataTypes": kinds}).encode()
        self.files["etc/extras/general.json.xz"] = lzma.compress(self._general, preset=0)

    def may_close(self, session):
        return True

    def open_file(self, session, path):
        if self._open:
            return b"", NO_SESSIONS
        if path not in self.files:
            return b"", NOT_FOUND
        self._open = 0, self.files[path]
        return struct.pack("<I", len(self.files[path])), None

    def last_listed(self, message):
        return math.inf

    def on_log_request_list(self, message):
        self._has_listed = True
        super().on_log_request_list(message)

    def on_log_request_data(self, message):
        if self._has_listed:
            super().on_log_request_data(message)  # in place of what it was sending

    def send_newer(self, id_, crc_extra, payload):
        """A message that pymavlink's dialect lacks."""
        payload = payload.rstrip(b"\0") or b"\0"
        body = bytes([len(payload), 0, 0, self.codec.seq, self.system, 1])
        body += id_.to_bytes(3, "little") + payload
        if self.version == 2:
            self.write(
                b"\xfd" + body + struct.pack("<H", mav.x25crc(body + bytes([crc_extra])).crc)
            )

    def on_newer(self, id_, payload):
        if id_ == 412:  # REQUEST_EVENT
            first, last = struct.unpack_from("<HH", payload.ljust(4, b"\0"))
            for event in self._events[first : last + 1]:
                self.send_newer(410, 160, event)

    def send_requested(self, id_, index):
        """Whether it is one of the newer messages."""
        if id_ == 397:
            uri = b"mftp://etc/extras/general.json.xz"
            self.send_newer(397, 182, struct.pack("<II", 0, _crc(self._general)) + uri)
        elif id_ == 435:
            modes = ((3 << 16, "", 0), (4 << 16 | 3 << 24, "Hold", 0), *self.extra_modes)
            mode, name, properties = modes[index - 1]
            head = struct.pack("<IIBBB", mode, properties, len(modes), index, 0)
            self.send_newer(435, 134, head + name.encode())
        return id_ in (397, 435)

    def say(self, text, severity=mav.MAV_SEVERITY_CRITICAL):
        """Its first text has id 0, even if that takes several chunks."""
        for at in range(0, len(text), 50):
            chunk = {
                "text": text[at : at + 50].encode(),
                "id": self._text_id,
                "chunk_seq": at // 50,
            }
            self.send("STATUSTEXT", severity=severity, **chunk)
        self._text_id += 1

    def event(self, name, severity, arguments=b""):
        stamp_ms = round((self.now_s - self.booted_s) * 1000)
        head = (1 << 24 | event_id(name), stamp_ms, len(self._events), 0, 0, 0x60 | severity)
        self._events.append(struct.pack("<IIHBBB", *head) + arguments)
        self.send_newer(410, 160, self._events[-1])

    def send_event_sequence(self):
        self.send_newer(
            411, 106, struct.pack("<HB", len(self._events) - 1 & 0xFFFF, not self._events)
        )

    @property
    def armable_modes(self):
        modes = 0xFFFFFFFF
        for _, named, severity, _ in self.failed_checks:
            modes &= ~named if severity <= 3 else modes
        return modes

    def report_checks(self):
        """By itself it does so only when they change."""
        self.event("commander_arming_check_summary", 8, struct.pack("<9xI", self.armable_modes))
        for name, modes, severity, value in self.failed_checks:
            self.event(name, severity, struct.pack("<IBf", modes, 0, value))
        self.event("commander_health_summary", 8)

    def deny_arming(self):
        self.say("Arming denied: Resolve system health failures first\t")
        self.event("commander_arm_denied_resolve_failures", 2)
