"""Checking a caller's A, E and B, and bringing them into the symmetric form that the solvers need.

Of definiteness, only the cheap part is checked, which is a positive diagonal. The solvers find the rest.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lyapbench.arrays import EPSILON, Floats, Indices, Matrix
from lyapbench.equation.held import find_held, free_part, note_on, require_unloaded
from lyapbench.equation.input_arrays import columns_of, negative_definite, real_array
from lyapbench.equation.symmetry import (
    NotSymmetric,
    first_row,
    require_both_triangles,
    rounding_level,
    row_scales,
    symmetrised,
    with_scaled_rows,
)
from lyapbench.errors import InputError
from lyapbench.machine.ranks import ALONE, Ranks
from lyapbench.operators.entries import is_diagonal
from lyapbench.operators.factorisation.superlu import LUMPING

_CONDENSE = """\
Holding them would change the model, so remove them by static condensation. With A and E as SciPy CSR arrays:
    m = E.diagonal() > 0
    T = scipy.sparse.linalg.spsolve(A[~m][:, ~m].T, A[m][:, ~m].T).T
    A, E, B = A[m][:, m] - T @ A[~m][:, m], E[m][:, m], B[m] - T @ B[~m]
That gives Z for the unknowns m. The others have the rows -T.T @ Z, unless B loads some of them: they then
follow the input at once, and have no finite Gramian. `reduce` and `compact` take such an E as it is."""

_CANCELLED = 512 * EPSILON  # A row sum that should be zero is left with up to this fraction of its terms.
_FAR_BELOW_MOST = 1e-9


class CheckedInput(NamedTuple):
    """The matrices of the equation that is solved. An A or E that was given as a function stays one.

    If unknowns were held, `free` lists those of this rank that are left. If the rows of A, E and B were
    multiplied to make A symmetric, `scales` has the factors.
    """

    A: Any
    E: Any
    B: Floats
    free: Indices | None
    notes: list[str]
    scales: Floats | None = None


def checked(
    A: Any, E: Any, B: Any, ranks: Ranks, name: str = "A", is_model: bool = False, joined: Any = None
) -> CheckedInput:
    """Return the symmetric equation of the free unknowns. Clean matrices are not copied. Collective.

    `name` is what messages call A. Only the A of a Lyapunov equation may have its rows scaled. With
    `is_model`, rows of zeros are allowed in A or in E, and the notes say nothing of X or Z. `joined` is
    passed to `find_held`.
    """
    rounding = {name: rounding_level(A), "E": rounding_level(E)}
    with np.errstate(all="ignore"):  # Any scale is allowed, and an overflow only fails a comparison.
        A, E, B = _as_arrays(A, E, B, name, ranks)
        notes: list[str] = []
        matrices = {name: A, "E": E}
        stored = [letter for letter, matrix in matrices.items() if _is_stored(matrix)]
        if len(stored) == 2:
            matrices["E"] = E = _without_rounded_masses(A, E, ranks) if is_model else E
            _require_no_constraint(A, E, ranks)
        held = find_held(A, E if _is_stored(E) else None, B, name, ranks, joined) if _is_stored(A) else None
        if held:
            for letter in stored:  # The first row of a triangle looks like a replaced one.
                require_both_triangles(matrices[letter], letter, ranks)
            matrices = {letter: free_part(matrix, ~held.rows, ranks) for letter, matrix in matrices.items()}
        scales = None
        for letter in stored:
            try:
                matrices[letter] = symmetrised(
                    matrices[letter], letter, rounding[letter], ranks, is_free_part=bool(held)
                )
            except NotSymmetric:
                may_scale = letter == "A" and ranks.count == 1
                if not (
                    may_scale
                    and (scaled := _symmetric_by_scaling(matrices["A"], matrices["E"], rounding["A"]))
                ):
                    raise
                matrices["A"], matrices["E"], scales = scaled
        if held:
            require_unloaded(held, B, ranks)
        for letter in stored:
            _require_positive_diagonal(matrices[letter], letter, ranks, allows_zero_rows=is_model)
        if is_model and len(stored) == 2:
            _require_no_empty_unknown(matrices[name], matrices["E"], name, ranks)
    free = np.flatnonzero(~held.rows) if held else None
    if held:
        B = B[free]
        notes.append(note_on(held, ranks, is_model))
    if scales is not None:
        B = with_scaled_rows(B, scales)
        notes.append(
            "A is symmetric after scaling its rows, as a network that was divided by its capacities is. The "
            f"factors span a ratio of {scales.max() / scales.min():.3g}, and E and B are scaled alike. "
            "Results are in your own variables."
        )
    return CheckedInput(matrices[name], matrices["E"], B, free, notes, scales)


def _symmetric_by_scaling(A: Matrix, E: Any, rounding: float) -> tuple[Matrix, Matrix, Floats] | None:
    """Return SA, SE and the diagonal of S, if E is diagonal and a diagonal S makes SA symmetric."""
    if (E is not None and (callable(E) or not is_diagonal(E, 0))) or (scales := row_scales(A)) is None:
        return None
    try:
        A = symmetrised(with_scaled_rows(A, scales), "A", rounding, ALONE)
    except InputError:  # The caller reports the asymmetry of the matrix that the user knows.
        return None
    return A, with_scaled_rows(sparse.eye_array(len(scales)) if E is None else E, scales), scales


def _require_no_constraint(A: Matrix, E: Matrix, ranks: Ranks) -> None:
    """Refuse a row that couples other unknowns, but has zero on the diagonals of A and E. Collective."""
    first = first_row(A, ranks)
    rows = np.flatnonzero((A.diagonal(first) == 0) & (E.diagonal(first) == 0))
    rows = np.concatenate(ranks.gather(first + 1 + rows[np.unique(A[rows].nonzero()[0])]))
    if len(rows):
        others = f" So are {len(rows) - 1:,} more." * (len(rows) > 1)
        raise InputError(
            f"A is indefinite: row {rows[0]} (counted from 1) is a source or a constraint, such as a voltage "
            f"source in modified nodal form, since A and E have zero on its diagonal.{others} If it sets "
            "unknown k to an input, remove the rows and columns of both unknowns. With A's diagonal "
            "positive, that input's column of B is then -A[:, k], and its column of D is C[:, k]."
        )


def row_count(A: Any) -> int | None:
    """Return the number of rows of A, or None if A does not tell, as a function does not."""
    if isinstance(A, list | tuple):
        return len(A)
    shape = getattr(A, "shape", ())
    return shape[0] if shape and len(shape) == 2 else None


def _is_stored(matrix: Any) -> bool:
    return matrix is not None and not callable(matrix)


def _as_arrays(A: Any, E: Any, B: Any, name: str, ranks: Ranks) -> tuple[Any, Any, Floats]:
    """Return A, E and B as finite doubles whose shapes agree."""
    with ranks.together():
        B = columns_of(B, "B", row_count(A))
    counts = ranks.gather(len(B))
    shape, first = (len(B), sum(counts)), sum(counts[: ranks.rank])
    with ranks.together():
        if not callable(A):
            A = _with_shape(real_array(A, name), name, shape, ranks)
            A = A if ranks.count == 1 else sparse.csr_array(A)
        if _is_stored(E):
            E = real_array(E, "E")
            if E.shape != shape and E.shape in ((len(B),), (len(B), 1), (1, len(B))):
                diagonal = np.ravel(E.toarray() if sparse.issparse(E) else E)
                E = sparse.diags_array(diagonal, offsets=first, shape=shape) if len(B) else np.empty(shape)
            E = sparse.csr_array(_with_shape(E, "E", shape, ranks))
    return A, E, B


def _with_shape(matrix: Matrix, name: str, shape: tuple[int, int], ranks: Ranks) -> Matrix:
    if matrix.shape == shape and shape[1]:
        return matrix
    if ranks.count > 1:
        raise InputError(
            f"a rank's block of {name} has shape {matrix.shape}. It must have shape {shape}: "
            "the rank's rows of B, and all columns."
        )
    if name == "E" and (matrix.ndim == 1 or matrix.shape == matrix.shape[::-1]) and shape[1]:
        raise InputError(f"E has shape {matrix.shape}, but A has {shape[0]} rows. They must agree.")
    raise InputError(f"{name} has shape {matrix.shape}. It must be a square matrix with at least one row.")


def _without_rounded_masses(A: Matrix, E: Matrix, ranks: Ranks) -> Matrix:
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


def _require_positive_diagonal(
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


def _require_no_empty_unknown(A: Matrix, E: Matrix, name: str, ranks: Ranks) -> None:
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
