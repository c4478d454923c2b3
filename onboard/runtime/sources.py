"""Each sensor as the agent sees it: is it there, how fast, and how is it corrected."""

from onboard.calibration.flow_file import load_flow_calibration
from onboard.calibration.flow_fit import AccelCorrection
from onboard.control.failsafes import Failsafes
from onboard.hardware.drivers import Driver, DriverConfig, DriverSetup
from onboard.protocol.payloads.setup import Procedure
from onboard.samples import ImuSample, Sample

_STARTING_S = 5.0  # for which a sensor may be silent before the operator is told
_METERING_S = 2.0


class Source:
    """Without a driver, it is the flight controller's IMU."""

    def __init__(self, setup: DriverSetup, driver: Driver | None, calibration: object) -> None:
        self.name = setup.name
        self.driver = driver
        self.calibration = calibration
        self.procedure: Procedure | None = driver.procedure if driver else "accelerometer"
        self.stored = setup.stored(self.procedure) if self.procedure else None
        self.is_stored = bool(self.stored and self.stored.exists())
        self.rate_hz = 0.0
        self.fault: str | None = "no data yet"
        self._options: DriverConfig = driver.options if driver else DriverConfig(stale_s=0.25)
        self._correction: AccelCorrection | None = None
        if self.stored and self.is_stored and self.procedure == "accelerometer":
            self._correction = load_flow_calibration(self.stored, ())[0]
        self._heard_s: float | None = None
        self._count, self._counted_since_s = 0, 0.0

    def arming_problem(self) -> str | None:
        if not self._options.required:
            return None
        if self.fault:
            return f"{self.name}: {self.fault}"
        try:
            return self.driver.arming_problem() if self.driver else None
        except Exception as error:  # a user's driver, asked on the loop's thread
            return f"{self.name}: {error!r:.120}"

    def take(self, now_s: float, sample: Sample) -> Sample:
        self._heard_s, self._count = now_s, self._count + 1
        if self._correction and isinstance(sample, ImuSample):
            return self._correction.applied(sample)
        return sample

    def supervise(self, now_s: float, failsafes: Failsafes) -> None:
        if (elapsed_s := now_s - self._counted_since_s) >= _METERING_S:
            self.rate_hz = self._count / elapsed_s
            self._count, self._counted_since_s = 0, now_s
        is_fresh = self._heard_s is not None and now_s - self._heard_s <= self._options.stale_s
        self.fault = None if is_fresh else (self.driver and self.driver.trouble) or "no data"
        if self._heard_s is not None or now_s > _STARTING_S:
            fault = self.fault and f"{self.name} is silent ({self.fault})".removesuffix(
                " (no data)"
            )
            failsafes.watch(self.name, fault, self._options.required)
