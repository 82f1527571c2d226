"""Turns a caller's arrays into clean ones, or says what is wrong with them."""

from typing import Any

import numpy as np
from scipy import sparse

from lyapbench.arrays import Floats, Matrix
from lyapbench.errors import InputError


def real_array(given: Any, name: str) -> Matrix:
    """Finite doubles, as a dense array or in canonical CSR form. It may share memory with `given`."""
    try:
        array = given if sparse.issparse(given) else np.asarray(given)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers ({error}).") from error
    if array.dtype.kind == "c":
        raise InputError(
            f"{name} is complex. Only real equations are solved; pass {name}.real if that is all."
        )
    if array.dtype.kind not in "fiub":
        raise InputError(f"{name} must be a dense or sparse array of numbers, not {type(given).__name__}.")
    array = array.astype(np.float64, copy=False)
    if sparse.issparse(array):
        array = sparse.csr_array(array)
        if not array.has_canonical_format:
            array = array.copy()
            array.sum_duplicates()
    if not np.isfinite(array.data if sparse.issparse(array) else array).all():
        raise InputError(f"{name} has entries that are NaN or Inf. Check how it was assembled.")
    return array


def columns_of(given: Any, name: str, rows: int | None) -> Floats:
    """A right-hand side as a dense array with `rows` rows. A single row counts as a column."""
    array = real_array(given, name)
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


def require_positive_diagonal(smallest: float, largest: float, name: str) -> None:
    """The cheap part of definiteness; the Lanczos process finds the rest."""
    if smallest > 0:
        return
    if name == "E":
        remedy = "Check E's entries."
        if smallest == 0:
            remedy = "An unknown without mass must be held, with nothing off the diagonal in its row of A."
        raise InputError(f"E is not positive definite: it has {smallest:.3g} on its diagonal. {remedy}")
    if largest < 0:
        raise negative_definite(name)
    cause = "indefinite" if smallest < 0 else "singular or indefinite"
    raise InputError(
        f"{name} is {cause}: it has {smallest:.3g} on its diagonal. It must be positive definite."
    )


def negative_definite(name: str) -> InputError:
    return InputError(
        f"{name} looks negative definite (the control convention), but must be positive: pass -{name}."
    )
