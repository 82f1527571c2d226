"""What the kernels declare to the compiler, and how the types of their arguments are written."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

# The type of an argument: a struct code, an array's (dtype, dimensions, is contiguous), or a tuple of them.
Kind: TypeAlias = Any

# What kernels may call, for `lowering.py` to tell numba of.
FUNCTIONS: dict[Callable[..., Any], bool] = {}  # whether each is inlined
INSTRUCTIONS: dict[Callable[..., Any], tuple[Any, ...]] = {}  # the LLVM types of its result and parameters

MOST_RESULTS = 8


def is_array(kind: Kind) -> bool:
    return isinstance(kind, tuple) and isinstance(kind[0], np.dtype)
