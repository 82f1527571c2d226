"""MAT v7.3 files, which are HDF5 with MATLAB's column-major arrays, and plain HDF5 files."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from lyapbench.arrays import Matrix
from lyapbench.io.formats.sources import Source, damaged
from lyapbench.io.formats.stored import Stored, Variable, complex_values, not_a_matrix, require_dense_memory

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_NUMERIC_CLASSES = ("double", "single", "int", "uint", "logical")


def is_hdf5(head: bytes) -> bool:
    """Say whether a file's first bytes are those of HDF5, with or without MATLAB's header before them."""
    return head.startswith((_SIGNATURE, b"MATLAB 7.3")) or head[512:520] == _SIGNATURE


def matlab73_variables(source: Source) -> list[Variable]:
    """List the arrays of an HDF5 file without loading them. The array group/x is called group.x."""
    import h5py  # It is slow to load.

    variables: list[Variable] = []
    sparse_groups: set[str] = set()

    def visit(path: str, node: Any) -> None:
        # Groups such as "#refs#" are MATLAB's own.
        if path.startswith("#") or path.rpartition("/")[0] in sparse_groups:
            return
        if "MATLAB_sparse" in node.attrs:
            sparse_groups.add(path)
        elif not isinstance(node, h5py.Dataset):
            return
        name = path.replace("/", ".")
        label = f"{source.label}:{name}"
        kind = node.attrs.get("MATLAB_class", "double")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if kind.startswith(_NUMERIC_CLASSES):
            shape = getattr(node, "shape", None)
            if shape and "MATLAB_class" in node.attrs:
                shape = shape[::-1]
            variables.append(Variable(name, partial(_load, source, path, label), shape=shape))
        else:
            variables.append(not_a_matrix(name, label, f"a {kind} array"))

    with source.open() as stream, h5py.File(stream, "r") as file:
        file.visititems(visit)
    return variables


def _load(source: Source, path: str, label: str) -> Stored:
    import h5py

    with source.open() as stream, h5py.File(stream, "r") as file:
        node = file[path]
        if "MATLAB_sparse" in node.attrs:
            return Stored(_sparse(node, label), label)
        if node.attrs.get("MATLAB_empty"):  # An empty array stores its shape as its data.
            return Stored(np.empty((0, 0)), label)
        values = _array(node, label)
        is_matlab = "MATLAB_class" in node.attrs
        return Stored(values.T if is_matlab else values, label, may_be_column_major=not is_matlab)


def _array(dataset: Any, label: str) -> np.ndarray:
    if dataset.dtype.names == ("real", "imag"):
        raise complex_values(label)
    require_dense_memory(label, dataset.shape)
    if dataset.size and not dataset.id.get_storage_size():
        raise damaged(label, f"it claims {dataset.size} entries, but none was written")
    return np.asarray(dataset[()])


def _sparse(group: Any, label: str) -> Matrix:
    starts = _array(group["jc"], label).ravel().astype(np.int64)
    shape = (int(np.ravel(group.attrs["MATLAB_sparse"])[0]), starts.size - 1)
    if "data" not in group and not starts.any():
        return sp.csc_array(shape)
    rows = _array(group["ir"], label).ravel().astype(np.int64)
    return sp.csc_array((_array(group["data"], label).ravel(), rows, starts), shape=shape)
