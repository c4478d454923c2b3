"""How the readers' loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])

# They let go of the interpreter, so the window stays alive while a log opens. They allocate
# nothing, so they can do without numba's reference counts, which are paid at every call.
_OPTIONS = {"cache": True, "nogil": True, "_nrt": False}


def compiled(function: F) -> F:
    return njit(**_OPTIONS)(function)


def inlined(function: F) -> F:
    return njit(**_OPTIONS, inline="always")(function)
