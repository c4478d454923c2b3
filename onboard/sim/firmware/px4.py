"""PX4's SITL, through `simulator_mavlink`: HIL_SENSOR goes in, and actuator controls come out."""

import math
import os
import random
import re
import socket
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from onboard.airframe import ROTOR_SIGNS
from onboard.common.metronome import Metronome
from onboard.geometry import rotations as rot
from onboard.protocol.dialect import mav
from onboard.protocol.framing import Encoder, Parser
from onboard.protocol.modes import Autopilot
from onboard.samples import ImuSample
from onboard.sim.firmware.autopilot import SITE, Hardware, SitlAutopilot, number_text
from onboard.sim.firmware.process import LOOPBACK, FirmwareProcess, port_of
from onboard.sim.plants import Truth

_GENERIC_QUADROTOR = "10016"
_IDLE = 0.1  # of the greatest speed: an armed rotor never stops
_THRUST_MODEL = 0.8  # the share of the thrust that goes with the signal's square, given that idle
_FIELD_GAUSS = (0.19, 0.003, 0.453)  # at the site
_FIELD_NOISE_GAUSS, _HEIGHT_NOISE_M, _RANGE_NOISE_M, _FLOW_NOISE_RPS = 0.003, 0.15, 0.012, 0.02
_SLOW_HZ = 25.0  # of all sensors but the IMU
_INERTIAL, _MAGNETIC_AND_BAROMETRIC = 0x3F, 0x1BC0
_REBOOT_BYTES = mav.MAV_CMD_PREFLIGHT_REBOOT_SHUTDOWN.to_bytes(2, "little")
_BOOTING_STEP_S, _SKIPPED_STEP_S, _MOST_SKIPPED = 0.004, 1.0, 30
_LOOKS = ((2000, 0.002), (4000, 0.03))  # so many µs into a step, and how long to wait then
_EVERY_STEP = 0.6
_IMU_ID = mav.MAVLINK_MSG_ID_HIGHRES_IMU.to_bytes(3, "little")


