"""Turns a caller's arrays into clean ones, or says what is wrong with them."""

from typing import Any

import numpy as np
from scipy import sparse

from lyapbench import defaults
from lyapbench.arrays import Floats, Matrix
from lyapbench.errors import InputError
from lyapbench.machine.memory import require_memory

# Any solve holds about this many copies of its ports, and on a mesh a factor of at least this rank for each.
_COPIES_OF_PORTS, _LEAST_RANK_PER_PORT = 4, 6


def real_array(given: Any, name: str) -> Matrix:
    """Return `given` as finite doubles, dense or in canonical CSR form. The result may share its memory."""
    try:
        array = _as_numpy_or_scipy(given, name)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library refuses in its own way.
        raise InputError(
            f"{name} cannot be read as an array of numbers ({error}). Pass a NumPy or SciPy array."
        ) from error
    if array.dtype.kind == "c":
        raise InputError(
            f"{name} is complex. Only real equations are solved; pass {name}.real if that is all."
        )
    if array.dtype.kind not in "fiub":
        found = f"of the type {array.dtype}" if array.ndim else type(given).__name__
        raise InputError(f"{name} must be a dense or sparse array of numbers, not {found}.")
    array = array.astype(np.float64, copy=False)
    if sparse.issparse(array):
        array = sparse.csr_array(array)
        if not array.has_canonical_format:
            array = array.copy()
            array.sum_duplicates()
    if not np.isfinite(array.data if sparse.issparse(array) else array).all():
        raise InputError(f"{name} has entries that are missing, NaN or Inf. Check how it was assembled.")
    return array


def _as_numpy_or_scipy(given: Any, name: str) -> Matrix:
    if sparse.issparse(given):
        return _with_sound_indices(given)
    if hasattr(given, "asformat"):  # This is pydata's sparse, which refuses to become dense unasked.
        return given.asformat("coo").to_scipy_sparse() if given.ndim == 2 else given.todense()
    # A list may hold masked arrays.
    array = np.ma.asarray(given) if isinstance(given, np.ma.MaskedArray | list | tuple) else np.asarray(given)
    if np.ma.is_masked(array):
        raise InputError(
            f"{name} has masked entries. If they stand for zeros, pass numpy.ma.filled({name}, 0)."
        )
    array = np.asarray(array)
    if array.dtype != object:
        return array
    if array.ndim == 0:  # NumPy wraps what it does not know, also when it saves it
        return _with_sound_indices(array.item()) if sparse.issparse(array.item()) else array
    # pandas' nullable columns come as objects.
    for kind in set(map(type, array.flat)):
        if not hasattr(kind, "__float__") and kind is not complex:
            found = "missing" if kind.__name__ in ("NAType", "NoneType") else f"of the type {kind.__name__}"
            raise InputError(f"{name} has entries that are {found}. Each must be a number.")
    values = array.astype(complex)
    return values if values.imag.any() else values.real.copy()


def _with_sound_indices(matrix: Matrix) -> Matrix:
    """SciPy's loops need signed indices within the shape, and its constructors alone see to that."""
    if matrix.format not in ("csr", "csc", "bsr", "coo"):
        return matrix
    values = matrix.data.astype(complex if matrix.dtype.kind == "c" else float, copy=False)
    if matrix.format == "coo":
        return sparse.coo_array((values, matrix.coords), shape=matrix.shape)
    rebuilt = getattr(sparse, f"{matrix.format}_array")((values, matrix.indices, matrix.indptr), matrix.shape)
    rebuilt.check_format()
    return rebuilt


def columns_of(given: Any, name: str, rows: int | None) -> Floats:
    """Return a right-hand side as a dense array with `rows` rows. A single row counts as a column."""
    array = real_array(given, name)
    if array.ndim == 2 and array.shape[0] == (rows or array.shape[0]) > 1:
        require_room_for_ports(
            array.shape[0],
            array.shape[1],
            name,
            "Give fewer columns, and add up the solutions for each part.",
        )
    array = array.toarray() if sparse.issparse(array) else array
    shape = array.shape
    if array.ndim == 1 or (array.ndim == 2 and len(array) == 1 and rows != 1):
        array = array.reshape(-1, 1)
    if array.ndim != 2:
        raise InputError(f"{name} has shape {shape}. It must be a vector or a matrix.")
    if rows is not None and len(array) != rows:
        hint = f" Pass {name}.T." if array.shape[1] == rows else " They must agree."
        raise InputError(f"{name} has shape {shape}, but the matrix has {rows} rows.{hint}")
    return array


def require_room_for_ports(rows: int, ports: int, name: str, remedy: str) -> None:
    """Refuse a B or C with more `ports` than the limit, or than memory allows, before it is made dense."""
    if ports > defaults.MOST_PORTS:
        raise InputError(
            f"{name} has {ports:,} ports, and at most {defaults.MOST_PORTS:,} are taken. {remedy}"
        )
    if ports > 1:
        vectors = _COPIES_OF_PORTS * ports + min(_LEAST_RANK_PER_PORT * ports, rows)
        require_memory(8.0 * rows * vectors, f"working on the {ports:,} ports of {name}", remedy)


def negative_definite(name: str) -> InputError:
    """Return the error for a matrix of this `name` that was given with the wrong sign."""
    return InputError(
        f"{name} looks negative definite (the control convention), but must be positive: pass -{name}."
    )
