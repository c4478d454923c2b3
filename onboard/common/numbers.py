"""Numbers as people type them."""

import math
import re

from onboard.common.errors import MavdeckError

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def parse_number(text: str) -> float:
    """Take either decimal mark. Refuse grouping, which could turn 0,31 into 31."""
    word = text.strip().replace("−", "-")
    if _GROUPED.fullmatch(word):
        raise MavdeckError(
            f"'{word}' is ambiguous: write {word.replace(',', '')} or {word.replace(',', '.')}"
        )
    if not _NUMBER.fullmatch(word) or not math.isfinite(value := float(word.replace(",", "."))):
        raise MavdeckError(f"'{word}' is not a number (use one decimal mark and no grouping)")
    return value
