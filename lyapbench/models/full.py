"""The ports of a model, which are the columns of B and the rows of C."""

from typing import NamedTuple

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.machine.ranks import Ranks


class Ports(NamedTuple):
    """B = vectorsᵀ·inputs and Cᵀ = vectorsᵀ·outputs. The largest entry of each row of `vectors` is one."""

    vectors: Floats
    inputs: Floats
    outputs: Floats


def distinct_ports(B: Floats, C: Floats, ranks: Ranks) -> Ports:
    """Return the nonzero ports among the rows of `B` and `C`, each only once if the two are equal.

    Collective.
    """
    is_collocated = all(ranks.gather(np.array_equal(B, C)))
    vectors = B if is_collocated else np.concatenate([B, C])
    sizes = np.max(ranks.gather(np.abs(vectors).max(axis=1, initial=0)), axis=0)
    used = np.flatnonzero(sizes)
    weights = np.diag(sizes)[used]
    return Ports(vectors[used] / sizes[used, None], weights[:, : len(B)], weights[:, -len(C) :])
