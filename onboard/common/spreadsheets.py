"""Text that stays text in a spreadsheet."""

import re

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r\n]")


def inert(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, unless an apostrophe leads."""
    return f"'{text}" if _FORMULA.match(text) else text
