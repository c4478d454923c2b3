"""ArduCopter's SITL, through its JSON model: a state goes in, and servo pulses come out."""

import re
import socket
import struct
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import msgspec

from onboard.common.errors import MavdeckError
from onboard.geometry.rotations import clamp, tilt_cosine
from onboard.protocol.modes import Autopilot
from onboard.samples import ImuSample
from onboard.sim.firmware.autopilot import SITE, Hardware, SitlAutopilot, number_text
from onboard.sim.firmware.process import LOOPBACK, FirmwareProcess, port_of
from onboard.sim.plants import Truth

_SERVOS = struct.Struct("<4xI4H")  # the frame's number, and the first four pulses in µs
_SPIN_MIN, _SPIN_MAX, _THRUST_EXPO = 0.15, 0.95, 0.65  # its defaults


class ArduCopterSitl(SitlAutopilot):
    """The companion is on SERIAL1. Its other ports are left out, so that none listens."""

    family = Autopilot.ARDUCOPTER
    rate_hz = 800  # it refuses to arm unless its gyro is 1.8 times as fast as its loop
    boot_s = 4.0
    board_parameters = re.compile(
        r"(SIM|BRD|CAN|NET|BARO\d?|SERIAL\d?|SERVO\d*|RC\d+|RELAY\d*|RNGFND\w|FLOW|FRAME|STAT)_"
        r"|COMPASS_(?!ENABLE|USE)|INS\d?_(ACC|GYR|TCAL|POS|USE|ENABLE)(?!EL_FILTER|O_FILTER)"
        r"|AHRS_(ORIENTATION|TRIM)|BATT\d?_(MONITOR|VOLT_|CURR_|AMP_)|MOT_PWM_|RCMAP_"
        r"|SYSID_THISMAV|FORMAT_VERSION|SCHED_LOOP_RATE"
    )
    on_flow = {"EK3_SRC1_POSXY": 0, "EK3_SRC1_VELXY": 5, "EK3_SRC1_POSZ": 2, "EK3_SRC1_VELZ": 0}

    def __init__(self, process: FirmwareProcess, hardware: Hardware) -> None:
        super().__init__(process, hardware)
        self._port: socket.socket | None = None
        self._address = ("", 0)
        self._frame = -1
        self._booted_s = 0.0

    def airframe_parameters(self) -> dict[str, float]:
        hardware, battery = self.hardware, self.hardware.physics.battery
        spin = (hardware.hover_speed - _SPIN_MIN) / (_SPIN_MAX - _SPIN_MIN)
        values: dict[str, float] = {
            "SYSID_THISMAV": hardware.system,
            "FRAME_CLASS": 1,
            "FRAME_TYPE": 1,
            "MOT_THST_HOVER": round((1 - _THRUST_EXPO) * spin + _THRUST_EXPO * spin**2, 3),
            "SERIAL1_PROTOCOL": 2,
            "SERIAL1_BAUD": hardware.baud,
            "SIM_BAUDLIMIT_EN": 1,
            "SIM_IMU_COUNT": 1,
            **{f"INS_ACC2{kind}_{axis}": 0 for kind in ("OFFS", "SCAL") for axis in "XYZ"},
            "INS_GYR_CAL": 1,  # as on a board; the JSON model turns it off
            "BATT_MONITOR": 4,
            "BATT_CAPACITY": round(1000 * battery.capacity_ah),
            "SIM_BATT_VOLTAGE": round(4.2 * battery.cells, 1),
        }
        for axis, offset in zip("XYZ", (5, 13, -18), strict=True):  # of its model's compasses
            values |= {f"COMPASS_OFS{number}_{axis}": offset for number in ("", 2, 3)}
        if hardware.has_range:
            values |= {"RNGFND1_TYPE": 100, "RNGFND1_MIN_CM": 5, "RNGFND1_MAX_CM": 600}
            values["RNGFND1_GNDCLEAR"] = round(100 * hardware.airframe.leg_height_m)
        if hardware.has_flow:
            values |= {"FLOW_TYPE": 10, "SIM_FLOW_ENABLE": 1}
        return values

    def start(self, program: Path, parameters: Mapping[str, float], litter: list[Path]) -> None:
        process = self.process
        lines = (f"{name} {number_text(value)}\n" for name, value in parameters.items())
        (process.folder / "start.parm").write_text("".join(lines))
        (process.folder / "eeprom.bin").unlink(missing_ok=True)
        options = {
            "model": f"JSON:{LOOPBACK}",
            "sim-port-out": port_of(process.datagrams),
            "rc-in-port": process.free_port(),
            "home": ",".join(map(str, (*SITE, 0))),
            "defaults": "start.parm",
            **{f"serial{number}": "none:" for number in range(9)},
            "serial1": f"tcpclient:{LOOPBACK}:{port_of(process.server)}",
        }
        process.start(
            [program, *(f"--{key}={value}" for key, value in options.items())], {}, litter
        )

    def step(self, clock_s: float, truth: Truth, imu: ImuSample, height_m: float) -> list[float]:
        if self._frame < 0:
            self._await_servos(clock_s)
        state = {
            "timestamp": clock_s - self._booted_s,
            "imu": {"gyro": imu.gyro_body_rps, "accel_body": imu.accel_body_mps2},
            "position": truth.position_world_m,
            "quaternion": truth.q_world_body,
            "velocity": truth.velocity_world_mps,
            "rng_1": height_m / max(tilt_cosine(truth.q_world_body), 0.1),
            "no_time_sync": 1,
        }
        self.process.datagrams.sendto(b"\n%s\n" % msgspec.json.encode(state), self._address)
        return self._await_servos(clock_s)

    def read(self) -> bytes:
        """It connects anew after a reboot."""
        try:
            self._port = self._port or self.process.accept()
            if data := self._port.recv(65536):
                return data
        except BlockingIOError:
            return b""
        except ConnectionError:
            pass
        self._drop_port()
        return b""

    def write(self, data: bytes) -> None:
        if self._port:
            with suppress(BlockingIOError, ConnectionError):  # as an overrun on a wire
                self._port.send(data)

    def _drop_port(self) -> None:
        if self._port:
            self._port.close()
        self._port = None

    def _await_servos(self, clock_s: float) -> list[float]:
        """It repeats a frame for each second that it is kept waiting."""
        while True:
            self.process.wait_for(self.process.datagrams)
            data, address = self.process.datagrams.recvfrom(128)
            if len(data) < _SERVOS.size:
                raise MavdeckError("the program does not speak as ArduCopter's JSON model does")
            frame, *pulses_us = _SERVOS.unpack_from(data)
            if address != self._address:  # it has booted
                self._address, self._booted_s = address, clock_s - 1 / self.rate_hz
                self._drop_port()
            elif frame == self._frame:
                continue
            self._frame = frame
            return [clamp(pulse_us / 1000 - 1, 0.0, 1.0) for pulse_us in pulses_us]
