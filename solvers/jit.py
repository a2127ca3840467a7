"""How kernels are compiled: once, cached on disk, and free of the interpreter lock."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_UNWRAPPED: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled function that Python calls. Where no cache folder can be written, it is compiled in each process."""
    # numba watches only the file of the function itself, so the cache's name also covers what the function calls.
    files = sorted(_files(function, set()) - {function.__code__.co_filename})
    if files:
        function.__qualname__ += f"_{zlib.crc32(b''.join(Path(file).read_bytes() for file in files)):08x}"
    try:
        return njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    except RuntimeError:
        return njit(**_OPTIONS)(function)


def part(function: Callable[..., Any]) -> Any:
    """A compiled function that only kernels call."""
    return njit(**_UNWRAPPED, **_OPTIONS)(function)


def inner(function: Callable[..., Any]) -> Any:
    """A `part` that makes no arrays, and so need not count references to them."""
    return njit(_nrt=False, forceinline=True, **_UNWRAPPED, **_OPTIONS)(function)


def _files(function: Callable[..., Any], seen: set[Any]) -> set[str]:
    files = {function.__code__.co_filename}
    for name in function.__code__.co_names:
        called = getattr(function.__globals__.get(name), "py_func", None)
        if called and called not in seen:
            seen.add(called)
            files |= _files(called, seen)
    return files
