"""The emulated ArduCopter and PX4, with their habits in the mission protocol."""

import math

from tests.support.autopilots import ACCEPTED, ArduCopter, Px4, mav

ITEM_FIELDS = ("frame", "command", "param1", "param2", "param3", "param4", "x", "y", "z")


class KeepsMissions:
    request_name = "MISSION_REQUEST_INT"
    unknown_commands = ()

    def reboot(self):
        super().reboot()
        self.lists = {0: [], 1: [], 2: []}
        self.origin = self.incoming = None

    def step(self, now_s, received=b""):
        self.now_s = now_s
        if self.incoming is not None and now_s - self.item_s > 4.0:
            self.end(mav.MAV_MISSION_OPERATION_CANCELLED)
        elif self.incoming is not None and now_s - self.asked_s > 1.0:
            self.ask()
        return super().step(now_s, received)

    def answer(self, name, kind, **fields):
        self.send(name, target_system=255, target_component=190, mission_type=kind, **fields)

    def ask(self):
        self.asked_s = self.now_s
        if len(self.incoming) < self.count:
            self.answer(self.request_name, self.kind, seq=len(self.incoming))
        else:
            self.lists[self.kind] = self.incoming
            self.end(mav.MAV_MISSION_ACCEPTED)

    def end(self, result):
        self.incoming = None
        self.answer("MISSION_ACK", self.kind, type=result)

    def on_mission_count(self, m):
        self.incoming, self.count, self.item_s = [], m.count, self.now_s
        self.kind = getattr(m, "mission_type", 0)
        self.ask()

    def on_mission_item_int(self, m):
        if self.incoming is None or m.seq != len(self.incoming):
            self.on_stray_item(m)
        elif m.frame == mav.MAV_FRAME_LOCAL_NED:
            self.end(mav.MAV_MISSION_UNSUPPORTED_FRAME)
        elif m.command in self.unknown_commands:
            self.end(mav.MAV_MISSION_UNSUPPORTED)
        elif result := self.objection(m):
            self.end(result)
        else:
            self.incoming.append({field: getattr(m, field) for field in ITEM_FIELDS})
            self.item_s = self.now_s
            self.ask()

    def on_mission_request_list(self, m):
        self.answer("MISSION_COUNT", m.mission_type, count=len(self.lists[m.mission_type]))

    def on_mission_request_int(self, m):
        item = self.lists[m.mission_type][m.seq]
        self.answer("MISSION_ITEM_INT", m.mission_type, seq=m.seq, autocontinue=1, **item)

    def on_set_gps_global_origin(self, m):
        self.origin = self.origin or {
            f: getattr(m, f) for f in ("latitude", "longitude", "altitude")
        }

    def stream(self, name):
        if name != "GPS_GLOBAL_ORIGIN":
            super().stream(name)
        elif self.origin:
            self.send(name, **self.origin)

    def obey(self, command, m):
        if command == mav.MAV_CMD_MISSION_START:
            self.mode = self.mission_mode
        elif command != mav.MAV_CMD_DO_SET_MISSION_CURRENT:
            return super().obey(command, m)
        return ACCEPTED


class MissionCopter(KeepsMissions, ArduCopter):
    request_name = "MISSION_REQUEST"
    mission_mode = ArduCopter.AUTO

    def objection(self, m):
        return math.isnan(m.param1 + m.param2 + m.param3) and mav.MAV_MISSION_INVALID_PARAM1

    def on_stray_item(self, m):
        is_over = self.incoming is None
        result = mav.MAV_MISSION_ERROR if is_over else mav.MAV_MISSION_INVALID_SEQUENCE
        self.answer("MISSION_ACK", self.kind, type=result)


class MissionPx4(KeepsMissions, Px4):
    """With `amsl_m`, its height is that above the sea whatever the origin: 0 on odometry."""

    mission_mode = Px4.MISSION
    amsl_m = None

    def on_set_gps_global_origin(self, m):
        self.origin = {f: getattr(m, f) for f in ("latitude", "longitude", "altitude")}
        if self.amsl_m is not None:
            self.position[2] = m.altitude / 1000 - self.amsl_m

    def end(self, result):
        super().end(result)
        if self.kind == 1 and self.lists[1] and min(item["x"] for item in self.lists[1]) > 60e7:
            self.say("Geofence invalid, doesn't contain Home position")
        highest_m = self.parameters.get("GF_MAX_VER_DIST", math.inf)
        for number, item in enumerate(self.lists[0] if self.kind == 0 else (), 1):
            if item["z"] > highest_m:
                self.say(f"Geofence violation for waypoint {number}")

    def objection(self, m):
        is_misframed = m.command == mav.MAV_CMD_DO_JUMP and m.frame != mav.MAV_FRAME_MISSION
        return is_misframed and mav.MAV_MISSION_UNSUPPORTED

    def on_stray_item(self, m):
        if self.incoming is None and m.seq == len(self.lists[self.kind]) - 1:
            self.answer("MISSION_ACK", self.kind, type=mav.MAV_MISSION_ACCEPTED)
