"""Words for the operator."""

from collections.abc import Callable
from enum import IntEnum


class Severity(IntEnum):
    """The numbers are MAVLink's."""

    CRITICAL = 2
    ERROR = 3
    WARNING = 4
    NOTICE = 5
    INFO = 6


Notify = Callable[[Severity, str], None]
