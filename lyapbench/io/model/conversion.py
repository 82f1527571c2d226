"""Converting stored arrays to the float64 matrices of an equation, and checking their shapes."""

import numpy as np
import scipy.sparse as sp

from lyapbench.arrays import Floats, Matrix
from lyapbench.errors import InputError
from lyapbench.io.formats.foreign import WRAPPED_VECTOR
from lyapbench.io.formats.sources import TOO_LARGE, reading
from lyapbench.io.formats.stored import Stored, complex_values, require_dense_memory, shape_text
from lyapbench.machine.memory import require_memory


def system_size(stored: Stored) -> int:
    """Return N, the number of A's rows, or refuse an A whose shape is unusable. Nothing is allocated."""
    check_type(stored)
    shape = stored.values.shape
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise InputError(
            f"A ({stored.label}) is {shape_text(shape)}, but must be square and not empty, or list row, "
            f"column and value, counted from 0 or 1. {layout_advice(stored) or 'Choose another with --A.'}"
        )
    if sp.issparse(stored.values):
        entries = stored.values.nnz
        purpose = f"{stored.label}, which claims to be {shape_text(shape)},"
        require_memory(24 * (shape[0] + entries), purpose, TOO_LARGE)
        if entries < shape[0]:
            raise InputError(
                f"A ({stored.label}) is singular: it claims {shape[0]} rows, but has only {entries} entries. "
                "Check the size in the file's header, or choose another with --A."
            )
    return int(shape[0])


def as_matrix(stored: Stored, letter: str) -> Matrix:
    """Return finite doubles, in CSR form if they are stored sparse. Messages call the matrix `letter`."""
    check_type(stored)
    return _as_float64(stored.values, letter, stored.label)


def as_mass_matrix(stored: Stored, N: int) -> Matrix | None:
    """Return E as an N×N matrix. A vector is its diagonal. An empty E, MATLAB's identity, gives None."""
    check_type(stored)
    values = stored.values
    if 0 in values.shape:
        return None
    if N > 1 and values.shape in ((N,), (N, 1), (1, N)):
        values = sp.diags_array(as_dense(stored, "E").ravel())
    if values.shape != (N, N):
        raise InputError(
            f"E ({stored.label}) is {shape_text(values.shape)}, but A is {N}×{N}; the shapes must match. "
            + (layout_advice(stored, N) or "Choose another with --E, or give --E none for the identity.")
        )
    return _as_float64(values, "E", stored.label)


def as_dense(stored: Stored, letter: str) -> Floats:
    """Return a dense array of finite doubles. Messages call it `letter`."""
    values = stored.values
    require_dense_memory(stored.label, values.shape)
    return _as_float64(values.toarray() if sp.issparse(values) else values, letter, stored.label)


def layout_advice(stored: Stored, N: int = 0) -> str:
    """Say how to convert a table of the wrong shape, if its numbers show what it is, or else return ""."""
    if not (stored.is_table and stored.is_array):
        return ""
    values = stored.values
    whole = [line for line in range(len(values)) if len(values) == 3 and not (values[line] % 1).any()]
    if len(whole) >= 2 and values.shape[1] > 3:
        # Indices take many values, and none is negative.
        spans = sorted(whole, key=lambda line: (values[line].min() < 0, -len(np.unique(values[line]))))
        order = [*sorted(spans[:2]), 3 - sum(spans[:2])]
        return (
            "If its three lines are the values, rows and columns of a list of entries, as deal.II writes "
            f"them, turn it with `numpy.savetxt('entries.txt', numpy.loadtxt({stored.label!r})[{order}].T)`."
        )
    return WRAPPED_VECTOR if values.size == N and values.shape[1] > 1 else ""


def check_type(stored: Stored) -> None:
    """Refuse an array that does not hold real numbers, or whose sparse indices are out of range."""
    values = stored.values
    if values.dtype.kind == "c":
        raise complex_values(stored.label)
    if values.dtype.kind not in "biuf":
        raise InputError(f"{stored.label} holds no numbers (its type is {values.dtype}). Choose a matrix.")
    if sp.issparse(values) and hasattr(values, "check_format"):
        with reading(stored.label):  # Compiled code would follow a bad index out of its array.
            values.check_format(full_check=True)
            if (np.diff(values.indptr) < 0).any():
                raise ValueError("its index pointers decrease")


def _as_float64(values: Matrix, letter: str, label: str) -> Matrix:
    if sp.issparse(values):
        values = sp.csr_array(values.astype(np.float64, copy=False))
        values.sum_duplicates()
        if max(values.nnz, *values.shape) < 2**31:
            values.indices, values.indptr = sp.safely_cast_index_arrays(values)
    else:
        require_dense_memory(label, values.shape)
        values = np.ascontiguousarray(values, dtype=np.float64)
    if np.isfinite(values.data if sp.issparse(values) else values).all():
        return values
    entries = sp.coo_array(values)
    first = np.isfinite(entries.data).argmin()
    raise InputError(
        f"{letter} ({label}) holds {'NaN' if np.isnan(entries.data[first]) else 'Inf'} at row "
        f"{entries.row[first] + 1}, column {entries.col[first] + 1}. Every entry must be finite."
    )
