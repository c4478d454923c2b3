"""Telling vehicles apart, so that gains that were kept for one do not reach another."""

import math
from collections.abc import Mapping

import numpy as np

from gcs.telemetry.flight import Flight
from gcs.tuning.profiles import Profile

_MOST_FACTOR = 4.0  # tuning seldom moves all of a vehicle's rate gains further


def vehicle_name(flight: Flight) -> str:
    """Its autopilot and system id, and the board's serial number where it reports one."""
    table = flight.store.table("AUTOPILOT_VERSION")
    if table is None or not table.count:
        return flight.label
    version = table.latest().data[-1]
    serial = np.asarray(version["uid2"]).tobytes().rstrip(b"\0").hex()
    serial = serial or f"{int(version['uid']):x}".lstrip("0")
    return f"{flight.label}, board {serial}" if serial else flight.label


def may_be_same(name: str, other: str) -> bool:
    """A DataFlash log or a ULog gives no serial number, and an early gain set no name at all."""
    short, long = sorted((name, other), key=len)
    return not short or long == short or long.startswith(f"{short},")


def size_misfit(
    profile: Profile, gains: Mapping[str, float], own: Mapping[str, float]
) -> str | None:
    """In words, if these gains are for an airframe of another size than a vehicle's `own`.

    Rate gains go with inertia, so their geometric mean tells apart vehicles that have one name.
    """
    names = [g.name for b in profile.bindings if b.loop == "rate" for g in b.gains if g.term == "P"]
    pairs = [(gains.get(name, 0.0), own.get(name, 0.0)) for name in names]
    logs = [math.log(a) - math.log(b) for a, b in pairs if 0 < a < 1e38 and 0 < b < 1e38]
    if not logs or abs(mean := sum(logs) / len(logs)) <= math.log(_MOST_FACTOR):
        return None
    factor = math.exp(min(abs(mean), 20))
    return f"its rate gains are {factor:.0f} times {'larger' if mean > 0 else 'smaller'}"
