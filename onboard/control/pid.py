"""A PID controller whose gains can change while it runs."""

import math

_GLIDE_S = 0.1  # the time constant with which P and D move to new values
_RELEASE_S = 0.3  # and with which an integral fades once I is zero


class Pid:
    """One PID loop.

    Parallel form, with a first-order low-pass on D.

    New gains glide in. Cancelling their step with an offset instead would freeze one instant of
    an oscillation into the output, just when the operator goes back to safe gains.
    """

    def __init__(self, dt_s: float, output_limit: float, integral_limit: float) -> None:
        self.output_limit = output_limit
        self.integral_limit = integral_limit
        self._dt_s = dt_s
        self._glide = math.exp(-dt_s / _GLIDE_S)
        self._release = math.exp(-dt_s / _RELEASE_S)
        self._p = self._i = self._d = 0.0
        self._d_smoothing = 1.0
        self.reset()

    def reset(self) -> None:
        self.integral = 0.0  # in the output's unit, so that a new I gain makes no step
        self._derivative = 0.0
        self._p_left = self._d_left = 0.0  # of the old gains, over the new
        self._is_running = False
        self._damped: float | None = None

    def set_gains(self, p: float, i: float, d: float, d_cutoff_hz: float) -> None:
        if self._is_running:
            self._p_left += self._p - p
            self._d_left += self._d - d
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
        self._is_running = True
        p, d = self._p + self._p_left, self._d + self._d_left
        output = p * error + self.integral + d * self._derivative
        self._p_left *= self._glide
        self._d_left *= self._glide
        if self._i == 0.0:  # nothing else could unwind it
            self.integral *= self._release

        limit = self.output_limit
        if not -limit <= output <= limit:
            output = math.copysign(limit, output)
            saturated = True
        if not saturated or error * self.integral < 0.0:
            integral = self.integral + self._i * error * self._dt_s
            if abs(integral) <= self.integral_limit or abs(integral) < abs(self.integral):
                self.integral = integral
        return output
