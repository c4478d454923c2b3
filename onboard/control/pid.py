"""A PID controller whose gains can change while it runs."""

import math

_TRANSFER_S = 0.3  # a gain change's step in the output is cancelled, and fades over this time


class Pid:
    """Parallel form, with a first-order low-pass on D."""

    def __init__(self, dt_s: float, output_limit: float, integral_limit: float) -> None:
        self.output_limit = output_limit
        self.integral_limit = integral_limit
        self._dt_s = dt_s
        self._fade = math.exp(-dt_s / _TRANSFER_S)
        self._p = self._i = self._d = 0.0
        self._d_smoothing = 1.0
        self.reset()

    def reset(self) -> None:
        self.integral = 0.0  # in the output's unit, so that a new I gain makes no step
        self._error = self._derivative = self._transfer = 0.0
        self._damped: float | None = None

    def set_gains(self, p: float, i: float, d: float, d_cutoff_hz: float) -> None:
        self._transfer += (self._p - p) * self._error + (self._d - d) * self._derivative
        if i == 0.0:  # nothing could ever unwind it
            self._transfer += self.integral
            self.integral = 0.0
        self._p, self._i, self._d = p, i, d
        self._d_smoothing = 1.0 - math.exp(-math.tau * d_cutoff_hz * self._dt_s)

    def update(self, error: float, damped: float, saturated: bool = False) -> float:
        """D acts on the change of `damped`: the error, or the measurement negated."""
        slope = 0.0 if self._damped is None else (damped - self._damped) / self._dt_s
        self._damped = damped
        return self.update_with_slope(error, slope, saturated)

    def update_with_slope(self, error: float, slope: float, saturated: bool = False) -> float:
        """While this loop or one below it is `saturated`, the integral may only shrink."""
        self._derivative += self._d_smoothing * (slope - self._derivative)
        self._error = error
        output = self._p * error + self.integral + self._d * self._derivative + self._transfer
        self._transfer *= self._fade

        limit = self.output_limit
        if not -limit <= output <= limit:
            output = math.copysign(limit, output)
            saturated = True
        if not saturated or error * self.integral < 0.0:
            integral = self.integral + self._i * error * self._dt_s
            if abs(integral) <= self.integral_limit or abs(integral) < abs(self.integral):
                self.integral = integral
        return output
