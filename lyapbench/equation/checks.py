"""Checking a caller's A, E and B, and bringing them into the symmetric form that the solvers need."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lyapbench.arrays import Floats, Indices, Matrix
from lyapbench.equation.diagonals import (
    require_no_empty_unknown,
    require_positive_diagonal,
    without_rounded_masses,
)
from lyapbench.equation.held import find_held, free_part, note_on, require_unloaded
from lyapbench.equation.input_arrays import columns_of, real_array
from lyapbench.equation.row_scaling import row_scales, with_scaled_rows
from lyapbench.equation.symmetry import (
    NotSymmetric,
    first_row,
    require_both_triangles,
    rounding_level,
    symmetrised,
)
from lyapbench.errors import InputError
from lyapbench.machine.ranks import ALONE, Ranks
from lyapbench.operators.entries import is_diagonal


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
            matrices["E"] = E = without_rounded_masses(A, E, ranks) if is_model else E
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
            require_positive_diagonal(matrices[letter], letter, ranks, allows_zero_rows=is_model)
        if is_model and len(stored) == 2:
            require_no_empty_unknown(matrices[name], matrices["E"], name, ranks)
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
