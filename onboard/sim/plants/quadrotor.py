"""A quadrotor by Newton and Euler, with lagging motors (Agarwal, chapter 5 and appendix B)."""

import math

from onboard.airframe import ROTOR_SIGNS
from onboard.common.config import Config, NonNegative, Positive
from onboard.common.errors import MavdeckError
from onboard.control.cascade import Cascade
from onboard.geometry import rotations as rot
from onboard.geometry.rotations import GRAVITY_MPS2, ZERO, Quat, Vec3
from onboard.parameters import Parameters
from onboard.sim.battery import Battery, BatteryConfig
from onboard.sim.plants import Plant, PlantSetup, Truth

_DIVERGED = 1e6  # in m/s or rad/s
_HARD_LANDING_MPS = 1.5
_TIP_OVER_COSINE = math.cos(math.radians(35))
_LEG_STOP_S, _TILT_S = 0.015, 0.15  # time constants with which the legs stop and level it
_RIG_RELEASE = 0.2  # below this share of its weight in thrust, someone holds the vehicle level
_RIG_CATCH_S = 0.3
_RIG_STOP_RAD = math.radians(45)
_RIG_STOP_RPS = 30.0  # the natural frequency of a bounce off the stop
_RIG_FRICTION_PER_S = 0.1


class QuadrotorPhysics(Config):
    inertia_kgm2: tuple[Positive, Positive, Positive]
    motor_lag_s: Positive
    battery: BatteryConfig
    motor_gain: Positive = 1.0
    motor_spread: NonNegative = 0.0  # each rotor's thrust is off by this share (σ)
    rotor_inertia_kgm2: NonNegative = 0.0
    air_drag_ns_per_m: NonNegative = 0.0
    drag_lever_m: float = 0.0  # above the centre of mass, so that a gust also tilts
    spin_up_torque: bool = False  # a rotor that speeds up turns the body; the thesis leaves it out


