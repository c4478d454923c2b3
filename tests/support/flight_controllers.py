"""Emulated flight controllers that fly the simulated airframe, and the agent wired to them.

Each flies on an estimate of its own. That of ArduCopter and PX4 has a position only while the
agent's odometry arrives in the frames that they take, so a wrong sign or frame ends in a crash.
"""

import math
import re
from collections import deque

from pymavlink.dialects.v20 import ardupilotmega as mav

from onboard.control.reference import Reference
from onboard.estimation.state import NavState, PoseFix
from onboard.estimation.state_estimator import ON_BOARD, SOURCE, StateEstimator
from onboard.geometry import rotations as rot
from onboard.parameters import Parameters
from onboard.protocol.advice import Setup, advised_values
from onboard.protocol.foreign import RoutingParser
from onboard.protocol.framing import Encoder, Parser
from onboard.protocol.modes import Autopilot
from onboard.runtime.configuration import load_configuration
from onboard.runtime.onboard_vehicle import OnboardVehicle
from onboard.samples import (
    ImageSample,
    ImuSample,
    MocapSample,
    RangeSample,
    ScanSample,
    StereoSample,
)
from onboard.sim.scenario import load_scenario
from onboard.sim.simulation import Simulation
from tests.support import autopilots

STEP_S = 0.005


def advised(autopilot):
    return advised_values(autopilot, Setup(has_agent=True, gives_position=True, passes_scans=True))


class Airframe:
    """The simulator's plant and sensors, with inner loops that take a velocity."""

    def __init__(self, scenario="mocap", world=None):
        simulation = Simulation(
            load_scenario(scenario, 1, world, ["stages.lidar_nav.enabled=false"])
        )
        self.plant, self.sensors, self.world = (
            simulation.plant,
            simulation.sensors,
            simulation.scenario.world,
        )
        parameters = Parameters({SOURCE.name: ON_BOARD})
        self.estimator = StateEstimator(parameters, self.plant.setup.home)
        self.reference = Reference(parameters, STEP_S)
        self.cascade = self.plant.make_controller(parameters)
        self.least_clearance_m = math.inf

    @property
    def position_m(self):
        return self.plant.truth.position_world_m

    @property
    def speed_mps(self):
        return math.hypot(*self.plant.truth.velocity_world_mps)

    def fly(self, state, along_heading_mps, turn_rps):
        """No velocity means that the motors are off."""
        setpoint = None
        if along_heading_mps is None:
            self.reference.reset(state)
        else:
            heading = rot.from_euler(0, 0, rot.yaw_of(state.q_world_body))
            setpoint = self.reference.advance(
                rot.rotate(heading, along_heading_mps), turn_rps, state
            )
        self.plant.step(self.plant.truth.t_s + STEP_S, self.cascade.update(setpoint, state))
        assert self.plant.crash is None


