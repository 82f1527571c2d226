"""How kernels are compiled."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

# Kernels allocate nothing, so they need no reference counting; that also halves the compile time.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


@cache
def _fingerprint() -> str:
    """Part of each cache file's name: numba itself misses a change to a helper in another file."""
    here = Path(__file__).parent
    sources = [*sorted(here.glob("*.py")), here.parent / "arrays.py"]
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in sources)):08x}"


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, cached on disk wherever a folder can be written."""
    function.__qualname__ += f"_{_fingerprint()}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It is cached as a part of them."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
