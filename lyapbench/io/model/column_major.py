"""Files that hold every matrix transposed, as HDF5 does if Julia, Fortran or MATLAB's h5write wrote it.

The shapes of B and C show that they are transposed, but those of A, E and a square D do not.
"""

from lyapbench.arrays import Matrix
from lyapbench.equation.held import isolated_rows
from lyapbench.errors import InputError
from lyapbench.io.formats.triangles import is_symmetric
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
    if not (turned and turned[0]) or (is_square and is_symmetric(matrix, _ROUNDING)):
        return matrix
    if letter != "D" and _held_rows(matrix) > _held_rows(matrix.T):
        return matrix  # Boundary conditions replace rows, not columns, so this matrix is upright.
    if stored.may_be_column_major and all(turned):
        roles.notes.append(f"{stored.label} is transposed like the rest of its file, which is column-major.")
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
