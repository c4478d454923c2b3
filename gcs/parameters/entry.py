"""Checks on a value that an operator typed, before anything is sent."""

from gcs.telemetry.flight import Flight

LARGE_RATIO = 2.0


def range_problem(flight: Flight, name: str, value: float) -> str | None:
    """Our agent enforces its ranges. Those of ArduPilot and PX4 are advice."""
    info = flight.parameter_info.get(name)
    if info and info.minimum is not None and value < info.minimum:
        return f"{name} must be at least {info.minimum:g}"
    if info and info.maximum is not None and value > info.maximum:
        return f"{name} must be at most {info.maximum:g}"
    return None


def is_large_jump(old: float, new: float) -> bool:
    """More than doubled or halved, which includes a change of sign and one from or to zero."""
    if old == new:
        return False
    return old == 0 or not 1 / LARGE_RATIO <= new / old <= LARGE_RATIO
