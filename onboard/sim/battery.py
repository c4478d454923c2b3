"""A lithium-polymer pack that sags under load."""

from typing import Annotated

import msgspec
import numpy as np

from onboard.common.config import Config, Fraction, NonNegative, Positive

_CHARGE = (0.0, 0.05, 0.1, 0.2, 0.5, 0.8, 1.0)
_CELL_V = (3.0, 3.45, 3.65, 3.72, 3.83, 4.02, 4.2)
_FULL_SPEED_CELL_V = 3.7  # below this the motors cannot reach their greatest speed
_STEP_S = 0.05


class BatteryConfig(Config):
    cells: Annotated[int, msgspec.Meta(gt=0)]
    capacity_ah: Positive
    resistance_ohm: NonNegative
    avionics_w: NonNegative
    rotor_w_per_rps3: NonNegative  # electrical power over speed cubed
    charge: Fraction = 1.0


class Battery:
    def __init__(self, config: BatteryConfig) -> None:
        self.charge = config.charge
        self.current_a = 0.0
        self._config = config
        self._undrawn_s = 0.0
        self._settle()

    def draw(self, rotor_speeds_cubed: float, dt_s: float) -> None:
        self._undrawn_s += dt_s
        if self._undrawn_s < _STEP_S:
            return
        config = self._config
        power_w = config.avionics_w + config.rotor_w_per_rps3 * rotor_speeds_cubed
        self.current_a = power_w / max(self.voltage_v, 1.0)
        used = self.current_a * self._undrawn_s / (3600.0 * config.capacity_ah)
        self.charge = max(self.charge - used, 0.0)
        self._undrawn_s = 0.0
        self._settle()

    def _settle(self) -> None:
        config = self._config
        open_circuit_v = config.cells * float(np.interp(self.charge, _CHARGE, _CELL_V))
        self.voltage_v = open_circuit_v - self.current_a * config.resistance_ohm
        share = self.voltage_v / (config.cells * _FULL_SPEED_CELL_V)
        self.strength = min(max(share, 0.0), 1.0) if self.charge > 0.0 else 0.0
