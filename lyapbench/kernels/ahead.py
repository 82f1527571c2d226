"""A program that compiles the kernels which `adi` needs last, while its caller compiles the first ones.

This shortens the first large solve by a third, and no result depends on it. The arguments in the list stand
for their types alone.
"""

from typing import Any

import numpy as np

from lyapbench.kernels import block_product, blocks, interleaved
from lyapbench.kernels.compiler import load, signature_of

_VECTOR, _TABLE, _INDICES = np.empty(1), np.empty((1, 1)), np.empty(1, dtype=np.int64)
_SLICES, _TEAM = (0, 0, 0, 0), (0, _TABLE)
# The kernel that is needed last comes first, so that the two processes meet in the middle.
LATE_KERNELS: list[tuple[Any, tuple[Any, ...]]] = [
    (block_product.compensated_product, (*_TEAM, _SLICES, 0, 0)),
    (blocks.combine_few, (*_TEAM, 0, _INDICES, np.empty((1, 1, 1, 1)), _INDICES, False, _TABLE)),
    (interleaved.combine, (*_TEAM, _TABLE, _TABLE, _TABLE, False)),
    (interleaved.inner, (*_TEAM, _TABLE, _INDICES, 0, np.empty((1, 1, 1, 1)))),
    (block_product.sweep, (*_TEAM, _SLICES, 0, (0, 0, 0, 0), (0.0, 0.0, 0.0, 0.0), 0)),
    (
        block_product.find_diagonal,
        (np.empty((1, 1), dtype=np.uint32), np.empty(1, dtype=np.uint32), _INDICES),
    ),
    (block_product.narrow, (*_TEAM, _VECTOR, 0.0, np.empty(1, dtype=np.float32))),
    (blocks.inner, (*_TEAM, 0, _INDICES, _INDICES, False, np.empty((1, 1, 1)))),
    (interleaved.unpack, (*_TEAM, _TABLE, 0.0, _INDICES, False)),
    (interleaved.pack, (*_TEAM, _INDICES, _TABLE)),
]

if __name__ == "__main__":
    for late, arguments in LATE_KERNELS:
        load(late.__wrapped__, signature_of(arguments))
