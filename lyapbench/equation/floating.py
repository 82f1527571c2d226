"""Floating bodies: the parts of a model whose rows of A sum to zero, so that they keep a uniform state.

This is the one test for them. It runs before any solve, so that no time is spent on a singular A.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from lyapbench.arrays import EPSILON, Floats, Indices, Matrix
from lyapbench.machine.ranks import ALONE, Ranks

WRITTEN = 1e-5  # A file with six digits leaves up to this fraction of the diagonal in a row's sum.
_CANCELLED = 4 * EPSILON  # Assembly leaves up to this fraction of the trace in the sum of all entries.
_ONE_SIDED = 0.5  # True leaks have one sign, while the rounding of a file has both and mostly cancels.
_DEVIATIONS = 4  # A sum of such roundings stays within this many standard deviations.
_UNKNOWNS_OF_A_NODE = (1, 2, 3, 6)  # Heat has one, solids have two or three, and shells have six.


class Bodies(NamedTuple):
    """`labels` numbers each unknown's body. The other arrays have an entry for each body."""

    labels: Indices
    is_tight: Any  # No row of the body sums to more than WRITTEN times its diagonal.
    floats: Any  # Beyond that, its rows sum to zero as nearly as rounding lets one tell.


def bodies_of(A: Matrix) -> Bodies:
    """Return the connected parts of a stored A, and which of them float."""
    labels = connected_components(A != 0, connection="strong")[1]
    return classified(labels, A @ np.ones(A.shape[0]), A.diagonal(), ALONE)


def classified(labels: Indices, leaks: Floats, diagonal: Floats, ranks: Ranks) -> Bodies:
    """Find the floating bodies from A's row sums, the `leaks`, and its diagonal on this rank. Collective."""
    count = int(labels.max(initial=0)) + 1

    def total(values: Any) -> Floats:
        return ranks.sum(np.bincount(labels, values, count).astype(float))

    is_tight = _is_tight(labels, leaks, WRITTEN * np.abs(diagonal), ranks)
    scatter = np.minimum(_ONE_SIDED * total(np.abs(leaks)), _DEVIATIONS * np.sqrt(total(leaks**2)))
    cancels = np.abs(total(leaks)) <= np.maximum(_CANCELLED * total(np.abs(diagonal)), scatter)
    return Bodies(labels, is_tight, is_tight & cancels)


def floats_within(A: Matrix, errors: Matrix, numbers: Indices) -> bool:
    """Say whether some body floats, if the entries of A are known only to within those of `errors`.

    `numbers` gives each row's place in the whole model. Where a node has several unknowns, a body floats if
    it can shift along the first of them.
    """
    labels = connected_components(A, directed=False)[1]
    shifts = ((numbers % unknowns == 0).astype(float) for unknowns in _UNKNOWNS_OF_A_NODE)
    return any(
        np.any(_is_tight(labels, A @ shift, errors @ shift, ALONE) & (np.bincount(labels, shift) > 0))
        for shift in shifts
    )


def _is_tight(labels: Indices, leaks: Floats, allowed: Floats, ranks: Ranks) -> Any:
    """Say for each body whether none of its rows leaks more than is `allowed` there. Collective."""
    return ranks.sum(np.bincount(labels, np.abs(leaks) > allowed, minlength=1).astype(float)) == 0
