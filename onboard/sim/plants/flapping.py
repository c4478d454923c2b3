"""A flapping wing such as the DelFly: passively stable, carried by the air, steered by ailerons.

The body's frame is the level one of its cameras, not that of the upright fuselage.
"""

import cmath
import math

from onboard.common.config import Config, NonNegative, Positive
from onboard.control.flapping import Flap, FlappingController
from onboard.estimation.dead_reckoning import DeadReckoning
from onboard.geometry import rotations as rot
from onboard.geometry.rotations import GRAVITY_MPS2, clamp
from onboard.parameters import Parameters
from onboard.sim.plants import Plant, PlantSetup, Truth

_FALL_MPS = 1.2
_TRIM_STEP_S = 1.0


class FlappingPhysics(Config):
    turn_lag_s: Positive
    velocity_lag_s: Positive  # it slips outward in a turn
    max_turn_dps: Positive
    max_speed_mps: Positive
    # Each is a σ. The trims wander; the shares are drawn once for a flight.
    turn_trim_dps: NonNegative = 0.0
    climb_trim_mps: NonNegative = 0.0
    trim_time_s: Positive = 60.0
    turn_error: NonNegative = 0.0
    speed_error: NonNegative = 0.0


class FlappingWing(Plant):
    Options = FlappingPhysics

    def __init__(self, setup: PlantSetup, options: FlappingPhysics) -> None:
        super().__init__(setup, options)
        gauss = setup.random.gauss
        self._physics, self._dt_s = options, 1.0 / setup.rate_hz
        self._turning = -math.expm1(-self._dt_s / options.turn_lag_s)
        self._moving = -math.expm1(-self._dt_s / options.velocity_lag_s)
        self._most_rps = math.radians(options.max_turn_dps)
        self._turn_gain = gauss(1.0, options.turn_error)
        self._speed_gain = gauss(1.0, options.speed_error)
        self._trims = (gauss(0, 1), gauss(0, 1))
        self._trimmed_s = 0.0
        self._yaw_rad = setup.home.yaw_rad
        self._is_broken = False
        self.truth = Truth(0.0, setup.home.position_world_m, rot.from_euler(0, 0, self._yaw_rad))

    def make_controller(self, parameters: Parameters) -> FlappingController:
        self._controller = FlappingController(parameters)
        return self._controller

    def make_estimator(self, parameters: Parameters) -> DeadReckoning:
        controller = self._controller
        return DeadReckoning(
            self.setup.home, lambda: (controller.command.speed_mps, controller.command.sink_mps)
        )

    def hit(self) -> None:
        self._is_broken = True

    def step(self, t_s: float, command: Flap) -> None:
        was, dt_s = self.truth, self._dt_s
        if t_s - self._trimmed_s >= _TRIM_STEP_S:
            self._wander(t_s)
        wanted_mps, wanted_sink_mps, wanted_rps = self._wanted(command)
        north_m, east_m, down_m = was.position_world_m
        rest_down_m = self.setup.world.ground_below(was.position_world_m)
        rest_down_m -= self.setup.airframe.leg_height_m
        if down_m >= rest_down_m and wanted_sink_mps >= 0.0:
            self.truth = Truth(t_s, (north_m, east_m, rest_down_m), was.q_world_body)
            return

        north_mps, east_mps, sink_mps = was.velocity_world_mps
        turn_change = self._turning * (wanted_rps - was.rate_body_rps[2])
        self._yaw_rad += (was.rate_body_rps[2] + turn_change / 2) * dt_s
        change = self._moving * (wanted_mps - complex(north_mps, east_mps))
        sink_change = self._moving * (wanted_sink_mps - sink_mps)
        force = change / dt_s * cmath.rect(1.0, -self._yaw_rad)
        self.truth = Truth(
            t_s,
            (
                north_m + (north_mps + change.real / 2) * dt_s,
                east_m + (east_mps + change.imag / 2) * dt_s,
                min(down_m + (sink_mps + sink_change / 2) * dt_s, rest_down_m),
            ),
            (math.cos(self._yaw_rad / 2), 0.0, 0.0, math.sin(self._yaw_rad / 2)),
            (north_mps + change.real, east_mps + change.imag, sink_mps + sink_change),
            (0.0, 0.0, was.rate_body_rps[2] + turn_change),
            (force.real, force.imag, sink_change / dt_s - GRAVITY_MPS2),
            on_ground=False,
        )

    def _wanted(self, command: Flap) -> tuple[complex, float, float]:
        """The velocity over the ground, sink and turn rate at which it would settle."""
        physics, (north_mps, east_mps, down_mps) = self._physics, self.setup.wind.step()
        if self._is_broken or not command.is_flapping:
            return 0j, _FALL_MPS, 0.0
        speed_mps = self._speed_gain * min(command.speed_mps, physics.max_speed_mps)
        midway_rad = self._yaw_rad + self.truth.rate_body_rps[2] * self._dt_s / 2
        turn_rps = self._turn_gain * clamp(command.turn_rps, -self._most_rps, self._most_rps)
        return (
            cmath.rect(speed_mps, midway_rad) + complex(north_mps, east_mps),
            command.sink_mps + down_mps + self._trims[1] * physics.climb_trim_mps,
            turn_rps + math.radians(self._trims[0] * physics.turn_trim_dps),
        )

    def _wander(self, t_s: float) -> None:
        keep = math.exp(-_TRIM_STEP_S / self._physics.trim_time_s)
        kick, gauss = math.sqrt(1.0 - keep**2), self.setup.random.gauss
        self._trims = (
            keep * self._trims[0] + gauss(0, kick),
            keep * self._trims[1] + gauss(0, kick),
        )
        self._trimmed_s = t_s
