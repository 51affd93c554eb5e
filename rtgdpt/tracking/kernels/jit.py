"""How kernels are compiled and cached."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

# numba renews a cached function only when its own file changes, not when one that it calls does. A checksum
# of the whole folder in each cache file's name keeps an upgrade from running stale code.
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))

# Without the reference-counting runtime, passing arrays around is free and allocating is a compile error.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "no_cfunc_wrapper": True,
}


def kernel(function: F) -> F:
    """A function that Python calls. It releases the GIL, and its machine code is kept on disk."""
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return cast(F, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # nowhere to write a cache
        return cast(F, numba.njit(nogil=True, **_OPTIONS)(function))


def direct(function: F) -> F:
    """A kernel that keeps to the types of its first call. Working out those of the large records each time
    takes longer than many a kernel runs."""
    compiled: list[Callable[..., Any]] = []

    def call(*arguments: Any) -> Any:
        if not compiled:
            compiled.append(cast(Any, function).compile(tuple(map(numba.typeof, arguments))))
        return compiled[0](*arguments)

    return cast(F, call)


def inner(function: F) -> F:
    """A function that only kernels call."""
    # Unless told otherwise it would take the setting of its first caller, and be compiled into every one.
    return cast(F, numba.njit(no_cpython_wrapper=True, forceinline=False, **_OPTIONS)(function))


def inlined(function: F) -> F:
    """The same, for one that does so little that passing its arrays would take longer."""
    return cast(F, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def _variable(_: Any, value: Any) -> Any:
    return value(value), lambda context, builder, signature, arguments: arguments[0]


variable: Callable[[T], T] = intrinsic(_variable)
"""Hide that an argument is a constant: numba would compile the whole callee again for it."""
