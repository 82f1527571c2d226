"""Whether a matrix is symmetric, as it stands or after a scaling of its rows.

aᵢⱼ − aⱼᵢ is measured against √|aᵢᵢ aⱼⱼ|. No entry of a definite matrix exceeds that mean, and one large entry
cannot hide the others behind it. A function with `ranks` is collective, and takes this rank's block of rows.

A state-space object holds Eẋ = −Kx + Bu as A = −E⁻¹K, which is not symmetric. For a diagonal E, multiplying
the rows of the model by sᵢ = eᵢᵢ restores the symmetry and leaves the state x as it is. The factors follow
from sᵢaᵢⱼ = sⱼaⱼᵢ along a spanning tree of A's graph.
"""

from typing import Any

import numpy as np
from scipy import sparse

from lyapbench.arrays import EPSILON, Floats, Matrix
from lyapbench.errors import InputError
from lyapbench.machine.ranks import Ranks

ROUNDING = 1e-11  # A long assembly leaves this asymmetry in double precision. It is averaged out.
_SINGLE_ROUNDING = 1e-6
_NOISE = 1e-5  # Six printed digits leave this asymmetry. More is taken for a property of the model.
_ONE_PRODUCT = 16 * EPSILON  # A product with the matrix loses this much anyway.
_COUNTED_AT_ONCE = 1 << 20

# Convection along a line can be scaled away too, but by factors that grow exponentially. Errors are weighted
# by the factors, so beyond this ratio of the largest to the smallest they would say little about X.
_WIDEST_RATIO = 1e12


class NotSymmetric(InputError):
    """A matrix differs from its transpose by more than noise."""


def rounding_level(given: Any) -> float:
    """Return the asymmetry that the precision of the caller's array explains. Not collective."""
    # A DataFrame has one type for each column.
    kinds = np.ravel(getattr(given, "dtypes", getattr(given, "dtype", [])))
    return _SINGLE_ROUNDING if any(str(kind).lower().endswith("float32") for kind in kinds) else ROUNDING


def symmetrised(
    matrix: Matrix, name: str, rounding: float, ranks: Ranks, *, is_free_part: bool = False
) -> Matrix:
    """Return the matrix if it is symmetric, or its average with its transpose if it is so to `rounding`.

    Any other matrix is refused under its `name`. `is_free_part` says that held unknowns were taken out.
    """
    if ranks.count == 1 and _is_plainly_symmetric(matrix):
        return matrix
    transpose = _transpose(matrix, ranks)
    difference = matrix - transpose
    if not any(ranks.gather(_differ(matrix, transpose, difference))):
        return matrix
    asymmetry = _largest_relative_entry(difference, _roots(matrix, ranks), ranks)
    if asymmetry > max(ranks.gather(rounding)):
        require_both_triangles(matrix, name, ranks)
        _refuse_huge_capacity(matrix, name, ranks)
        raise _not_symmetric(name, asymmetry, is_free_part)
    average = matrix / 2 + transpose / 2
    if sparse.issparse(average):
        average.sum_duplicates()
    return average


def require_both_triangles(matrix: Matrix, name: str, ranks: Ranks) -> None:
    """Refuse a matrix that has entries on only one side of its diagonal."""
    first = first_row(matrix, ranks)
    rows, columns = matrix.nonzero()
    below, above = (any(ranks.gather(side(columns, first + rows).any())) for side in (np.less, np.greater))
    if below == above:
        return
    side = sparse.tril(matrix, first - 1) if below else sparse.triu(matrix, first + 1)
    if _largest_relative_entry(side, _roots(matrix, ranks), ranks) > _NOISE:
        diagonal = "scipy.sparse.diags_array" if sparse.issparse(matrix) else "numpy.diag"
        raise InputError(
            f"{name} is not symmetric: only its {'lower' if below else 'upper'} triangle is stored. If that "
            f"stands for a symmetric matrix, give --mirror, or in Python pass "
            f"{name} + {name}.T - {diagonal}({name}.diagonal())."
        )


def first_row(block: Matrix, ranks: Ranks) -> int:
    """Return the number, in the whole matrix, of the first row of this rank's block."""
    return sum(ranks.gather(block.shape[0])[: ranks.rank])


def diagonal_roots(diagonal: Floats) -> Floats:
    """Return √|aᵢᵢ|. The largest stands in for a zero, which is refused elsewhere. Not collective."""
    roots = np.sqrt(np.abs(diagonal))
    roots[roots == 0] = roots.max(initial=0) or 1.0
    return roots


def _is_plainly_symmetric(matrix: Matrix) -> bool:
    """Settle the ordinary case without a copy: Ax and Aᵀx sum the same terms in the same order."""
    if not sparse.issparse(matrix):
        return np.array_equal(matrix, matrix.T)
    roots = diagonal_roots(matrix.diagonal())
    probe = np.random.default_rng(0).uniform(1, 2, len(roots)) / roots
    gap = matrix @ probe
    gap -= matrix.T @ probe
    return bool((np.abs(gap) <= _ONE_PRODUCT * roots).all()) and _has_balanced_pattern(matrix)


def _has_balanced_pattern(matrix: Matrix) -> bool:
    """Orderings need a symmetric pattern, which a zero or tiny entry on one side would spoil."""
    surplus = np.diff(matrix.indptr).astype(np.int64)
    step = max(len(surplus), _COUNTED_AT_ONCE)
    for start in range(0, matrix.nnz, step):
        surplus -= np.bincount(matrix.indices[start : min(start + step, matrix.nnz)], minlength=len(surplus))
    return not surplus.any()


