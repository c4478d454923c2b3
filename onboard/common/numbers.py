"""Numbers as people type them."""

import math
import re

from onboard.common.errors import MavdeckError

_NUMBER = re.compile(r"[+-]?(\d++[.,]?\d*+|[.,]\d++)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_LOOSE_SEPARATOR = re.compile(r",\s|;")
_LOST_DIGITS = re.compile(r"(?<![\d.eE])-0,\d|\d,-?0\d")  # nobody writes -0 or 07 as a number


def parse_number(text: str) -> float:
    """Take either decimal mark. Refuse grouping, which could turn 0,31 into 31."""
    word = text.strip().replace("−", "-")
    if _GROUPED.fullmatch(word):
        raise MavdeckError(
            f"'{word}' is ambiguous: write {word.replace(',', '')} or {word.replace(',', '.')}"
        )
    if not _NUMBER.fullmatch(word) or not math.isfinite(value := float(word.replace(",", "."))):
        raise MavdeckError(f"'{word[:40]}' is not a number (use one decimal mark and no grouping)")
    return value


def refuse_decimal_commas(numbers: str) -> None:
    """In a list, `2,5, 3` may be three numbers or two. Only the spaces hint at which."""
    if not re.search(r"\d,\d", numbers):
        return
    words = [word.strip() for word in _LOOSE_SEPARATOR.split(numbers.strip().rstrip(","))]
    has_points = "." in numbers
    is_spaced = len(words) > 1 and all(map(_NUMBER.fullmatch, words))
    if is_spaced and any("," in word and not (has_points and word == "0,0") for word in words):
        meant = f" such as {next(word for word in words if ',' in word).replace(',', '.')[:20]}"
    elif not has_points and _LOST_DIGITS.search(numbers):
        meant = ""
    else:
        return
    raise MavdeckError(
        f"`{' '.join(numbers.split())[:60]}` is ambiguous: "
        f"write decimals with a point{meant}, and a space after each comma"
    )
