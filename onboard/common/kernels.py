"""How loops are compiled. The first start waits for all of them, so each asks for the least.

Every way of making an array is compiled anew for each shape and type, so a kernel that is handed
its arrays is ready far sooner than one that makes them.
"""

import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from inspect import isfunction
from pathlib import Path
from typing import Any, TypeVar

from numba import carray, njit, typeof, types
from numba.extending import intrinsic, overload, register_jitable

T = TypeVar("T")

ANY_ORDER = {"reassoc", "contract", "nsz", "arcp"}  # for `fastmath`, where NaN must stay NaN

# Inlined, a call does not count references to its arrays, which would cost more than its work.
_INLINED: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "forceinline": True}
_HELPER_FILES: dict[Callable[..., Any], str] = {}


class _CachedFunction:
    """A compiled function whose cache may be unwritable, full or damaged, at no cost but time."""

    def __init__(self, function: Callable[..., Any], flags: dict[str, Any]) -> None:
        # numba notices changes only in the function's own file. Its cache is named after this.
        function.__qualname__ += f"_{_digest(_other_sources(function)):08x}"
        self._function = function
        self._flags = {"error_model": "numpy", "no_cfunc_wrapper": True, "nogil": True} | flags
        try:
            self.compiled = self._declare(is_cached=True)
        except RuntimeError:  # no folder can be written
            self.compiled = self._declare(is_cached=False)

    def _declare(self, is_cached: bool) -> Any:
        return njit(cache=is_cached, **self._flags)(self._function)

    def call_again(self, error: Exception, args: tuple[Any, ...]) -> Any:
        """Raises `error` if it is the function's own: its work must not be done twice."""
        if not self._is_compiled_for(args):  # a damaged file fails to load in any way
            if not self._empty_cache():
                self.compiled = self._declare(is_cached=False)
            try:
                return self.compiled(*args)
            except OSError as next_error:
                error = next_error
        if not isinstance(error, OSError):
            raise error
        self._empty_cache()  # compiled but not saved: the index may now name an older file
        return self.compiled(*args)

    def _is_compiled_for(self, args: tuple[Any, ...]) -> bool:
        given = tuple(map(typeof, args))
        return any(known[: len(given)] == given for known in self.compiled.signatures)

    def _empty_cache(self) -> bool:
        with suppress(OSError, RuntimeError):
            self._declare(is_cached=True).recompile()  # with no signature yet, it only empties
            return True
        return False


def _other_sources(function: Callable[..., Any]) -> frozenset[str]:
    """This file, for its flags, and those of the helpers that the module imports by name."""
    known = filter(isfunction, function.__globals__.values())
    files = {_HELPER_FILES.get(each, __file__) for each in known}
    return frozenset(files - {function.__code__.co_filename} | {__file__})


@cache
def _digest(files: frozenset[str]) -> int:
    return zlib.crc32(b"".join(sorted(Path(name).read_bytes() for name in files)))


def kernel(**flags: Any) -> Any:
    """Called from Python, without keywords, and kept on disk. It checks no bounds.

    To another kernel it is a helper.
    """

    def declare(function: Any) -> Any:
        @wraps(function)
        def call(*args: Any) -> Any:
            try:
                return cached.compiled(*args)
            except Exception as error:
                return cached.call_again(error, args)

        cached = _CachedFunction(function, flags)
        _HELPER_FILES[call] = function.__code__.co_filename
        overload(call, jit_options=_INLINED | flags, strict=False)(lambda *_: function)
        return call

    return declare


def helper(**flags: Any) -> Any:
    """Compiled as part of the kernels that call it. To Python it stays a plain function."""

    def declare(function: Any) -> Any:
        _HELPER_FILES[function] = function.__code__.co_filename
        return register_jitable(**_INLINED | flags)(function)

    return declare


def borrowed(array: T) -> T:
    """A kernel's argument, as a view whose references are not counted. It must not be returned.

    Where a loop with many branches hands arrays to helpers, counting takes most of the time.
    """
    return array


@intrinsic
def _pointer_to(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


@overload(borrowed, jit_options=_INLINED, strict=False)
def _borrowed(array: Any) -> Any:
    if array.layout != "C":
        return lambda array: array
    return lambda array: carray(_pointer_to(array.ctypes.data), array.shape, array.dtype)
