"""Saving a factor Z, with its status, residual and estimated error, as .npz, .mat or .mtx."""

import math
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.io.destination import check_destination, destination_writer

FACTOR_SUFFIXES = (".npz", ".mat", ".mtx")
# MATLAB reads no variable of 2 GiB or more from a v5 file. The margin is for the variable's own header.
MAT5_LARGEST_BYTES = 2**31 - 1024
_MAT73_HEADER = (
    b"MATLAB 7.3 MAT-file, written by lyapbench. HDF5 schema 1.00 .".ljust(116) + bytes(9) + b"\2IM"
)


def write_solution(
    path: Path, Z: Floats, *, status: str, residual: float, relative_error: float | None = None
) -> None:
    """Save the factor Z and its figures in the format of the suffix, or leave `path` as it was.

    A `relative_error` of None is saved as NaN, since None would need a pickle.
    """
    check_destination(path, FACTOR_SUFFIXES)
    error = math.nan if relative_error is None else float(relative_error)
    figures: dict[str, Any] = {"residual": float(residual), "relative_error": error}
    with destination_writer(path) as stream:
        if path.suffix.lower() == ".npz":
            np.savez(stream, Z=Z, status=status, **figures)
        else:
            (_write_mat if path.suffix.lower() == ".mat" else _write_mtx)(stream, Z, status, figures)


def _write_mat(stream: BinaryIO, Z: Floats, status: str, figures: dict[str, Any]) -> None:
    if Z.nbytes <= MAT5_LARGEST_BYTES:
        from scipy.io import savemat

        savemat(stream, {"Z": Z, "status": status, **figures})
        return
    import h5py

    with h5py.File(stream, "w", userblock_size=512) as file:
        factor = file.create_dataset("Z", Z.shape[::-1], np.float64)
        for column in range(Z.shape[1]):  # Going by columns avoids a second copy of a factor this large.
            factor[column] = Z[:, column]
        for name, figure in figures.items():
            file[name] = [[figure]]
        file["status"] = np.array([[ord(character)] for character in status], np.uint16)
        file["status"].attrs["MATLAB_int_decode"] = np.int32(2)
        for name in file:
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if name == "status" else "double")
    stream.seek(0)
    stream.write(_MAT73_HEADER)


def _write_mtx(stream: BinaryIO, Z: Floats, status: str, figures: dict[str, Any]) -> None:
    comments = "".join(f"% {name}: {value}\n" for name, value in {"status": status, **figures}.items())
    stream.write(f"%%MatrixMarket matrix array real general\n{comments}{Z.shape[0]} {Z.shape[1]}\n".encode())
    for column in Z.T:
        stream.write("".join(f"{value!r}\n" for value in column.tolist()).encode())
