"""A sparse matrix that a file holds as three vectors: coordinates, or compressed rows or columns."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from lyapbench.errors import InputError
from lyapbench.io.formats.headings import is_values, plain, triplet_order
from lyapbench.io.formats.stored import Stored, Variable

_SHAPE = re.compile(r"shape|size|[mnN]")


def with_parts_joined(variables: list[Variable], label: str) -> list[Variable]:
    """Replace the three vectors of each sparse matrix, and its shape if there is one, by one variable.

    The vectors belong together if they fill a file or a struct, or share a prefix as K_data and K_indices do.
    """
    for separator in "._":
        groups: dict[str, dict[str, Variable]] = {}
        for variable in variables:
            if not variable.is_file:
                name, _, part = variable.name.rpartition(separator)
                groups.setdefault(name, {})[part] = variable
        for name, parts in groups.items():
            if found := _matrix_in(parts):
                used, join = found
                used += [variable for part, variable in parts.items() if _SHAPE.fullmatch(part)]
                joined = Variable(name, partial(join, f"{label}:{name}" if name else label))
                variables = [*(each for each in variables if each not in used), joined]
    return variables


def _matrix_in(parts: dict[str, Variable]) -> tuple[list[Variable], Callable[[str], Stored]] | None:
    """Return the three vectors of a sparse matrix among `parts`, and the function that joins them."""
    names = [name for name in parts if not _SHAPE.fullmatch(name)]
    if (order := triplet_order(names)) and is_values(names[order[2]]):
        used = [parts[names[place]] for place in order]
        return list(used), partial(_join_triplets, used)
    named = {"data" if is_values(name) else plain(name): variable for name, variable in parts.items()}
    if {"nzval", "rowval", "colptr", "m", "n"} <= set(named):
        return [named["nzval"], named["rowval"], named["colptr"]], partial(_join_julia, named)
    if {"data", "indices", "indptr"} <= set(named):
        return [named["data"], named["indices"], named["indptr"]], partial(_join_compressed, named)
    return None


def _vector(part: Variable) -> np.ndarray:
    return np.ravel(part.load().values)


def _join_triplets(parts: list[Variable], label: str) -> Stored:
    vectors = [_vector(part) for part in parts]
    if len({len(vector) for vector in vectors}) > 1 or any(each.dtype.kind not in "iuf" for each in vectors):
        raise InputError(f"{label} must hold rows, columns and values as real vectors of one length.")
    return Stored(np.column_stack(vectors), label, names=("row", "col", "value"))


def _join_compressed(parts: dict[str, Variable], label: str) -> Stored:
    """Build a CSR matrix, or CSC if only the columns fit the pointers. The first pointer is 0 or 1."""
    indices, starts = (_vector(parts[name]).astype(np.int64) for name in ("indices", "indptr"))
    arrays, count = (_vector(parts["data"]), indices - starts[0], starts - starts[0]), len(starts) - 1
    shape = tuple(map(int, _vector(parts["shape"]))) if "shape" in parts else None
    if shape and shape[0] != count:
        return Stored(sp.csc_array(arrays, shape=shape), label)
    matrix = sp.csr_array(arrays, shape=shape)
    return Stored(matrix, label, may_be_column_major=matrix.shape[0] == matrix.shape[1])


def _join_julia(parts: dict[str, Variable], label: str) -> Stored:
    """Build a SparseMatrixCSC, which counts from 1."""
    rows, starts = (_vector(parts[name]).astype(np.int64) - 1 for name in ("rowval", "colptr"))
    shape = tuple(int(_vector(parts[name])[0]) for name in "mn")
    return Stored(sp.csc_array((_vector(parts["nzval"]), rows, starts), shape=shape), label)
