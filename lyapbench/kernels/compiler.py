"""Kernels: Python functions that run as machine code, which is made on first use and cached.

Only making the code needs numba (`lowering.py`), whose import takes longer than most solves. A kernel takes
arrays, numbers and tuples of them, returns at most a tuple of numbers, and allocates nothing.
"""

import ctypes
import hashlib
import struct
import threading
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any

import llvmlite
import numpy as np
from llvmlite import binding

from lyapbench.kernels.declarations import FUNCTIONS, INSTRUCTIONS, MOST_RESULTS, Kind, is_array
from lyapbench.kernels.target import PROCESSOR, target_machine
from lyapbench.machine.code_cache import cached, fill_beside

_FIRST_OF_ADI = "lay_out"
_Results = ctypes.c_char * (8 * MOST_RESULTS)
_Entry = ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_char_p)  # the call releases the GIL
_loading = threading.Lock()


def kernel(function: Callable[..., Any]) -> Any:
    """Mark a function that Python calls, as may other kernels. It has a version for each set of types."""
    versions: dict[tuple[Kind, ...], Callable[[list[Any]], Any]] = {}

    @wraps(function)
    def call(*arguments: Any) -> Any:
        words: list[Any] = []
        kinds = _flatten(arguments, words)
        if (version := versions.get(kinds)) is None:
            with _loading:
                version = versions[kinds] = versions.get(kinds) or _load(call, kinds)
        return version(words)

    vars(call)["compile_for"] = lambda *arguments: _load(call, _flatten(arguments, []))
    FUNCTIONS[call] = False
    return call


def helper(function: Callable[..., Any]) -> Any:
    """Mark a function that only kernels call. It is inlined there."""
    FUNCTIONS[function] = True
    return function


def instruction(result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make `emit(builder, *values)` callable in kernels. None stands for the type of the first vector."""

    def declare(emit: Callable[..., Any]) -> Any:
        INSTRUCTIONS[emit] = result, *parameters
        return emit

    return declare


def _flatten(values: tuple[Any, ...], words: list[Any]) -> tuple[Kind, ...]:
    """The kinds of the values. `words` gets the numbers, and the address of each array's object."""
    kinds: list[Kind] = []
    for value in values:
        if isinstance(value, np.ndarray):
            kinds.append((value.dtype, value.ndim, value.flags.c_contiguous))
            words.append(id(value))
        elif isinstance(value, tuple):
            kinds.append(_flatten(value, words))
        else:
            kinds.append(_code(value.__class__))
            words.append(value)
    return tuple(kinds)


@cache
def _code(number: Any) -> str:
    return {"b": "?", "i": "q", "u": "q", "f": "d"}[np.dtype(number).kind]


def _layout(kind: Kind) -> str:
    """The struct format, with eight bytes for each word."""
    if isinstance(kind, str):
        return "?7x" if kind == "?" else kind
    return "Q" if is_array(kind) else "".join(map(_layout, kind))


def _load(function: Any, kinds: tuple[Kind, ...]) -> Callable[[list[Any]], Any]:
    identity = _fingerprint(function.__wrapped__.__code__.co_filename), function.__qualname__, kinds
    symbol = f"{function.__name__}_{hashlib.sha256(repr(identity).encode()).hexdigest()[:32]}"

    def make() -> bytes:
        if function.__name__ == _FIRST_OF_ADI:
            fill_beside("lyapbench.kernels.ahead")
        from lyapbench.kernels.lowering import object_code

        returned, code = object_code(function, kinds, symbol)
        return returned.encode() + b"\n" + code

    returned, _, code = cached(f"{symbol}.kernel", make).partition(b"\n")
    engine = _engine()
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    entry = _Entry(engine.get_function_address(symbol))
    pack = struct.Struct("=" + _layout(kinds)).pack
    unpack = struct.Struct("=" + _layout(tuple(returned.decode()))).unpack_from if returned else None

    def version(words: list[Any]) -> Any:
        if unpack is None:
            return entry(pack(*words), None)
        entry(pack(*words), results := _Results())
        return unpack(results) if len(returned) > 1 else unpack(results)[0]

    return version


@cache
def _fingerprint(source: str) -> bytes:
    """Of all that the code depends on: a helper or a constant may stand in another file."""
    here = Path(__file__).parent
    sources = [Path(source), *sorted(here.glob("*.py")), here.parent / "arrays.py"]
    setting = repr((Path(source).name, PROCESSOR, llvmlite.__version__)).encode()
    return hashlib.sha256(setting + b"".join(path.read_bytes() for path in sources)).digest()


@cache
def _engine() -> Any:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())
