"""Emulated autopilots as they leave the factory, standing in a room with motion capture.

They copy what ArduCopter 4.6.2 and PX4 1.16 were seen to do about arming checks, reboots and motor
tests; `tests/firmware/test_readiness.py` asks the same of those.
"""

import math

from pymavlink.dialects.v20 import ardupilotmega as mav

from onboard.protocol.advice import Setup, advised_values
from onboard.protocol.modes import Autopilot
from tests.support import autopilots
from tests.support.autopilots import ACCEPTED, DENIED, FAILED

_PREARM = mav.MAV_SYS_STATUS_PREARM_CHECK


class _FromFactory:
    """Some settings act only from the next boot, during which it is silent."""

    has_mocap = can_reboot = True
    drives_motors = True  # else it only accepts a test
    boots, charge_pct = 0, 90
    _silent_until_s = 0.0

    def __init__(self, changed=(), **options):
        values = advised_values(self.family, Setup()) | self.FACTORY | dict(changed)
        super().__init__(values, **options)

    def reboot(self):
        super().reboot()
        self.booted_with, self.origin, self.test = self.parameters.copy(), None, None
        self.boots += 1
        self._reboot_s = math.inf

    def step(self, now_s, received=b""):
        if now_s > self._reboot_s:
            self._reboot_s, self._silent_until_s = math.inf, now_s + 1.5
        if now_s < self._silent_until_s:
            return b""
        if self._silent_until_s:
            self.now_s, self._silent_until_s = now_s, 0.0
            self.reboot()
        if self.test and now_s > self.test[2]:
            self.end_test()
        return super().step(now_s, received)

    def end_test(self):
        self.test = None

    def stream(self, name):
        if name == self.estimator_message:
            self.send(name, flags=0b1_0010_1111 if self.has_position else self.flags_adrift)
        elif name == "GPS_GLOBAL_ORIGIN":
            if self.origin:
                self.send(name, **self.origin)
        elif name == "SERVO_OUTPUT_RAW":
            outputs = {f"servo{n}_raw": self.idle_output for n in range(1, 5)}
            if self.test and self.drives_motors:
                outputs[f"servo{self.test[0]}_raw"] = round(1000 + 1000 * self.test[1])
            self.send(name, **outputs)
        else:
            super().stream(name)

    def on_set_gps_global_origin(self, m):
        self.origin = {"latitude": m.latitude, "longitude": m.longitude, "altitude": m.altitude}

    def obey(self, command, m):
        if command != mav.MAV_CMD_PREFLIGHT_REBOOT_SHUTDOWN:
            return super().obey(command, m)
        if self.armed or not self.can_reboot:
            return DENIED
        self._reboot_s = self.now_s + 0.1
        return ACCEPTED


class FactoryCopter(_FromFactory, autopilots.ArduCopter):
    family, estimator_message = Autopilot.ARDUCOPTER, "EKF_STATUS_REPORT"
    flags_adrift, idle_output = 0b1010_0111, 1000
    OUTPUTS = {1: 3, 2: 1, 3: 4, 4: 2}  # of a + frame, clockwise from the nose
    FACTORY = {
        "GPS1_TYPE": 1, "VISO_TYPE": 0, "EK3_SRC1_POSXY": 3, "EK3_SRC1_VELXY": 3,
        "EK3_SRC1_POSZ": 1, "EK3_SRC1_VELZ": 3, "EK3_SRC1_YAW": 1, "WPNAV_SPEED": 1000.0,
        "WPNAV_SPEED_UP": 250.0, "WPNAV_SPEED_DN": 150.0, "WPNAV_RADIUS": 200.0,
        "LOIT_SPEED": 1250.0, "PILOT_SPEED_UP": 250, "RTL_ALT": 1500, "FS_GCS_ENABLE": 0,
        "FS_THR_ENABLE": 1, "COMPASS_ENABLE": 1, "FRAME_CLASS": 1,
    }  # fmt: skip

    @property
    def has_position(self):
        is_chosen = self.booted_with["VISO_TYPE"] and self.parameters["EK3_SRC1_POSXY"] == 6
        return is_chosen and self.has_mocap

    @property
    def complaints(self):
        found = [self.arming_fault] if self.arming_fault else []
        if self.parameters["VISO_TYPE"] and not (self.booted_with["VISO_TYPE"] and self.has_mocap):
            found.append("PreArm: VisOdom: not healthy")
        return found

    def stream(self, name):
        if name != "SYS_STATUS":
            return super().stream(name)
        bits = {"present": _PREARM, "enabled": _PREARM, "health": _PREARM * (not self.complaints)}
        sensors = {f"onboard_control_sensors_{key}": value for key, value in bits.items()}
        return self.send(name, voltage_battery=12_600, battery_remaining=self.charge_pct, **sensors)

    def end_test(self):
        self.test, self.armed = None, False

    def obey(self, command, m):
        if command == mav.MAV_CMD_RUN_PREARM_CHECKS:
            for text in self.complaints:
                self.say(text)
        elif command != mav.MAV_CMD_DO_MOTOR_TEST:
            return super().obey(command, m)
        elif self.arming_fault:
            self.say("Motor Test: Safety switch")
            return FAILED
        else:
            self.test = (self.OUTPUTS[m.param1], m.param3 / 100, self.now_s + m.param4)
            self.armed = True
        return ACCEPTED


class FactoryPx4(_FromFactory, autopilots.Px4):
    family, estimator_message = Autopilot.PX4, "ESTIMATOR_STATUS"
    flags_adrift, idle_output = 0b1010_1111, 900  # at rest it calls its position valid
    FACTORY = {
        "EKF2_GPS_CTRL": 7, "SYS_HAS_GPS": 1, "EKF2_EV_CTRL": 0, "EKF2_HGT_REF": 1,
        "EKF2_NOAID_TOUT": 5_000_000, "MPC_XY_CRUISE": 5.0, "MPC_VEL_MANUAL": 10.0,
        "MPC_XY_VEL_MAX": 12.0, "NAV_ACC_RAD": 2.0, "MIS_TAKEOFF_ALT": 2.5, "RTL_RETURN_ALT": 30.0,
        "NAV_DLL_ACT": 0, "NAV_RCL_ACT": 2, "COM_FAIL_ACT_T": 5.0, "MAV_0_RATE": 1200,
        "EKF2_MAG_TYPE": 0, "CA_ROTOR_COUNT": 4,
    }  # fmt: skip

    @property
    def has_position(self):
        return self.booted_with["EKF2_EV_CTRL"] and self.has_mocap

    def stream(self, name):
        if name == "SYS_STATUS":
            return self.send(name, voltage_battery=16_200, battery_remaining=self.charge_pct)
        return super().stream(name)

    def on_param_set(self, message):
        super().on_param_set(message)
        for name in ("MPC_XY_CRUISE", "MPC_VEL_MANUAL"):
            if self.parameters[name] > self.parameters["MPC_XY_VEL_MAX"]:
                self.parameters[name] = self.parameters["MPC_XY_VEL_MAX"]
                self.report(name, self.index_by_name(name))

    def obey(self, command, m):
        if command != 310:  # ACTUATOR_TEST
            return super().obey(command, m)
        if self.armed or self.arming_fault:
            return DENIED
        self.test = (int(m.param5), m.param1, self.now_s + m.param2) if m.param2 > 0 else None
        return ACCEPTED
