"""The decorators that turn Python functions into machine code, with numba.

A kernel takes arrays, numbers and tuples of them. It is compiled on its first call with each set of argument
types, and kept in `machine.code_cache`. Importing this module imports numba, which takes longer than a small
solve, so only the tuned back end may do so.
"""

import hashlib
import inspect
import sys
import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba.extending import overload

from lyapbench.errors import InputError
from lyapbench.machine.code_cache import checked_folder, run_on_spare_core

if numba.config.DISABLE_JIT:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, and the tuned back end cannot run without compiling. "
        "Unset it, or choose the back end plain."
    )

try:
    PROCESSOR_FEATURES = binding.get_host_cpu_features().flatten()
except RuntimeError:  # LLVM cannot list the features on every system.
    PROCESSOR_FEATURES = ""

# Kernels run on several threads at once, and a division by zero gives inf or nan, as it does in NumPy.
# A kernel that a helper calls would inherit `forceinline` from it, and be compiled once for each call.
_OPTIONS = {"nogil": True, "error_model": "numpy", "forceinline": False}
# These settings of numba change the machine code.
_CODE_SETTINGS = (
    *("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "ENABLE_AVX", "CPU_NAME", "CPU_FEATURES"),
    *("BOUNDSCHECK", "DEBUGINFO_DEFAULT"),
)
_FIRST_OF_ADI = "lay_out"  # When this kernel is missing, those in `ahead.py` will be wanted soon.
_loading = threading.Lock()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` for calls from Python, and from other kernels."""
    versions: dict[Hashable, Callable[..., Any]] = {}

    @wraps(function)
    def call(*arguments: Any) -> Any:
        kinds = _kinds(arguments)
        if kinds not in versions:
            with _loading:
                versions[kinds] = load(function, signature_of(arguments))
        return versions[kinds](*arguments)

    overload(call, jit_options=_OPTIONS, strict=False)(lambda *types: function)
    return call


def helper(function: Callable[..., Any]) -> Any:
    """Compile `function` into each kernel that calls it. Python does not call it."""
    overload(function, jit_options=_OPTIONS | {"forceinline": True}, strict=False)(lambda *types: function)
    return function


# A long helper with a single caller compiles faster if numba pastes it in before it makes any machine code.
pasted = numba.njit(inline="always")


def _kinds(value: Any) -> Any:
    """Return a key that determines the value's numba type, and is quick enough to compute on every call."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype, value.ndim, flags.c_contiguous, flags.fnc, flags.behaved
    return tuple(map(_kinds, value)) if isinstance(value, tuple) else type(value)


def signature_of(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return the numba types that a kernel is compiled for. Integers of all widths share one, int64."""

    def type_of(value: Any) -> Any:
        if isinstance(value, tuple):
            return numba.types.Tuple(signature_of(value))
        return numba.int64 if isinstance(value, np.integer) else numba.typeof(value)

    return tuple(map(type_of, arguments))


@cache
def load(function: Callable[..., Any], signature: tuple[Any, ...]) -> Callable[..., Any]:
    """Return `function` compiled for the argument types `signature`, from the cache if it is there."""
    source = inspect.getfile(function)
    # Machines and environments that share a cache folder must not replace each other's entries.
    machine = sys.version, numba.__version__, binding.get_host_cpu_name(), PROCESSOR_FEATURES
    setting = source, machine, [getattr(numba.config, name) for name in _CODE_SETTINGS]
    identity = hashlib.sha256(repr((function.__qualname__, signature, setting)).encode()).hexdigest()
    name, users_folder = f"{function.__name__}_{identity[:32]}.kernel", numba.config.CACHE_DIR
    with suppress(OSError), checked_folder(name, _sources(source)) as folder:
        if function.__name__ == _FIRST_OF_ADI and not any(folder.iterdir()):
            run_on_spare_core("lyapbench.kernels.ahead")
        try:
            numba.config.CACHE_DIR = str(folder)
            return numba.njit([signature], cache=True, **_OPTIONS)(function)
        finally:
            numba.config.CACHE_DIR = users_folder
    return numba.njit([signature], **_OPTIONS)(function)  # There is no room even for temporary files.


@cache
def _sources(source: str) -> bytes:
    """Return a hash of all that a kernel in the file `source` is made from.

    numba watches the kernel's own file only, but helpers and constants come from other files too.
    """
    here = Path(__file__).parent
    paths = [Path(source), *sorted(here.glob("*.py")), here.parent / "arrays.py"]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).digest()
