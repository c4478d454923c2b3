"""Emulated ArduCopter and PX4: their MAVLink habits, without any flight dynamics.

They are written from the protocols' documentation, and parse and pack with pymavlink, so that they
share no wire code with the station. `step(now_s, received)` returns the bytes to send.
"""

import contextlib
import math
import random
import struct
from collections import deque

from pymavlink.dialects.v10 import ardupilotmega as mav1
from pymavlink.dialects.v20 import ardupilotmega as mav

from tests.support.autopilot_files import ArduPilotFiles, Files, Px4Files

INT32, REAL32 = mav.MAV_PARAM_TYPE_INT32, mav.MAV_PARAM_TYPE_REAL32
ACCEPTED, DENIED, UNSUPPORTED, FAILED = 0, 2, 3, 4
FORCE = 21196
NO_INDEX = 65535


def float32(value):
    return struct.unpack("<f", struct.pack("<f", value))[0]


def many_parameters(count, seed=0):
    """Floats and integers, some with names of the full 16 letters."""
    chance = random.Random(seed)
    names = (f"SIXTEEN_LET_{i:04}" if i % 7 == 0 else f"GROUP{i % 31}_{i}" for i in range(count))
    return {
        name: chance.randint(-(2**23), 2**23) if i % 3 == 0 else float32(chance.uniform(-9, 9))
        for i, name in enumerate(names)
    }


