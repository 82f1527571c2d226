"""A caller's A, E and B, checked."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lyapbench.arrays import Floats, Indices, Matrix
from lyapbench.equation.diagonals import require_positive_diagonal
from lyapbench.equation.held import find_held, free_part, note_on, require_unloaded
from lyapbench.equation.input_arrays import columns_of, real_array
from lyapbench.equation.symmetry import require_both_triangles, rounding_level, symmetrised
from lyapbench.errors import InputError
from lyapbench.machine.ranks import Ranks


class CheckedInput(NamedTuple):
    """A function stays a function. `free` lists this rank's unknowns that are left, if any were held."""

    A: Any
    E: Any
    B: Floats
    free: Indices | None
    notes: list[str]


def checked(A: Any, E: Any, B: Any, ranks: Ranks, name: str = "A") -> CheckedInput:
    """The symmetric equation of the free unknowns. Clean matrices are not copied. Collective."""
    rounding = {name: rounding_level(A), "E": rounding_level(E)}
    with np.errstate(all="ignore"):  # any scale is allowed, and an overflow only fails a comparison
        A, E, B = _as_arrays(A, E, B, name, ranks)
        notes: list[str] = []
        matrices = {name: A, "E": E}
        stored = [letter for letter, matrix in matrices.items() if _is_stored(matrix)]
        held = find_held(A, E if _is_stored(E) else None, B, name, ranks, notes) if _is_stored(A) else None
        if held:
            for letter in stored:  # the first row of a triangle looks like a replaced one
                require_both_triangles(matrices[letter], letter, ranks)
            matrices = {letter: free_part(matrix, ~held.rows, ranks) for letter, matrix in matrices.items()}
        for letter in stored:
            matrices[letter] = symmetrised(
                matrices[letter], letter, rounding[letter], ranks, is_free_part=bool(held)
            )
        if held:
            require_unloaded(held, B, ranks)
        for letter in stored:
            require_positive_diagonal(matrices[letter], letter, ranks)
    if not held:
        return CheckedInput(matrices[name], matrices["E"], B, None, notes)
    free = np.flatnonzero(~held.rows)
    return CheckedInput(matrices[name], matrices["E"], B[free], free, [*notes, note_on(held, ranks)])


def row_count(A: Any) -> int | None:
    if isinstance(A, list | tuple):
        return len(A)
    shape = getattr(A, "shape", ())
    return shape[0] if shape and len(shape) == 2 else None


def _is_stored(matrix: Any) -> bool:
    return matrix is not None and not callable(matrix)


def _as_arrays(A: Any, E: Any, B: Any, name: str, ranks: Ranks) -> tuple[Any, Any, Floats]:
    """Finite doubles whose shapes agree."""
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
