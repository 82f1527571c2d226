"""The cheap part of definiteness: a positive diagonal. The solvers find the rest."""

import numpy as np
from scipy import sparse

from lyapbench.arrays import EPSILON, Matrix
from lyapbench.equation.input_arrays import negative_definite
from lyapbench.equation.symmetry import first_row
from lyapbench.errors import InputError
from lyapbench.machine.ranks import Ranks
from lyapbench.operators.entries import is_diagonal
from lyapbench.operators.factorisation.cholesky import LUMPING

_CONDENSE = """\
Holding them would change the model, so remove them by static condensation. With A and E as SciPy CSR arrays:
    m = E.diagonal() > 0
    T = scipy.sparse.linalg.spsolve(A[~m][:, ~m].T, A[m][:, ~m].T).T
    A, E, B = A[m][:, m] - T @ A[~m][:, m], E[m][:, m], B[m] - T @ B[~m]
That gives Z for the unknowns m. The others have the rows -T.T @ Z, unless B loads some of them: they then
follow the input at once, and have no finite Gramian. `reduce` and `compact` take such an E as it is."""

_CANCELLED = 512 * EPSILON  # A row sum that should be zero is left with up to this fraction of its terms.
_FAR_BELOW_MOST = 1e-9


def without_rounded_masses(A: Matrix, E: Matrix, ranks: Ranks) -> Matrix:
    """Return a lumped E with zeros for the masses that are only rounding. Collective.

    Lumping quadratic elements by row sums leaves such masses at their corners. Each is negligible beside
    two of its neighbours and beside the median, which tells it from a node next to a huge capacity.
    """
    first = first_row(E, ranks)
    masses = E.diagonal(first)
    everywhere = np.abs(np.concatenate(ranks.gather(masses)))
    is_tiny = (everywhere > 0) & (everywhere < _FAR_BELOW_MOST * np.median(everywhere))
    if not (is_tiny.any() and all(ranks.gather(is_diagonal(E, first)))):
        return E
    rows = np.flatnonzero(is_tiny[first : first + len(masses)])
    places, neighbours = A[rows].nonzero()
    is_heavier = _CANCELLED * everywhere[neighbours] >= np.abs(masses[rows[places]])
    masses[rows[np.bincount(places, is_heavier, len(rows)) >= 2]] = 0
    return sparse.csr_array(sparse.diags_array(masses, offsets=first, shape=E.shape)) if len(masses) else E


def require_positive_diagonal(
    matrix: Matrix, name: str, ranks: Ranks, allows_zero_rows: bool = False
) -> None:
    """Refuse a matrix whose diagonal shows that it is not definite, or not semidefinite. Collective."""
    diagonal = matrix.diagonal(first_row(matrix, ranks))
    if allows_zero_rows and not ranks.total(abs(matrix[diagonal == 0]).sum()):
        if name == "E" and not ranks.total(diagonal.any()):
            raise InputError("E is zero, so the model has no capacity and no dynamics. Check E's entries.")
        diagonal = diagonal[diagonal != 0]
    ends = np.array(ranks.gather((diagonal.min(initial=np.inf), diagonal.max(initial=-np.inf))))
    smallest, largest = ends[:, 0].min(), ends[:, 1].max()
    if smallest > 0:
        return
    if name != "E":
        if largest < 0:
            raise negative_definite(name)
        cause = "indefinite" if smallest < 0 else "singular or indefinite"
        raise InputError(
            f"{name} is {cause}: it has {smallest:.3g} on its diagonal. It must be positive definite."
        )
    massless = matrix[matrix.diagonal(first_row(matrix, ranks)) == 0]
    count, entries = ranks.total(massless.shape[0]), ranks.total(massless.count_nonzero())
    if smallest == 0 < largest and not entries:
        raise InputError(
            f"E is not positive definite: it has unknowns without mass ({count:,.0f}), as a lumped mass has "
            f"for rotations. {_CONDENSE}"
        )
    raise InputError(
        f"E is not positive definite: it has {smallest:.3g} on its diagonal. Check E's entries. If they are "
        f"row sums of quadratic elements, lump the consistent mass by {LUMPING} instead."
    )


def require_no_empty_unknown(A: Matrix, E: Matrix, name: str, ranks: Ranks) -> None:
    """Refuse an unknown that has neither a conductance nor a capacity. Collective."""
    first = first_row(A, ranks)
    rows = np.concatenate(
        ranks.gather(first + np.flatnonzero((A.diagonal(first) == 0) & (E.diagonal(first) == 0)))
    )
    if len(rows):
        raise InputError(
            f"{name} + E is singular: row {rows[0] + 1} of the free unknowns is zero in both. Remove the "
            "unknowns that belong to no element."
        )
