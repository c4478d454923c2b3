"""How loops are compiled. The first start waits for all of them, so each asks for the least.

Every way of making an array is compiled anew for each shape and type, so a kernel that is handed
its arrays is ready far sooner than one that makes them.
"""

from contextlib import suppress
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache

_FLAGS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
ANY_ORDER = {"reassoc", "contract", "nsz", "arcp"}  # for `fastmath`, where NaN must stay NaN


class _Cache(FunctionCache):
    """A full disk or a damaged cache costs a compilation, and nothing more."""

    def __init__(self, function: Any, is_plain: bool) -> None:
        super().__init__(function)
        self._is_plain = is_plain

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if not self._is_plain:
            target_context.refresh()
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # a damaged file fails in any way, and its index must be begun anew
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def kernel(plain: bool = False, **flags: Any) -> Any:
    """Called from Python, and kept on disk. It checks no bounds.

    A `plain` one makes no arrays and uses no linear algebra. It then loads without numba's compiler
    and SciPy, which take half a second to import, and is inlined into kernels that call it.
    """
    if plain:
        flags |= {"_nrt": False, "forceinline": True}

    def declare(function: Any) -> Any:
        dispatcher = njit(**_FLAGS, nogil=True, **flags)(function)
        dispatcher._cache = _Cache(function, plain)
        return dispatcher

    return declare


def helper(**flags: Any) -> Any:
    """Called from kernels only, and kept as part of them. It cannot make arrays."""
    return njit(**_FLAGS, no_cpython_wrapper=True, _nrt=False, **flags)
