"""The sonar's mode filter (Agarwal, section 7.1.4)."""

from collections import Counter
from collections.abc import Sequence


def mode_filter(readings: Sequence[int]) -> int:
    """The commonest reading; among equals, the one nearest to the median."""
    median = sorted(readings)[len(readings) // 2]
    counts = Counter(readings)
    return max(counts, key=lambda reading: (counts[reading], -abs(reading - median)))