class Px4Sitl(SitlAutopilot):
    """Its stock start-up script runs, but for the two parts that start the simulator and links."""

    family = Autopilot.PX4
    rate_hz = 200
    boot_s = 3.0
    board_parameters = re.compile(
        r"(SIM|SIH|CAL|CA|PWM|DSHOT|UAVCAN|SER|TC|HIL|RC\d*|BAT\d|UXRCE|MAV_\d)_"
        r"|SENS_(BOARD|EN|IMU_MODE|MAG_MODE|FLOW_ROT)|SYS_(AUTO|HITL)|EKF2_MULTI|MAV_SYS_ID"
        r"|IMU_(INTEG_RATE|GYRO_RATEMAX)|COM_(CPU|RAM)_MAX|COM_RC_IN_MODE|_HASH"
    )
    # With the rangefinder as its height's reference, 1.16.0 never begins to use the flow.
    on_flow = {"EKF2_OF_CTRL": 1, "EKF2_RNG_CTRL": 1, "EKF2_HGT_REF": 0, "EKF2_EV_CTRL": 0}

    def __init__(self, process: FirmwareProcess, hardware: Hardware) -> None:
        super().__init__(process, hardware)
        self._simulator: socket.socket | None = None
        self._encoder, self._parser = Encoder(hardware.system, 51), Parser()
        self._random = random.Random(0)
        self._slow = Metronome(_SLOW_HZ)
        self._speeds = [0.0] * 4
        self._is_in_lockstep = False
        self._skipped = 0
        self._port_number = 0
        self._received, self._imu_share = b"", 0.0
        self._is_armed = self._must_reboot = False
        self._booted_s = 0.0

    def airframe_parameters(self) -> dict[str, float]:
        hardware, battery = self.hardware, self.hardware.physics.battery
        signal = (hardware.hover_speed - _IDLE) / (1 - _IDLE)
        hover = (1 - _THRUST_MODEL) * signal + _THRUST_MODEL * signal**2
        values: dict[str, float] = {
            "MAV_SYS_ID": hardware.system,
            "IMU_INTEG_RATE": self.rate_hz,
            "THR_MDL_FAC": _THRUST_MODEL,
            "MPC_THR_HOVER": round(hover, 3),
            "BAT1_N_CELLS": battery.cells,
            "SIM_BAT_DRAIN": min(
                round(3600 * battery.capacity_ah / hardware.hover_current_a), 86400
            ),
            "SIM_BAT_MIN_PCT": 0,
            "SDLOG_MODE": 0,  # these two as on a board: SITL would log all, from the start
            "SDLOG_PROFILE": 1,
        }
        lever_m = round(hardware.rotors.arm_m / math.sqrt(2), 4)
        for number, (fore, right, _) in enumerate(ROTOR_SIGNS):
            values[f"CA_ROTOR{number}_PX"] = fore * lever_m
            values[f"CA_ROTOR{number}_PY"] = right * lever_m
        return values

    def start(self, program: Path, parameters: Mapping[str, float], litter: list[Path]) -> None:
        process, scripts = self.process, self.process.folder / "start"
        self._port_number = process.free_port()
        scripts.mkdir(exist_ok=True)
        for name in ("parameters.bson", "parameters_backup.bson", "dataman", "etc"):
            (process.folder / name).unlink(missing_ok=True)
        self._set_at_boot(parameters)
        (scripts / "px4-rc.mavlink").write_text(
            f"mavlink start -x -m onboard -r {self.hardware.baud // 10} "
            f"-u {self._port_number} -t {LOOPBACK} -o {port_of(process.datagrams)}\n"
        )
        variables = {
            "PX4_SYS_AUTOSTART": _GENERIC_QUADROTOR,
            "PATH": f"start{os.pathsep}{os.environ.get('PATH', os.defpath)}",
        }
        instance = process.number  # it locks a file by that number, in the shared /tmp
        locks = [Path(f"/tmp/px4_lock-{instance}"), Path(f"/tmp/px4-sock-{instance}")]
        command = [program, "-d", "-i", instance, "-w", ".", program.parents[1] / "etc"]
        process.start(command, variables, [*litter, *locks, process.folder / "etc"])

    def step(self, clock_s: float, truth: Truth, imu: ImuSample, height_m: float) -> list[float]:
        if self._must_reboot:
            self._reboot(clock_s)
        if self._simulator is None:
            self.process.wait_for(self.process.server)
            self._simulator = self.process.accept()
        time_us = round((clock_s - self._booted_s) * 1e6)
        try:
            self._simulator.sendall(self._readings(clock_s, time_us, truth, imu, height_m))
            self._await_controls(self._simulator, time_us)
            self._await_imu_message(self._simulator, time_us)
        except (ConnectionError, BlockingIOError) as error:
            raise self.process.ending() from error
        return self._speeds

    def read(self) -> bytes:
        self._receive()
        data, self._received = self._received, b""
        return data

    def write(self, data: bytes) -> None:
        if _REBOOT_BYTES in data and not self._is_armed and self._asks_for_reboot(data):
            self._must_reboot = True
            return
        with suppress(BlockingIOError, ConnectionError):
            for at in range(0, len(data), 1400):
                self.process.datagrams.sendto(data[at : at + 1400], (LOOPBACK, self._port_number))

    def _asks_for_reboot(self, data: bytes) -> bool:
        commands = (m for m in Parser().feed(data) if m.name == "COMMAND_LONG")
        return any(
            (m["command"], m["param1"]) == (mav.MAV_CMD_PREFLIGHT_REBOOT_SHUTDOWN, 1)
            and m.is_for(self.hardware.system, mav.MAV_COMP_ID_AUTOPILOT1)
            for m in commands
        )

    def _reboot(self, clock_s: float) -> None:
        """A board would. The program refuses, so it is started again on what it has stored."""
        self._set_at_boot({"MAV_SYS_ID": self.hardware.system})  # which its script overwrites
        self.process.restart()
        self._simulator, self._parser, self._booted_s = None, Parser(), clock_s - 1 / self.rate_hz
        self._must_reboot = self._is_in_lockstep = False
        self._speeds = [0.0] * 4

    def _set_at_boot(self, parameters: Mapping[str, float]) -> None:
        lines = [f"param set {name} {number_text(value)}" for name, value in parameters.items()]
        lines.append(f"simulator_mavlink start -c {port_of(self.process.server)}")
        (self.process.folder / "start/px4-rc.simulator").write_text("\n".join(lines) + "\n")

    def _await_controls(self, simulator: socket.socket, time_us: int) -> None:
        """It answers each step once its controllers run. Until then it is given time to boot."""
        while self.process.has_data(
            simulator, _SKIPPED_STEP_S if self._is_in_lockstep else _BOOTING_STEP_S
        ):
            if not (data := simulator.recv(65536)):
                raise ConnectionResetError
            answers = [m for m in self._parser.feed(data) if m.name == "HIL_ACTUATOR_CONTROLS"]
            if answers and answers[-1]["time_usec"] >= time_us:
                if not self._is_in_lockstep:
                    # When it pre-empts the timers' thread on arming, all timers may stop for good.
                    self.process.keep_from_preempting("wq:lp_default")
                self._is_in_lockstep, self._skipped = True, 0
                self._is_armed = bool(answers[-1]["mode"] & mav.MAV_MODE_FLAG_SAFETY_ARMED)
                signals = answers[-1]["controls"][:4]
                idle = _IDLE if self._is_armed and any(signals) else 0.0
                self._speeds = [idle + (1 - idle) * rot.clamp(s, 0.0, 1.0) for s in signals]
                return
        self._skipped += self._is_in_lockstep
        if self._skipped >= _MOST_SKIPPED:
            raise self.process.ending()

    def _await_imu_message(self, simulator: socket.socket, time_us: int) -> None:
        """Its MAVLink thread is outside the lockstep, and would miss a quarter of the samples.

        On a board it looks every 1.5 ms. So the clock moves on within the step, and while the
        stream comes at most steps, it is waited for.
        """
        has_come = self._receive()
        for later_us, wait_s in _LOOKS if self._imu_share > _EVERY_STEP else ():
            if not has_come:
                simulator.sendall(self._encoder.encode("HIL_SENSOR", time_usec=time_us + later_us))
            while not has_come and self.process.has_data(self.process.datagrams, wait_s):
                has_come = self._receive()
        self._imu_share += (has_come - self._imu_share) / 50

    def _receive(self) -> bool:
        """Whether HIGHRES_IMU was among it. Each message has a datagram of its own."""
        has_imu = False
        with suppress(BlockingIOError, ConnectionError):
            while True:
                self._received += (datagram := self.process.datagrams.recv(65536))
                has_imu |= datagram[7:10] == _IMU_ID
        return has_imu

    def _readings(
        self, clock_s: float, time_us: int, truth: Truth, imu: ImuSample, height_m: float
    ) -> bytes:
        names = ("xgyro", "ygyro", "zgyro", "xacc", "yacc", "zacc")
        fields = dict(zip(names, imu.gyro_body_rps + imu.accel_body_mps2, strict=True))
        updated, others, gauss = _INERTIAL, b"", self._random.gauss
        if self._slow.is_due(clock_s):
            updated |= _MAGNETIC_AND_BAROMETRIC
            field = rot.unrotate(truth.q_world_body, _FIELD_GAUSS)
            for axis, value in zip("xyz", field, strict=True):
                fields[f"{axis}mag"] = gauss(value, _FIELD_NOISE_GAUSS)
            altitude_m = gauss(SITE[2] - truth.position_world_m[2], _HEIGHT_NOISE_M)
            pressure_hpa = 1013.25 * (1 - altitude_m / 44_330.8) ** 5.25588
            fields |= {"abs_pressure": pressure_hpa, "pressure_alt": altitude_m, "temperature": 20}
            others = self._looking_down(time_us, truth, height_m)
        encode = self._encoder.encode
        return others + encode("HIL_SENSOR", time_usec=time_us, fields_updated=updated, **fields)

    def _looking_down(self, time_us: int, truth: Truth, height_m: float) -> bytes:
        range_m = height_m / max(rot.tilt_cosine(truth.q_world_body), 0.1)
        frames, gauss = b"", self._random.gauss
        if self.hardware.has_range:
            frames += self._encoder.encode(
                "DISTANCE_SENSOR",
                min_distance=5,
                max_distance=600,
                current_distance=round(100 * rot.clamp(gauss(range_m, _RANGE_NOISE_M), 0, 6)),
                orientation=mav.MAV_SENSOR_ROTATION_PITCH_270,
            )
        if self.hardware.has_flow:
            forward_mps, right_mps, _ = rot.unrotate(truth.q_world_body, truth.velocity_world_mps)
            x_rps, y_rps, _ = truth.rate_body_rps
            range_m = max(range_m, 0.05)
            frames += self._encoder.encode(
                "HIL_OPTICAL_FLOW",
                time_usec=time_us,
                integration_time_us=round(1e6 / _SLOW_HZ),
                integrated_x=gauss(x_rps - right_mps / range_m, _FLOW_NOISE_RPS) / _SLOW_HZ,
                integrated_y=gauss(y_rps + forward_mps / range_m, _FLOW_NOISE_RPS) / _SLOW_HZ,
                integrated_xgyro=math.nan,
                integrated_ygyro=math.nan,
                integrated_zgyro=math.nan,
                quality=255,
                distance=-1,
            )
        return frames
