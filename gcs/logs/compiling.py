"""How the readers' loops are compiled."""

import contextlib
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from numba import njit
from numba.core.caching import FunctionCache

from gcs.logs.progress import note_compilation
from onboard.common.compiling import PROGRESS

F = TypeVar("F", bound=Callable[..., Any])

# They let go of the interpreter, so the window stays alive while a log opens. They allocate
# nothing, so they can do without numba's reference counts, which are paid at every call.
_OPTIONS = {"nogil": True, "_nrt": False, "forceinline": True}


@cache
def _explain_the_wait() -> None:
    if sys.stderr and sys.stderr.isatty():
        print(f"{PROGRESS}: the log reader", file=sys.stderr, flush=True)


class _Cache(FunctionCache):
    """A full disk or a damaged cache costs a compilation, not the log."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import its whole compiler and SciPy, which doubles a command's time.
        with contextlib.suppress(Exception):
            if (found := self._load_overload(sig, target_context)) is not None:
                return found
        _explain_the_wait()
        note_compilation()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


def compiled(function: F) -> F:
    dispatcher = njit(**_OPTIONS)(function)
    dispatcher._cache = _Cache(function)
    return dispatcher


def inlined(function: F) -> F:
    return njit(**_OPTIONS, inline="always")(function)
