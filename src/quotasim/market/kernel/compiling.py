"""How the kernel's functions are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba's cache watches only a function's own file. A digest in the cached name makes it watch them all.
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:8]


def _compile(function: Function, **options: bool) -> Function:
    function.__qualname__ += f"_{_DIGEST}"
    # Without reference counts, handing arrays from one function to the next costs nothing.
    settings = {"nogil": True, "error_model": "numpy", "_nrt": False, **options}
    try:
        return numba.njit(cache=True, **settings)(function)
    except RuntimeError:  # no folder can be written, not even the user's own cache
        return numba.njit(**settings)(function)


def compiled(function: Function) -> Function:
    """Compile a function, with the GIL released and the result cached on disk."""
    return _compile(function)


def inlined(function: Function) -> Function:
    """Compile a function, and have it copied into its compiled callers."""
    return _compile(function, forceinline=True)
