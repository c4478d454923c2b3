"""Whether a vehicle is doing anything that is worth drawing smoothly."""

import math

from gcs.telemetry.flight import Flight
from gcs.telemetry.state import Quantity, latest, status
from gcs.views.health import STALE_S

_LOOK_BACK_S = 1.0
_TURN_RAD, _SHIFT_M = math.radians(2), 0.1  # above an estimator's noise on the bench


def is_still(flight: Flight, now_s: float) -> bool:
    """Disarmed, and not being carried about either; or else not heard from."""
    _, armed, heard_s = status(flight, now_s)
    if armed and heard_s is not None and now_s - heard_s < STALE_S:
        return False
    for quantity, least in ((Quantity.ATTITUDE, _TURN_RAD), (Quantity.POSITION, _SHIFT_M)):
        now, before = (latest(flight, quantity, t_s) for t_s in (now_s, now_s - _LOOK_BACK_S))
        if now and before:
            changes = [a - b for a, b in zip(now.values, before.values, strict=True)]
            if quantity is Quantity.ATTITUDE:
                changes = [math.remainder(change, math.tau) for change in changes]
            if math.hypot(*changes) > least:
                return False
    return True
