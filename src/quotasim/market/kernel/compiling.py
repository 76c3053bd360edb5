"""How the kernel's functions are compiled and cached."""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

from quotasim.errors import InputError
from quotasim.garbage import uncollected
from quotasim.market.kernel.inlining import Outermost, inline_as

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba's cache watches only a function's own file. A digest in the cached name makes it watch them all.
_PARTS = [Path(__file__).parents[1] / name for name in ("kernel", "demand", "response", "contract", "values")]
_SOURCES = b"".join(path.read_bytes() for part in _PARTS for path in sorted(part.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:8]


# Without reference counts, handing arrays from one function to the next costs nothing.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True, "pipeline_class": Outermost}


class _WhileCompiling(event.Listener):
    def __init__(self) -> None:
        self._pauses: list[contextlib.ExitStack] = []

    def on_start(self, _: event.Event) -> None:
        self._pauses.append(contextlib.ExitStack())
        self._pauses[-1].enter_context(uncollected())

    def on_end(self, _: event.Event) -> None:
        self._pauses.pop().close()


event.register("numba:compile", _WhileCompiling())


def compiled(function: Function) -> Function:
    """Compile a function for Python to call, with the GIL released and the result cached on disk."""
    if numba.config.DISABLE_JIT:  # refused only when called, so that the jobs that simulate nothing still work
        return _refuse  # type: ignore[return-value]
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder can be written, not even the user's own cache
        return numba.njit(nogil=True, **_OPTIONS)(function)


def _refuse(*_: Any) -> None:
    raise InputError("NUMBA_DISABLE_JIT is set, and the simulation runs only when compiled. Unset it, or set it to 0.")


def inlined(function: Function) -> Function:
    """Compile a function into its compiled callers.

    Python can call it too. The code that unpacks Python's arguments takes longer to compile than most of these
    functions do, so it is built only then.
    """
    for_python = functools.cache(lambda: compiled(function))

    @functools.wraps(function)
    def either(*args: Any) -> Any:
        return for_python()(*args)

    inline_as(either, function)
    return either  # type: ignore[return-value]