class Autopilot(Files):
    """`parameters` maps names to values; an `int` makes an INT32."""

    autopilot = mav.MAV_AUTOPILOT_GENERIC
    bytewise = True
    listing_share = 1.0  # of the link
    read_queue = 1000
    first_mode = 0
    default_rates_hz = ()

    def __init__(self, parameters=None, system=1, version=2, bytes_per_s=5760.0, capabilities=0):
        self.parameters = dict(parameters or {"RATE_P": 0.125, "COUNT": 3})
        self.system, self.version, self.bytes_per_s = system, version, bytes_per_s
        self.capabilities = capabilities
        self.limits = {}  # name: (lowest, highest), to which a write is clamped
        self.read_only = set()
        self.arming_fault = None
        self.heard = []  # every message that was for this vehicle
        self.position, self.velocity_mps = [0.0, 0.0, 0.0], (0.0, 0.0, 1e-9)
        self.fence = None  # south, north, west and east
        self.goals = []  # each that it flew to, with its heading and its speed
        self.now_s = 0.0
        self.reboot()

    def reboot(self):
        self.dialect = mav if self.version == 2 else mav1
        self.codec = self.dialect.MAVLink(None, self.system, 1)
        self._parser = self.dialect.MAVLink(None)
        self._parser.robust_parsing = True
        self._unparsed = b""
        self.booted_s = self.now_s - 0.001
        self.armed, self.flying, self.mode, self.target = False, False, self.first_mode, None
        self.rates_hz = {"HEARTBEAT": 1.0, **dict(self.default_rates_hz)}
        self._due_s = {}
        self._out = b""
        self._reads, self._listing = deque(), deque()
        self._busy_until_s = self._list_at_s = self.now_s
        self.start_files()

    def commands(self, *numbers):
        kinds = ("COMMAND_LONG", "COMMAND_INT")
        return [m for m in self.heard if m.get_type() in kinds and m.command in numbers]

    def step(self, now_s, received=b""):
        self.now_s = now_s
        for message in self._parse(received):
            if getattr(message, "target_system", 0) in (0, self.system):
                self.heard.append(message)
                getattr(self, f"on_{message.get_type().lower()}", lambda _: None)(message)
        is_crowded = self.serve_files()
        for name, rate_hz in self.rates_hz.items():
            if not rate_hz:
                continue
            late_s = (self.slowdown(name) - 1) / rate_hz if name in self._due_s else 0.0
            if now_s >= (due_s := self._due_s.get(name, now_s) + late_s):
                self._due_s[name] = max(due_s + 1 / rate_hz, now_s)
                if not is_crowded or self.has_room(110):
                    self.stream(name)
        self._send_parameters()
        out, self._out = self._out, b""
        return out

    def slowdown(self, stream):
        return 1

    def on_newer(self, message_id, payload):
        """A message that pymavlink's dialect lacks."""

    def _parse(self, received):
        """As the C library does: a damaged frame takes with it all the bytes that it claims."""
        data, messages = self._unparsed + received, []
        while data:
            if data[0] not in ((0xFD, 0xFE) if self.version == 2 else (0xFE,)):
                data = data[1:]
                continue
            if len(data) < 2 or len(data) < (size := data[1] + (12 if data[0] == 0xFD else 8)):
                break
            with contextlib.suppress(self.dialect.MAVError):
                messages.append(self._parser.decode(bytearray(data[:size])))
            if (
                data[0] == 0xFD
                and (id_ := int.from_bytes(data[7:10], "little")) not in mav.mavlink_map
            ):
                self.on_newer(id_, data[10 : size - 2])
            data = data[size:]
        self._unparsed = data
        return messages

    def send(self, name, /, patch=None, **fields):
        """Fields that are left out are zero. `patch` replaces the payload's first bytes."""
        kind = getattr(self.dialect, f"MAVLink_{name.lower()}_message")
        lengths = dict(zip(kind.ordered_fieldnames, kind.array_lengths, strict=True))
        blanks = {
            field: b"" if ctype == "char" else [0] * lengths[field] if lengths[field] else 0
            for field, ctype in zip(kind.fieldnames, kind.fieldtypes, strict=True)
        }
        frame = kind(**{f: fields.get(f, blank) for f, blank in blanks.items()}).pack(self.codec)
        if patch:
            start = 10 if self.version == 2 else 6
            body = frame[:start] + patch + frame[start + len(patch) : -2]
            frame = body + struct.pack("<H", mav.x25crc(body[1:] + bytes([kind.crc_extra])).crc)
        self.write(frame)

    def write(self, frame):
        self.codec.seq = (self.codec.seq + 1) % 256
        self._out += frame
        self._busy_until_s = max(self._busy_until_s, self.now_s) + len(frame) / self.bytes_per_s

    def is_fenced_off(self, north, east):
        south_m, north_m, west_m, east_m = self.fence or (-math.inf, math.inf) * 2
        return not (south_m < north < north_m and west_m < east < east_m)

    def touch_down(self):
        self.armed, self.flying, self.position = False, False, [*self.position[:2], 0.0]

    def say(self, text, severity=mav.MAV_SEVERITY_CRITICAL):
        self.send("STATUSTEXT", severity=severity, text=text.encode())

    def stream(self, name):
        north, east, down = self.position
        fields = {
            "HEARTBEAT": {
                "type": mav.MAV_TYPE_QUADROTOR,
                "autopilot": self.autopilot,
                "base_mode": 1 | 128 * self.armed,
                "custom_mode": self.mode,
                "mavlink_version": 3,
            },
            "ATTITUDE": {"roll": 0.1, "pitch": 0.1, "yaw": 0.1, "yawspeed": 0.1},
            "LOCAL_POSITION_NED": {
                "x": north,
                "y": east,
                "z": down,
                **dict(zip(("vx", "vy", "vz"), self.velocity_mps, strict=True)),
            },
            "GLOBAL_POSITION_INT": {
                "lat": round(60e7 + math.degrees(north / 6_371_000) * 1e7),
                "lon": round(10e7 + math.degrees(east / 3_185_500) * 1e7),
                "alt": round((400 - down) * 1000),
                "relative_alt": round(-down * 1000),
                "hdg": 65535,
            },
            "EXTENDED_SYS_STATE": {"landed_state": 2 if self.flying else 1},
            "POSITION_TARGET_LOCAL_NED": dict(zip("xyz", self.target or (), strict=False)),
            "SYS_STATUS": {
                "onboard_control_sensors_enabled": bool(self.parameters.get("FENCE_ENABLE")) << 20
            },
            "AUTOPILOT_VERSION": {"capabilities": self.capabilities | 32 * self.has_ftp},
        }.get(name, {})
        is_known = hasattr(self.dialect, f"MAVLink_{name.lower()}_message")
        if is_known and (self.target or name != "POSITION_TARGET_LOCAL_NED"):
            self.send(name, time_boot_ms=round((self.now_s - self.booted_s) * 1000), **fields)

    # Parameters

    def report(self, name, index):
        value = self.parameters[name]
        is_integer = isinstance(value, int)
        self.send(
            "PARAM_VALUE",
            patch=struct.pack("<i" if is_integer and self.bytewise else "<f", value),
            param_id=name.encode(),
            param_type=INT32 if is_integer else REAL32,
            param_count=len(self.parameters),
            param_index=index,
        )

    def index_by_name(self, name):
        return list(self.parameters).index(name)

    def _send_parameters(self):
        """Only while the serial port has room, and answers before the listing."""
        while self._busy_until_s < self.now_s + 0.02:
            if self._reads:
                name, index = self._reads.popleft()
            elif self._listing and self.now_s >= self._list_at_s:
                name, index = self._listing.popleft()
                pause_s = 37 / (self.listing_share * self.bytes_per_s)
                self._list_at_s = max(self._list_at_s, self.now_s - 0.02) + pause_s
            else:
                return
            if name in self.parameters:
                self.report(name, index)

    def on_param_request_list(self, _):
        self._listing = deque((name, index) for index, name in enumerate(self.parameters))

    def on_param_request_read(self, message):
        name, index = message.param_id, message.param_index
        if len(self._reads) >= self.read_queue:
            return
        if 0 <= index < len(self.parameters):
            self._reads.append((list(self.parameters)[index], index))
        elif index < 0 and name in self.parameters:
            self._reads.append((name, self.index_by_name(name)))
        elif index < 0:
            self.on_unknown_name(name)

    def on_unknown_name(self, name):
        pass

    def on_param_set(self, message):
        name = message.param_id
        if name not in self.parameters:
            self.on_unknown_name(name)
            return
        is_integer = isinstance(self.parameters[name], int)
        frame = message.get_msgbuf()
        raw = bytes(frame[10:14] if frame[0] == 0xFD else frame[6:10])
        (value,) = struct.unpack("<i" if is_integer and self.bytewise else "<f", raw)
        lowest, highest = self.limits.get(name, (value, value))
        if name not in self.read_only:
            value = min(max(value, lowest), highest)
            self.parameters[name] = int(value) if is_integer else value
        self.report(name, self.index_by_name(name))

    # Commands

    def on_command_long(self, message):
        result = self.obey(message.command, message)
        if result is not None:
            asker = {"target_system": message.get_srcSystem()}
            self.send("COMMAND_ACK", command=message.command, result=result, **asker)

    on_command_int = on_command_long

    def obey(self, command, m):
        if command == mav.MAV_CMD_COMPONENT_ARM_DISARM:
            if m.param1 and self.arming_fault:
                self.say(self.arming_fault)
                return FAILED
            if not m.param1 and self.flying and m.param2 != FORCE:
                return FAILED
            self.armed = bool(m.param1)
            self.flying &= self.armed
        elif command == mav.MAV_CMD_SET_MESSAGE_INTERVAL:
            name = mav.mavlink_map[int(m.param1)].msgname
            default_hz = dict(self.default_rates_hz).get(name, 0)
            self.rates_hz[name] = max(1e6 / m.param2, 0) if m.param2 else default_hz
            self._due_s.pop(name, None)
        elif command == mav.MAV_CMD_REQUEST_MESSAGE:
            self.stream(mav.mavlink_map[int(m.param1)].msgname)
        else:
            return UNSUPPORTED
        return ACCEPTED