def _differ(matrix: Matrix, transpose: Matrix, difference: Matrix) -> bool:
    if not sparse.issparse(matrix):
        return bool(difference.any())
    return bool(difference.nnz) or not np.array_equal(matrix.indices, transpose.indices)


def _transpose(matrix: Matrix, ranks: Ranks) -> Matrix:
    """Return this rank's rows of the transpose."""
    if not sparse.issparse(matrix):
        return matrix.T
    columns = sparse.csr_array(matrix.T)
    if ranks.count == 1:
        return columns
    bounds = np.cumsum([0, *ranks.gather(matrix.shape[0])])
    parts = ranks.swap([columns[bounds[rank] : bounds[rank + 1]] for rank in range(ranks.count)])
    return sparse.csr_array(sparse.hstack(parts, format="csr"))


def _roots(matrix: Matrix, ranks: Ranks) -> Floats:
    """Return √|aᵢᵢ| for the rows of all ranks."""
    return diagonal_roots(np.concatenate(ranks.gather(matrix.diagonal(first_row(matrix, ranks)))))


def _largest_relative_entry(block: Matrix, roots: Floats, ranks: Ranks) -> float:
    first = first_row(block, ranks)
    if sparse.issparse(block):
        entries = sparse.coo_array(block)
        relative = entries.data / roots[first + entries.row] / roots[entries.col]
    else:
        relative = block / roots[:, None] / roots
    return max(ranks.gather(float(np.abs(relative).max(initial=0))))


def _refuse_huge_capacity(matrix: Matrix, name: str, ranks: Ranks) -> None:
    """Name a row that was divided by so large a capacity that no scaling of the rows restores it."""
    roots = _roots(matrix, ranks)
    if name == "A" and (share := (roots.min() / np.median(roots)) ** 2) < ROUNDING:
        raise NotSymmetric(
            f"A is not symmetric, and its row {roots.argmin() + 1} (counted from 1) is {share:.0e} of the "
            "others, as for a node with a huge capacity that stands for the ambient. If it is one, leave "
            "that unknown out of A, B and C, which holds it at zero."
        )


def _not_symmetric(name: str, asymmetry: float, is_free_part: bool) -> InputError:
    if asymmetry <= _NOISE and is_free_part:  # Averaging a replaced row would let go of its unknown.
        remedy = (
            f"That is small enough to be noise; if it is, average {name} with its transpose before the "
            "boundary conditions are applied."
        )
    elif asymmetry <= _NOISE:
        remedy = f"That is small enough to be noise; if it is, pass ({name} + {name}.T) / 2."
    else:
        remedy = (
            "That is more than noise, as with convection. Only symmetric equations are solved here; "
            "pyMOR and M-M.E.S.S. take others."
        )
        if name == "A":
            remedy += " If A and B were divided by a mass matrix, give the undivided A and B, and that E."
    return (InputError if asymmetry <= _NOISE else NotSymmetric)(
        f"{name} is not symmetric: an entry (i, j) differs from (j, i) by {asymmetry:.1e} of "
        f"sqrt|{name}[i,i] {name}[j,j]|. {remedy}"
    )


def row_scales(A: Matrix) -> Floats | None:
    """Return the only positive s that can make diag(s)·A symmetric, or None if its range is too wide.

    The caller must check the symmetry, since only the entries on the tree are used. Each connected part of A
    may have a constant factor of its own, which is chosen to make the part's geometric mean 1.
    """
    from scipy.sparse import csgraph  # It is slow to load, and a symmetric A never needs it.

    A, N = sparse.csr_array(A), A.shape[0]
    weights = sparse.diags_array(1 / diagonal_roots(A.diagonal()))
    unit = weights @ A @ weights
    # The tree takes the strongest couplings aᵢⱼaⱼᵢ / |aᵢᵢaⱼⱼ|, whose ratios suffer least from rounding.
    lengths = sparse.csr_array(sparse.triu(unit * unit.T, 1))
    lengths.data = np.where(lengths.data > ROUNDING**2, 1 / np.maximum(lengths.data, ROUNDING**2), 0)
    lengths.eliminate_zeros()
    if not lengths.nnz:
        return None
    lengths.indices, lengths.indptr = sparse.safely_cast_index_arrays(lengths)
    tree = csgraph.minimum_spanning_tree(lengths)
    parts = csgraph.connected_components(tree, directed=False)[1]
    roots = np.unique(parts, return_index=True)[1]
    _, parents, _ = csgraph.dijkstra(
        tree, False, roots, return_predecessors=True, unweighted=True, min_only=True
    )
    children = np.flatnonzero(parents >= 0)
    logs = np.zeros(N)
    logs[children] = np.log(A[parents[children], children] / A[children, parents[children]])
    parents[roots] = roots
    while (parents != parents[parents]).any():  # Each pass doubles the summed length of the way to the root.
        logs, parents = logs + logs[parents], parents[parents]
    logs -= (np.bincount(parts, logs) / np.bincount(parts))[parts]
    return np.exp(logs) if np.ptp(logs) <= np.log(_WIDEST_RATIO) else None


def with_scaled_rows(matrix: Matrix, scales: Floats) -> Matrix:
    """Return diag(scales)·matrix, in CSR form if the matrix is sparse."""
    if not sparse.issparse(matrix):
        return scales[:, None] * matrix
    scaled = sparse.csr_array(matrix, copy=True)
    scaled.data *= np.repeat(scales, np.diff(scaled.indptr))
    return scaled