class Flying:
    """Mixed into an emulated autopilot. `sticks_mps` counts in the pilot's mode."""

    clock_rate = 1 + 8e-5
    has_own_position = False
    odometry_frames = (mav.MAV_FRAME_LOCAL_FRD,)
    compass_error_rad = height_error_m = 0.0
    imu_delay_steps = 0  # in its filters, which the stamps do not show

    def take_airframe(self, airframe):
        self.airframe, self.booted_s = airframe, -1234.5
        self.sticks_mps, self.charge_pct = (0, 0, 0), 80
        self.imu = self.origin = None
        self._filtering = deque(maxlen=self.imu_delay_steps + 1)
        self.velocity, self.velocity_s, self.streaming_since_s = None, -math.inf, math.inf
        self.odometry, self.mode_requests = [], []
        self.mode, self.bytes_per_s = self.PILOT, 92_160

    @property
    def boot_s(self):
        return (self.now_s - self.booted_s) * self.clock_rate

    def sense(self, samples):
        for sample in samples:
            if isinstance(sample, ImuSample):
                self._filtering.append(sample)
                self.imu = self._filtering[0]
                self.airframe.estimator.take(sample, self.armed)
            elif isinstance(sample, MocapSample) and self.has_own_position:
                self._fix(sample.t_s, sample.position_world_m, sample.q_world_body, 0)

    def fly(self):
        truth, velocity = self.airframe.plant.truth, ((0, 0, 0), 0)
        self.flying = self.armed and not truth.on_ground
        if self.mode == self.PILOT:
            velocity = (self.sticks_mps, 0)
        elif self.mode == self.LAND:
            velocity, self.armed = ((0, 0, 0.5), 0), self.flying
        elif self.mode == self.GUIDED and self.now_s - self.velocity_s < self.timeout_s:
            velocity = self.velocity
        elif self.mode == self.GUIDED:
            self.on_stale_setpoint()
        self.airframe.fly(self.airframe.estimator.state, *(velocity if self.armed else (None, 0)))

    def stream(self, name):
        state, stamp = self.airframe.estimator.state, {"time_usec": round(self.boot_s * 1e6)}
        stamp["time_boot_ms"] = round(self.boot_s * 1000)
        if name in ("RAW_IMU", "HIGHRES_IMU") and self.imu:
            values = [*self.imu.gyro_body_rps, *self.imu.accel_body_mps2]
            if name == "RAW_IMU":
                values = [
                    round(v * 1000 / (9.80665 if at > 2 else 1)) for at, v in enumerate(values)
                ]
            fields = ("xgyro", "ygyro", "zgyro", "xacc", "yacc", "zacc")
            self.send(name, **stamp, **dict(zip(fields, values, strict=True)))
        elif name == "SYS_STATUS":
            self.send(name, voltage_battery=11_900, battery_remaining=self.charge_pct)
        elif name == "LOCAL_POSITION_NED":
            x, y, z = state.position_world_m
            self.send(name, **stamp, x=x, y=y, z=z - self.height_error_m)
        elif name == "ATTITUDE_QUATERNION":
            q = rot.multiply(rot.from_euler(0, 0, self.compass_error_rad), state.q_world_body)
            self.send(name, **stamp, **{f"q{n}": v for n, v in enumerate(q, 1)})
        elif name in ("EKF_STATUS_REPORT", "ESTIMATOR_STATUS"):
            self.send(name, flags=0b1111 if state.has_position else 1)
        elif name == "OPTICAL_FLOW":  # its stamp is in milliseconds
            self.send(name, time_usec=stamp["time_boot_ms"], quality=255, **self.flow())
        elif name == "GPS_GLOBAL_ORIGIN" and self.origin:
            self.send(
                name, **dict(zip(("latitude", "longitude", "altitude"), self.origin, strict=True))
            )
        elif name not in ("GPS_GLOBAL_ORIGIN", "OPTICAL_FLOW_RAD"):
            super().stream(name)

    def flow(self):
        return {"flow_rate_x": 0.1, "flow_rate_y": 0.5 + 1e-3 * int(self.now_s * 10)}

    def local_down_m(self, odometry_z_m):
        return odometry_z_m

    def on_timesync(self, m):
        if m.tc1 == 0:
            self.send("TIMESYNC", tc1=round(self.boot_s * 1e9), ts1=m.ts1)

    def on_set_gps_global_origin(self, m):
        self.origin = (m.latitude, m.longitude, m.altitude)
        self.stream("GPS_GLOBAL_ORIGIN")

    def on_odometry(self, m):
        if m.frame_id in self.odometry_frames and m.child_frame_id == mav.MAV_FRAME_BODY_FRD:
            self.odometry.append((self.airframe.plant.truth, m))
            position_m = (m.x, m.y, self.local_down_m(m.z))
            self._fix(m.time_usec / 1e6, position_m, tuple(m.q), m.reset_counter)

    def on_set_position_target_local_ned(self, m):
        if m.type_mask == 1479 and m.coordinate_frame == mav.MAV_FRAME_BODY_NED:
            if self.now_s - self.velocity_s > 0.5:
                self.streaming_since_s = self.now_s
            self.velocity, self.velocity_s = ((m.vx, m.vy, m.vz), m.yaw_rate), self.now_s

    def obey(self, command, m):
        if command == mav.MAV_CMD_DO_SET_MODE:
            self.mode_requests.append((m.get_srcComponent(), m.param2, m.param3))
        return super().obey(command, m)

    def _fix(self, t_s, position_m, q, resets):
        self.airframe.estimator.take(PoseFix(t_s, position_m, q, 0.01, 0.02, resets), self.armed)