class ArduCopter(ArduPilotFiles, Autopilot):
    """With `old`, it knows neither message intervals nor REQUEST_MESSAGE."""

    autopilot = mav.MAV_AUTOPILOT_ARDUPILOTMEGA
    bytewise = False
    listing_share = 0.3
    read_queue = 20
    old = False
    STABILIZE, GUIDED, LAND, BRAKE = 0, 4, 9, 17
    AUTO, RTL = 3, 6
    speed_mps, has_goal = 10.0, False

    def stream(self, name):
        if self.mode == self.GUIDED or name != "POSITION_TARGET_LOCAL_NED":
            super().stream(name)

    def index_by_name(self, name):
        return NO_INDEX

    def slowdown(self, stream):
        """While it lists, and for a second after each FTP reply."""
        reasons = bool(self._listing) + (self.now_s - self._ftp_s < 1)
        return 1 if stream == "HEARTBEAT" else 4**reasons

    def on_param_request_list(self, message):
        self.say_banner()
        super().on_param_request_list(message)

    def _send_parameters(self):
        """Five answers in each interval, and the listing only in an interval without any."""
        if self.now_s < self._answer_at_s:
            return
        if not self._reads:
            super()._send_parameters()
            return
        self._answer_at_s = self.now_s + self.answer_interval_s - 1e-6
        for _ in range(min(len(self._reads), 5)):
            if self.has_room(37):
                name, index = self._reads.popleft()
                if name in self.parameters:
                    self.report(name, index)

    def reboot(self):
        super().reboot()
        self.answer_interval_s, self._answer_at_s = 0.1, 0.0

    def obey(self, command, m):
        if self.old and command in (mav.MAV_CMD_SET_MESSAGE_INTERVAL, mav.MAV_CMD_REQUEST_MESSAGE):
            return UNSUPPORTED
        if (command, m.param1) == (mav.MAV_CMD_SET_MESSAGE_INTERVAL, 22):  # PARAM_VALUE
            self.answer_interval_s = m.param2 / 1e6 if m.param2 > 0 else 0.1
        elif (command, m.param1) == (mav.MAV_CMD_COMPONENT_ARM_DISARM, 1) and self._log_run:
            self.say("PreArm: Downloading logs")
            return FAILED
        elif (
            (command, m.param1) == (mav.MAV_CMD_COMPONENT_ARM_DISARM, 1)
            and not self.armed
            and self.mode in (self.AUTO, self.RTL, self.LAND, self.BRAKE)
        ):
            self.say("Arm: Mode not armable")
            return FAILED
        elif command == mav.MAV_CMD_DO_SET_MODE:
            if not int(m.param1) & 1:
                return FAILED
            self.has_goal &= self.mode == int(m.param2)
            self.mode = int(m.param2)
        elif command == mav.MAV_CMD_DO_CHANGE_SPEED:
            self.speed_mps = m.param2 if m.param1 < 2 else self.speed_mps
        elif command == mav.MAV_CMD_NAV_TAKEOFF:
            if not self.armed or self.flying or self.mode != self.GUIDED:
                return FAILED
            self.flying, self.position[2] = True, -m.param7
            self.target, self.has_goal = self.target or [0.0, 0.0, 0.0], False  # and reports that
        elif command == mav.MAV_CMD_NAV_LAND:
            self.mode = self.LAND
        else:
            return super().obey(command, m)
        return ACCEPTED

    def on_set_position_target_local_ned(self, m):
        is_position = m.type_mask & 0b111 == 0 and m.coordinate_frame == mav.MAV_FRAME_LOCAL_NED
        if (
            self.mode != self.GUIDED
            or not self.flying
            or (is_position and self.is_fenced_off(m.x, m.y))
        ):
            return
        if is_position:
            self.speed_mps = self.speed_mps if self.has_goal else 10.0  # WPNAV_SPEED
            self.target, self.position = [m.x, m.y, m.z], [m.x, m.y, m.z]
            self.goals.append((self.target, None if m.type_mask & 1024 else m.yaw, self.speed_mps))
        elif not (m.vx or m.vy or m.vz):
            self.velocity_mps = (0.0, 0.0, 0.0)
        self.has_goal = is_position

    def on_request_data_stream(self, m):
        groups = {10: "ATTITUDE", 6: "LOCAL_POSITION_NED", 2: "SYS_STATUS", 11: "VFR_HUD"}
        if name := groups.get(m.req_stream_id):
            self.rates_hz[name] = m.req_message_rate * m.start_stop


