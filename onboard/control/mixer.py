"""Thrust and torque to the speeds of four rotors."""

import math

from onboard.airframe import ROTOR_SIGNS, Rotors
from onboard.geometry.rotations import Vec3, clamp

_IDLE = 0.03  # of full thrust: an armed rotor never stops


class Mixer:
    """Control allocation for a quadrotor.

    When the rotors cannot give everything, roll and pitch come first, then thrust, then yaw.
    """

    def __init__(self, rotors: Rotors) -> None:
        self._rotors = rotors
        self.max_rotor_thrust_n = rotors.thrust_factor_ns2 * rotors.max_speed_rps**2
        self._min_n = _IDLE * self.max_rotor_thrust_n
        self._tilt_lever_m = 4.0 * rotors.arm_m / math.sqrt(2.0)
        self._yaw_lever_m = 4.0 * rotors.drag_factor_nms2 / rotors.thrust_factor_ns2
        self.max_tilt_torque_nm = 0.5 * self.max_rotor_thrust_n * self._tilt_lever_m
        self.max_yaw_torque_nm = 0.25 * self.max_rotor_thrust_n * self._yaw_lever_m
        self.tilt_saturated = self.thrust_saturated = self.yaw_saturated = False

    def rotor_thrusts_n(self, thrust_n: float, torque_body_nm: Vec3) -> list[float]:
        low_n, high_n = self._min_n, self.max_rotor_thrust_n
        roll_n = torque_body_nm[0] / self._tilt_lever_m
        pitch_n = torque_body_nm[1] / self._tilt_lever_m
        reach_n = abs(roll_n) + abs(pitch_n)
        self.tilt_saturated = reach_n > 0.5 * (high_n - low_n)
        if self.tilt_saturated:
            shrink = 0.5 * (high_n - low_n) / reach_n
            roll_n, pitch_n, reach_n = roll_n * shrink, pitch_n * shrink, reach_n * shrink

        mean_n = clamp(0.25 * thrust_n, low_n + reach_n, high_n - reach_n)
        self.thrust_saturated = mean_n != 0.25 * thrust_n
        thrusts_n = [mean_n + fore * pitch_n - right * roll_n for fore, right, _ in ROTOR_SIGNS]

        a, b, c, d = thrusts_n  # the first two turn the body right, the others left
        most_n = min(high_n - max(a, b), min(c, d) - low_n)
        least_n = max(low_n - min(a, b), max(c, d) - high_n)
        wanted_n = torque_body_nm[2] / self._yaw_lever_m
        yaw_n = clamp(wanted_n, least_n, most_n)
        self.yaw_saturated = yaw_n != wanted_n
        return [a + yaw_n, b + yaw_n, c - yaw_n, d - yaw_n]

    def speeds_rps(self, thrusts_n: list[float]) -> list[float]:
        return [math.sqrt(thrust_n / self._rotors.thrust_factor_ns2) for thrust_n in thrusts_n]
