"""How loops are compiled. The first start waits for all of them, so each asks for the least.

Every way of making an array is compiled anew for each shape and type, so a kernel that is handed
its arrays is ready far sooner than one that makes them.
"""

from typing import Any

from numba import njit

_FLAGS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
ANY_ORDER = {"reassoc", "contract", "nsz", "arcp"}  # for `fastmath`, where NaN must stay NaN


def kernel(**flags: Any) -> Any:
    """Called from Python, and kept on disk. It checks no bounds."""
    return njit(**_FLAGS, cache=True, nogil=True, **flags)


def helper(**flags: Any) -> Any:
    """Called from kernels only, and kept as part of them. It cannot make arrays."""
    return njit(**_FLAGS, no_cpython_wrapper=True, _nrt=False, **flags)