class FlyingCopter(Flying, autopilots.ArduCopter):
    kind, PILOT = "arducopter", 5
    SETTINGS = advised(Autopilot.ARDUCOPTER) | {"INS_GYRO_FILTER": 22.5}
    imu_delay_steps = 2

    def on_set_gps_global_origin(self, m):
        """It takes one origin, and from then on counts the height that it had twice."""
        if self.origin is None:
            self.height_error_m = -self.odometry[-1][1].z if self.odometry else 0.0
            super().on_set_gps_global_origin(m)

    @property
    def timeout_s(self):
        return self.parameters["GUID_TIMEOUT"]

    def on_stale_setpoint(self):
        pass


class FlyingPx4(Flying, autopilots.Px4):
    kind, PILOT, GUIDED = "px4", 3 << 16, 6 << 16
    SETTINGS = advised(Autopilot.PX4)
    odometry_frames = (mav.MAV_FRAME_LOCAL_FRD, mav.MAV_FRAME_LOCAL_NED)

    def local_down_m(self, odometry_z_m):
        """It takes z for minus the altitude above the sea."""
        return odometry_z_m + (self.origin[2] / 1000 if self.origin else 0.0)

    def stream(self, name):
        """Its estimator has no north, and no global position, if odometry began in LOCAL_FRD."""
        is_lost = self.odometry and self.odometry[0][1].frame_id == mav.MAV_FRAME_LOCAL_FRD
        if not (is_lost and name == "GLOBAL_POSITION_INT"):
            super().stream(name)

    @property
    def timeout_s(self):
        return self.parameters["COM_OF_LOSS_T"]

    def on_stale_setpoint(self):
        self.mode = self.PILOT

    def obey(self, command, m):
        is_streaming = (
            self.now_s - self.velocity_s < 0.5 and self.now_s - self.streaming_since_s >= 1
        )
        if command == mav.MAV_CMD_DO_SET_MODE and m.param2 == 6 and not is_streaming:
            return mav.MAV_RESULT_TEMPORARILY_REJECTED
        if command == mav.MAV_CMD_SET_MESSAGE_INTERVAL and m.param1 == 0:
            return autopilots.FAILED  # its heartbeat's rate is fixed
        return super().obey(command, m)


class Arduino:
    """Agarwal's X…Y protocol, and AeroQuad 3's gain commands with their 63-byte buffer."""

    kind = "agarwal"

    def __init__(self, speaks_xy=True, has_altitude_hold=True):
        self.speaks_xy = speaks_xy
        self.groups = {
            "a": [100, 150, -350, 100, 150, -350, 1],
            "b": [3.5, 0, 0, 3.5, 0, 0, 100, 0, -350, 100, 0, -350, 1000],
            "c": [200, 5, 0, 3, 0.1, 0, 1],
            "d": [25, 0.6, 0, 25, 90, 250, -50, 50, 0.02, 0, 0, 0]
            if has_altitude_hold
            else [0] * 10,
        }
        self.saved, self.stray = None, ""
        self.spoil_writes = 0
        self.armed, self.sticks_mps, self.command = False, (0, 0, 0), (0.0, 0.0, False)
        self._imu, self._height_m, self._pending, self._steps = None, 0.16, "", 0

    def take_airframe(self, airframe):
        self.airframe = airframe

    def sense(self, samples):
        for sample in samples:
            if isinstance(sample, ImuSample):
                self._imu = sample
            elif isinstance(sample, RangeSample) and math.isfinite(sample.range_m):
                self._height_m = sample.range_m

    def fly(self):
        truth, (speed_mps, turn_rps, is_enabled) = self.airframe.plant.truth, self.command
        state = NavState(truth.t_s, truth.q_world_body, truth.rate_body_rps, truth.position_world_m,
                         truth.velocity_world_mps)  # fmt: skip
        velocity = (
            ((speed_mps, 0, self.sticks_mps[2]), turn_rps) if is_enabled else (self.sticks_mps, 0)
        )
        self.airframe.fly(state, *(velocity if self.armed else (None, 0)))

    def step(self, now_s, received):
        self._steps += 1
        self._pending += received.decode()
        out = ""
        if self.speaks_xy:
            for frame in re.findall(r"X:(.*?):(.*?):([01]):Y", self._pending):
                self.command = (float(frame[0]), float(frame[1]), frame[2] == "1")
            self._pending = re.sub(r"X.*?Y", "", self._pending)
        if self.speaks_xy and self._imu and self._steps % 2:
            angles = rot.to_euler(self.airframe.plant.truth.q_world_body)
            asked = rot.to_euler(self.airframe.cascade.targets.q_world_body)
            row = (
                *angles,
                *self._imu.gyro_body_rps,
                *self._imu.accel_body_mps2,
                self._height_m,
                *asked,
            )
            out = "X:" + "".join(f"{value:.3f}:" for value in row) + "Y"
        self._pending = self._pending[:63]
        if self._pending and self._steps % 20 == 0:
            out += self._obey()
        return out.encode()

    def _obey(self):
        letter, self._pending = self._pending[0], self._pending[1:]
        if letter in self.groups:
            return "".join(f"{value:.2f}," for value in self.groups[letter]) + "\r\n"
        if letter == "W":
            self.saved = {name: list(values) for name, values in self.groups.items()}
        elif letter.lower() in self.groups and len(self.groups[letter.lower()]) != 10:
            if self.spoil_writes:
                self.spoil_writes, self._pending = self.spoil_writes - 1, self._pending[:9]
            values = self.groups[letter.lower()]
            for at in range(len(values)):
                word, _, self._pending = self._pending.partition(";")
                values[at] = float(word or 0)
        else:
            self.stray += letter
        return ""