class Quadrotor(Plant):
    Options = QuadrotorPhysics

    def __init__(self, setup: PlantSetup, options: QuadrotorPhysics) -> None:
        super().__init__(setup, options)
        if setup.airframe.rotors is None:
            raise MavdeckError("a quadrotor's airframe needs [airframe.rotors]")
        self.physics = options
        self._rotors = setup.airframe.rotors
        self._dt_s = 1.0 / setup.rate_hz
        self._motor_response = 1.0 - math.exp(-self._dt_s / options.motor_lag_s)
        self._strengths = [setup.random.gauss(1.0, options.motor_spread) for _ in ROTOR_SIGNS]
        self._battery = Battery(options.battery)
        self._is_broken = False
        q = rot.from_euler(0.0, 0.0, setup.home.yaw_rad)
        self.truth = Truth(0.0, setup.home.position_world_m, q, rotor_speeds_rps=(0.0,) * 4)
        self.truth.voltage_v, self.truth.charge = self._battery.voltage_v, self._battery.charge

    def make_controller(self, parameters: Parameters) -> Cascade:
        return Cascade(parameters, self.setup.airframe, self.setup.rate_hz)

    def hit(self) -> None:
        """The propellers break, and the vehicle drops where it is."""
        if not self._is_broken:
            self.truth.velocity_world_mps = ZERO
        self._is_broken = True

    def step(self, t_s: float, command: list[float]) -> None:
        was, dt_s, physics = self.truth, self._dt_s, self.physics
        speeds_rps = self._spin(command)
        thrust_n, torque_nm = self._rotor_forces(speeds_rps, was.rate_body_rps)

        airspeed_mps = rot.subtract(self.setup.wind.step(), was.velocity_world_mps)
        drag_n = rot.unrotate(was.q_world_body, rot.scaled(airspeed_mps, physics.air_drag_ns_per_m))
        if physics.spin_up_torque:
            torque_nm = rot.add(torque_nm, (0.0, 0.0, self._spin_up_nm(speeds_rps)))
        torque_nm = rot.add(torque_nm, (drag_n[1], -drag_n[0], 0.0), physics.drag_lever_m)
        force_n = rot.rotate(was.q_world_body, (drag_n[0], drag_n[1], drag_n[2] - thrust_n))
        accel = rot.add((0.0, 0.0, GRAVITY_MPS2), force_n, 1.0 / self.setup.airframe.mass_kg)
        velocity_mps = rot.add(was.velocity_world_mps, accel, dt_s)
        rate_rps = self._turn(was.rate_body_rps, torque_nm)

        if not math.hypot(*velocity_mps, *rate_rps) < _DIVERGED:
            raise MavdeckError(f"the physics diverged at {t_s:g} s: check the airframe's units")

        on_ground = False
        if self.setup.on_rig:
            velocity_mps, rate_rps = ZERO, self._held_by_rig(was.q_world_body, rate_rps)
            if thrust_n < _RIG_RELEASE * self.setup.airframe.mass_kg * GRAVITY_MPS2:
                rate_rps = _levelling_rps(was.q_world_body, _RIG_CATCH_S)
        elif self._sinking_m() >= 0.0 and (accel[2] >= 0.0 or velocity_mps[2] > 0.0):
            on_ground = True
            velocity_mps, rate_rps = self._held_by_legs(was)

        q = rot.integrate(was.q_world_body, rot.add(was.rate_body_rps, rate_rps), 0.5 * dt_s)
        travel = rot.add(was.velocity_world_mps, velocity_mps)
        x, y, z = rot.scaled(rot.subtract(velocity_mps, was.velocity_world_mps), 1.0 / dt_s)
        self.truth = Truth(
            t_s,
            rot.add(was.position_world_m, travel, 0.5 * dt_s),
            q,
            velocity_mps,
            rate_rps,
            rot.unrotate(q, (x, y, z - GRAVITY_MPS2)),
            speeds_rps,
            self._battery.voltage_v,
            self._battery.current_a,
            self._battery.charge,
            on_ground,
        )

    def _spin(self, command_rps: list[float]) -> tuple[float, ...]:
        most_rps = 0.0 if self._is_broken else self._rotors.max_speed_rps * self._battery.strength
        gain, response = self.physics.motor_gain, self._motor_response
        speeds_rps = [
            speed + response * (min(gain * wanted, most_rps) - speed)
            for speed, wanted in zip(self.truth.rotor_speeds_rps, command_rps, strict=True)
        ]
        self._battery.draw(sum([speed**3 for speed in speeds_rps]), self._dt_s)
        return tuple(speeds_rps)

    def _rotor_forces(self, speeds_rps: tuple[float, ...], rate_rps: Vec3) -> tuple[float, Vec3]:
        total = roll = pitch = yaw = spin_rps = 0.0
        for speed, strength, (fore, right, turn) in zip(
            speeds_rps, self._strengths, ROTOR_SIGNS, strict=True
        ):
            square = strength * speed * speed
            total += square
            roll -= right * square
            pitch += fore * square
            yaw += turn * square
            spin_rps -= turn * speed  # a rotor spins against the torque that it makes
        rotors = self._rotors
        lever = rotors.thrust_factor_ns2 * rotors.arm_m / math.sqrt(2.0)
        momentum = self.physics.rotor_inertia_kgm2 * spin_rps
        return rotors.thrust_factor_ns2 * total, (
            lever * roll - rate_rps[1] * momentum,
            lever * pitch + rate_rps[0] * momentum,
            rotors.drag_factor_nms2 * yaw,
        )

    def _spin_up_nm(self, speeds_rps: tuple[float, ...]) -> float:
        changes = zip(speeds_rps, self.truth.rotor_speeds_rps, ROTOR_SIGNS, strict=True)
        change_rps = sum([signs[2] * (now - before) for now, before, signs in changes])
        return self.physics.rotor_inertia_kgm2 * change_rps / self._dt_s

    def _turn(self, rate_rps: Vec3, torque_nm: Vec3) -> Vec3:
        (p, q, r), (ixx, iyy, izz), dt_s = rate_rps, self.physics.inertia_kgm2, self._dt_s
        return (
            p + dt_s * (torque_nm[0] + (iyy - izz) * q * r) / ixx,
            q + dt_s * (torque_nm[1] + (izz - ixx) * p * r) / iyy,
            r + dt_s * (torque_nm[2] + (ixx - iyy) * p * q) / izz,
        )

    def _sinking_m(self) -> float:
        """How far the legs are pressed into what lies below."""
        position_m = self.truth.position_world_m
        ground_down_m = self.setup.world.ground_below(position_m)
        return position_m[2] + self.setup.airframe.leg_height_m - ground_down_m + 1e-6

    def _held_by_legs(self, was: Truth) -> tuple[Vec3, Vec3]:
        if not was.on_ground and not self._is_broken:
            if math.hypot(*was.velocity_world_mps) > _HARD_LANDING_MPS:
                self.crash = f"hit the ground at {math.hypot(*was.velocity_world_mps):.1f} m/s"
            elif rot.tilt_cosine(was.q_world_body) < _TIP_OVER_COSINE:
                self.crash = "tipped over"
            self._is_broken = self.crash is not None
        keep = math.exp(-self._dt_s / _LEG_STOP_S)
        return rot.scaled(was.velocity_world_mps, keep), _levelling_rps(was.q_world_body, _TILT_S)

    def _held_by_rig(self, q: Quat, rate_rps: Vec3) -> Vec3:
        rates = list(rot.scaled(rate_rps, 1.0 - _RIG_FRICTION_PER_S * self._dt_s))
        for axis, angle_rad in enumerate(rot.to_euler(q)[:2]):
            if beyond_rad := angle_rad - rot.clamp(angle_rad, -_RIG_STOP_RAD, _RIG_STOP_RAD):
                push = _RIG_STOP_RPS**2 * beyond_rad + _RIG_STOP_RPS * rates[axis]
                rates[axis] -= self._dt_s * push
        return rates[0], rates[1], rates[2]


def _levelling_rps(q_world_body: Quat, time_constant_s: float) -> Vec3:
    roll, pitch, _ = rot.to_euler(q_world_body)
    return rot.scaled((roll, pitch, 0.0), -1.0 / time_constant_s)
