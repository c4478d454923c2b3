"""What differs between two sets of parameters."""

from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from typing import NamedTuple

from onboard.common.errors import MavdeckError
from onboard.protocol.parameter_values import shortest_float32


class Difference(NamedTuple):
    name: str  # as the first set spells it, if it has it
    first: float | None
    second: float | None


def _are_same(first: float, second: float) -> bool:
    """As a vehicle would hold them: 0.1 and 0.10000000149 are one 32-bit float."""
    if (type(first) is int and type(second) is int) or not max(abs(first), abs(second)) < 1e38:
        return first == second
    return shortest_float32(first) == shortest_float32(second)


def differences(first: Mapping[str, float], second: Mapping[str, float]) -> list[Difference]:
    """By name, whatever its letter case."""
    spelling = {name.upper(): name for name in (*second, *first)}
    a, b = ({name.upper(): value for name, value in each.items()} for each in (first, second))
    return [
        Difference(spelling[key], a.get(key), b.get(key))
        for key in sorted(spelling)
        if key not in a or key not in b or not _are_same(a[key], b[key])
    ]


def selection(values: Mapping[str, float], patterns: Iterable[str]) -> dict[str, float]:
    """Those that match a pattern such as ATC_RAT_*; all, if there is none."""
    chosen: dict[str, float] = {}
    for pattern in list(patterns) or ["*"]:
        found = {n: v for n, v in values.items() if fnmatchcase(n.upper(), pattern.upper())}
        if not found:
            raise MavdeckError(f"no parameter matches '{pattern}'")
        chosen |= found
    return chosen