class Aircraft:
    """For `Bench`: the agent, its flight controller and its sensors, in simulated time."""

    def __init__(self, folder, controller, toml="", scenario="mocap", world=None):
        """`toml` continues the configuration's [controller] table."""
        self.controller, self.airframe = controller, Airframe(scenario, world)
        controller.take_airframe(self.airframe)
        path = folder / "vehicle.toml"
        path.write_text(
            'links = ["udpout:127.0.0.1:9"]\nrecording.enabled = false\n'
            "airframe = { mass_kg = 2.3, radius_m = 0.44, leg_height_m = 0.16 }\n"
            f'[controller]\nkind = "{controller.kind}"\nurl = "serial:/dev/absent:921600"\n{toml}'
        )
        self.vehicle = OnboardVehicle(load_configuration(path), folder / "data", 5760)
        self.agent = self.vehicle.agent
        self.vehicle.start()
        self.silent = set()  # "mocap", "lidar", "controller" or "agent"
        self._up = self._down = b""
        self._parser, self._tracker = RoutingParser(), Encoder(200, 1)

    def notices(self):
        return [text for _, text in self.agent.notices]

    def step(self, now_s, received):
        vehicle, airframe = self.vehicle, self.airframe
        while airframe.plant.truth.t_s < now_s - 1e-9:
            self.controller.fly()
            t_s = airframe.plant.truth.t_s
            samples = airframe.sensors.read(airframe.plant.truth)
            self.controller.sense(samples)
            self._sense(t_s, samples)
            down, self._down, self._up = self._down, self.controller.step(t_s, self._up), b""
            if down and not self.silent & {"controller", "agent"}:
                vehicle.from_controller(t_s, down)
        clearance_m = airframe.world.clearance_m(airframe.position_m, 0.44)
        airframe.least_clearance_m = min(airframe.least_clearance_m, clearance_m)
        if "agent" in self.silent:
            return b""
        for message in self._parser.feed(received):
            vehicle.from_station(now_s, message)
        vehicle.step(now_s)
        self._up = vehicle.bridge.to_controller(now_s)
        return b"".join(vehicle.bridge.to_stations(now_s))

    def _sense(self, t_s, samples):
        for sample in samples:
            if isinstance(sample, ScanSample) and "lidar" not in self.silent:
                self.vehicle.from_sensor("lidar", [sample])
            elif isinstance(sample, ImageSample | StereoSample):
                self.vehicle.from_sensor(sample.camera, [sample])
            elif isinstance(sample, MocapSample) and "mocap" not in self.silent:
                place = dict(zip("xyz", sample.position_world_m, strict=True))
                stamp_us = round((sample.t_s + 77) * 1e6)
                frame = self._tracker.encode(
                    "ATT_POS_MOCAP", time_usec=stamp_us, q=sample.q_world_body, **place
                )
                self.vehicle.from_station(t_s, Parser().feed(frame)[0])
