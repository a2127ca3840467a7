"""How kernels are compiled: once, cached on disk, and free of the interpreter lock."""

import logging
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, event
from numba.core.imputils import impl_ret_borrowed
from numba.core.runtime import rtsys
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model

njit: Any = numba.njit  # its type hints leave out the options used here
intrinsic: Any = extending.intrinsic
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_UNWRAPPED: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


class _Notice(event.Listener):
    """Logs the one long wait, so that a program can tell its user."""

    def on_start(self, happening: Any) -> None:
        dispatcher = happening.data["dispatcher"]
        if dispatcher.py_func.__module__.startswith("crossloop.") and not dispatcher.targetoptions.get(
            "no_cpython_wrapper"
        ):
            logging.getLogger("crossloop").info("compiling for this machine: this takes up to a minute, and only once")

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled function that Python calls. Where no cache folder can be written, it is compiled in each process."""
    # numba watches only the file of the function itself, so the cache's name also covers what the function calls.
    files = sorted(_files(function, set()) - {function.__code__.co_filename})
    if files:
        function.__qualname__ += f"_{zlib.crc32(b''.join(Path(file).read_bytes() for file in files)):08x}"
    try:
        compiled = njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    except RuntimeError:
        return njit(**_OPTIONS)(function)
    cache = getattr(compiled, "_cache", None)
    if hasattr(cache, "_load_overload"):
        cache.load_overload = partial(_load, cache)  # type: ignore[union-attr]
    return compiled


def _load(cache: Any, signature: Any, context: Any) -> Any:
    """Load compiled code without first importing all that compiling needs, which would take a third of a run."""
    rtsys.initialize(context)
    with suppress(OSError):
        return cache._load_overload(signature, context)


def inlined(function: Callable[..., Any]) -> Any:
    """A part of a kernel that is compiled only within it, which saves optimizing all that it calls once more."""
    return njit(inline="always", **_UNWRAPPED, **_OPTIONS)(function)


def part(function: Callable[..., Any]) -> Any:
    """A compiled function that only kernels call."""
    return njit(**_UNWRAPPED, **_OPTIONS)(function)


def inner(function: Callable[..., Any]) -> Any:
    """A `part` that makes no arrays, and so need not count references to them."""
    return njit(_nrt=False, **_UNWRAPPED, **_OPTIONS)(function)


def tiny(function: Callable[..., Any]) -> Any:
    """An `inner` function that is always inlined."""
    return njit(_nrt=False, forceinline=True, **_UNWRAPPED, **_OPTIONS)(function)


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"reference({target})")


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Field(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:  # type: ignore[override]
        return kind.target.types[kind.target.fields.index(name)]


@lower_getattr_generic(_Reference)
def _field(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    k = kind.target.fields.index(name)
    value = builder.load(cgutils.gep_inbounds(builder, pointer, 0, k))
    return impl_ret_borrowed(context, builder, kind.target.types[k], value)


@intrinsic
def refer(_: Any, fields: Any) -> Any:
    """A named tuple as one pointer, since passing all its arrays by value doubles the time to compile.

    The pointer does not own the arrays: the function that made it must `keep` the tuple after its last use.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return _Reference(fields)(fields), generate


@intrinsic
def keep(_: Any, fields: Any) -> Any:
    return types.none(fields), lambda context, *_: context.get_dummy_value()


@intrinsic
def interrupted(_: Any) -> Any:
    """Whether the user has pressed Ctrl-C. It takes the interpreter lock for a moment."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        api = context.get_python_api(builder)
        lock = api.gil_ensure()
        check = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(ir.IntType(32), []), "PyErr_CheckSignals"
        )
        raised = builder.call(check, [])
        api.err_clear()
        api.gil_release(lock)
        return raised

    return types.int32(), generate


def _files(function: Callable[..., Any], seen: set[Any]) -> set[str]:
    files = {function.__code__.co_filename}
    for name in function.__code__.co_names:
        called = getattr(function.__globals__.get(name), "py_func", None)
        if called and called not in seen:
            seen.add(called)
            files |= _files(called, seen)
    return files