class Px4(Px4Files, Autopilot):
    autopilot = mav.MAV_AUTOPILOT_PX4
    first_mode = 3 << 16
    default_rates_hz = (("ATTITUDE", 15.0), ("SYS_STATUS", 1.0), ("GLOBAL_POSITION_INT", 5.0))
    TAKEOFF, LOITER, LAND = (4 << 16 | sub << 24 for sub in (2, 3, 6))
    MISSION = 4 << 16 | 4 << 24
    has_origin = True
    refused_modes = ()
    release = (1, 16)
    goal_on_globe = None

    def stream(self, name):
        if name == "AUTOPILOT_VERSION":
            version = self.release[0] << 24 | self.release[1] << 16
            self.send(name, capabilities=self.capabilities, flight_sw_version=version)
            return
        if name == "POSITION_TARGET_GLOBAL_INT":
            if self.goal_on_globe and self.mode == self.LOITER:
                self.send(name, **self.goal_on_globe)
            return
        if name == "HEARTBEAT":
            self.send_event_sequence()
        if self.has_origin or name != "GLOBAL_POSITION_INT":
            super().stream(name)

    def on_param_request_list(self, message):
        fields = {"param_type": 5, "param_count": len(self.parameters), "param_index": NO_INDEX}
        self.send("PARAM_VALUE", param_id=b"_HASH_CHECK", param_value=1.5, **fields)
        super().on_param_request_list(message)

    def on_param_set(self, message):
        value = self.parameters.get(message.param_id)
        if value is None or message.param_type == (INT32 if isinstance(value, int) else REAL32):
            super().on_param_set(message)

    def on_unknown_name(self, name):
        if self.version == 2:
            self.send("PARAM_ERROR", param_id=name.encode(), param_index=-1, error=1)

    def obey(self, command, m):
        if command == mav.MAV_CMD_REQUEST_MESSAGE and self.send_requested(m.param1, int(m.param2)):
            return ACCEPTED
        if (command, m.param1) == (mav.MAV_CMD_COMPONENT_ARM_DISARM, 1) and ~self.armable_modes & 4:
            self.deny_arming()
            return mav.MAV_RESULT_TEMPORARILY_REJECTED
        is_arming = (command, m.param1) == (mav.MAV_CMD_COMPONENT_ARM_DISARM, 1) and not self.armed
        if is_arming and self.mode == self.LAND:
            return mav.MAV_RESULT_TEMPORARILY_REJECTED
        self.flying |= is_arming and self.mode in (self.MISSION, self.TAKEOFF)
        if command == mav.MAV_CMD_RUN_PREARM_CHECKS:
            self.report_checks()
        elif command == mav.MAV_CMD_DO_SET_MODE:  # accepted on arrival, and then judged
            self.send("COMMAND_ACK", command=command, target_system=m.get_srcSystem())
            return self.enter(int(m.param2) << 16 | int(m.param3) << 24)
        elif command == mav.MAV_CMD_DO_CHANGE_SPEED:
            self.speed_mps = m.param2
        elif command == mav.MAV_CMD_NAV_TAKEOFF:
            if not (math.isnan(m.param5) and math.isnan(m.param6)):
                return DENIED  # the real one would set off for that place
            self.mode, self.flying = self.TAKEOFF, self.armed
            self.position[2] = min(400.8 - m.param7, 0.0)  # NAV_MC_ALT_RAD short
        elif command == mav.MAV_CMD_NAV_LAND:
            self.mode = self.LAND
        elif command == mav.MAV_CMD_DO_REPOSITION:
            return self.reposition(m)
        else:
            return super().obey(command, m)
        return ACCEPTED

    def enter(self, mode):
        if mode in self.refused_modes:
            self.say("Switching to that mode is currently not available")
            return mav.MAV_RESULT_TEMPORARILY_REJECTED
        self.mode = mode
        return ACCEPTED

    def reposition(self, m):
        """The answer is about the mode alone. The goal is taken, or not, whatever it says."""
        result = self.enter(self.LOITER) if int(m.param2) & 1 else UNSUPPORTED
        if self.mode != self.LOITER or not self.armed:
            return result
        if math.isnan(getattr(m, "param7", 0)):
            self.velocity_mps = (0.0, 0.0, 0.0)
        elif m.frame == mav.MAV_FRAME_GLOBAL:
            north = math.radians(m.x / 1e7 - 60) * 6_371_000
            east = math.radians(m.y / 1e7 - 10) * 3_185_500
            if self.is_fenced_off(north, east):
                self.say("Reposition is outside geofence")
            else:
                self.position = [north, east, 400 - m.z]
                self.goal_on_globe = {"lat_int": m.x, "lon_int": m.y, "alt": m.z}
                self.goals.append((self.position, m.param4, m.param1 if m.param1 > 0 else 5.0))
        return result
