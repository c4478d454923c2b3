"""A user's driver as a simulated sensor: by its own model, or else by reading its device."""

import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout, suppress
from pathlib import Path

import numpy as np

from onboard.common.plugins import Plugin
from onboard.geometry import rotations as rot
from onboard.geometry.rotations import Vec3
from onboard.hardware.drivers import Driver, DriverSetup, checked_samples
from onboard.samples import Sample
from onboard.sim.plants import Truth
from onboard.sim.sensors import Sensor, SensorConfig, SensorSetup


class _Scene:
    def __init__(self, truth: Truth, setup: SensorSetup) -> None:
        self.t_s, self.random = truth.t_s, setup.random
        self.position_world_m, self.q_world_body = truth.position_world_m, truth.q_world_body
        self.velocity_world_mps = truth.velocity_world_mps
        self._world = setup.world

    def distance_m(self, direction_body: Vec3) -> float:
        from onboard.sim.sight_lines import SightLines  # numba takes long to import

        ray = np.array(rot.rotate(self.q_world_body, direction_body), float)
        origin_m = np.array(self.position_world_m, float)
        return SightLines(self._world).distance_m(self.t_s, origin_m, ray / np.linalg.norm(ray))


class UsersSensor(Sensor):
    """As on a vehicle, a driver that raises is closed, and opened again for the next reading."""

    def __init__(self, setup: SensorSetup, plugin: Plugin[Driver], folder: Path) -> None:
        with plugin.blaming(), redirect_stdout(sys.stderr):
            self._driver = plugin.make(DriverSetup(setup.name, folder, folder))
            self._calibration = self._driver.calibration()
            rate_hz = min(max(float(self._driver.simulated_hz), 0.01), setup.loop_rate_hz)
        super().__init__(setup, SensorConfig(rate_hz=rate_hz, latency_s=plugin.options.latency_s))
        self.is_required: bool = plugin.options.required
        self.trouble: str | None = None
        self._plugin = plugin
        self._is_open = False

    def calibration(self) -> object:
        return self._calibration

    def measure(self, truth: Truth) -> Sequence[Sample]:
        try:
            with redirect_stdout(sys.stderr):
                samples = self._driver.simulate(_Scene(truth, self.setup))
                if samples is None:
                    samples = self._read(lambda: truth.t_s)
                samples, self.trouble = checked_samples(samples, lambda: truth.t_s), None
        except (Exception, SystemExit) as error:
            samples, self.trouble = [], self._plugin.describe(error)
            self.close()
        return samples

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            with suppress(Exception), redirect_stdout(sys.stderr):
                self._driver.close()

    def _read(self, clock: Callable[[], float]) -> Sequence[Sample]:
        if not self._is_open:
            self._is_open = True
            self._driver.open()
        return self._driver.read(clock)
