"""Files that hold every matrix transposed, as HDF5 does if Julia, Fortran or MATLAB's h5write wrote it.

The shapes of B and C show that they are transposed, but those of A, E and a square D do not. The
three vectors of a compressed square matrix leave its order open in the same way.
"""

from lyapbench.arrays import Matrix
from lyapbench.equation.held import isolated_rows
from lyapbench.errors import InputError
from lyapbench.io.formats.triangles import is_symmetric, lists_a_pair_twice
from lyapbench.io.model.roles import Roles

_ROUNDING = 1e-6  # An asymmetry of this size is rounding in single precision, whichever way it is read.


def upright(matrix: Matrix, letter: str, roles: Roles, N: int) -> Matrix:
    """Return A, E or D, transposed if B and C show that its HDF5 file is column-major.

    If they leave that open, a matrix that differs from its transpose is refused.
    """
    stored = roles.chosen[letter].whole
    if (
        matrix.ndim != 2
        or matrix.shape != stored.values.shape
        or not (stored.may_be_column_major or letter == "D")
    ):
        return matrix
    is_square = matrix.shape[0] == matrix.shape[1]
    turned = _transposed_ports(roles, N, only_hdf5=stored.may_be_column_major)
    if (not turned[0] if turned else letter == "D") or (is_square and is_symmetric(matrix, _ROUNDING)):
        return matrix
    # Boundary conditions replace rows, not columns. One triangle is refused later, with its own remedy.
    if letter != "D" and (_held_rows(matrix) > _held_rows(matrix.T) or not lists_a_pair_twice(matrix)):
        return matrix
    if not turned:
        raise InputError(
            f"{letter} ({stored.label}) is not symmetric and may be transposed, since its file does not say "
            "whether it goes by rows or by columns. Save the model as .mat or Matrix Market. In HDF5, it is "
            "enough to save B beside it as a matrix with a column for each input."
        )
    if stored.may_be_column_major and all(turned):
        return matrix.T.copy()
    if is_square and (stored.may_be_column_major or all(turned)):
        raise InputError(
            f"{letter} ({stored.label}) may be transposed, since B is stored with a row for each input. Save "
            f"B with a column for each input, and {letter} as it stands in the model's equations."
        )
    return matrix


def _transposed_ports(roles: Roles, N: int, *, only_hdf5: bool) -> list[bool]:
    """Tell for B and then for C whether it is stored transposed. One whose shape does not tell is skipped."""
    turned = []
    for letter, axis in (("B", 1), ("C", 0)):
        stored = roles.chosen[letter].whole if letter in roles.chosen else None
        if stored and (stored.may_be_column_major or not only_hdf5):
            shape = stored.values.shape
            if len(shape) == 2 and shape.count(N) == 1:
                turned.append(shape[axis] == N)
    return turned if only_hdf5 or len(turned) == 2 else []


def _held_rows(matrix: Matrix) -> int:
    return int(isolated_rows(matrix, matrix.diagonal()).sum())
