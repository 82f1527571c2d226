"""Saving a factor Z, with its status and residual, as .npz, .mat or .mtx."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import BinaryIO

import h5py
import numpy as np
import scipy.io

from lyapbench.arrays import Floats
from lyapbench.errors import InputError
from lyapbench.io.atomic import atomic_writer, ensure_writable_folder

# MATLAB reads no variable of 2 GiB or more from a v5 file. The margin is for the variable's own header.
MAT5_LARGEST_BYTES = 2**31 - 1024
_MAT73_HEADER = (
    b"MATLAB 7.3 MAT-file, written by lyapbench. HDF5 schema 1.00 .".ljust(116) + bytes(9) + b"\2IM"
)


def check_destination(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Raise InputError unless `write_solution` can write `path` without replacing one of `inputs`."""
    if os.path.exists(path) and not os.path.isfile(path):
        kind = "a folder" if os.path.isdir(path) else "not a regular file"
        raise InputError(f"the output {path} is {kind}. Give -o the name of a file, such as Z.npz.")
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"cannot tell the format of the output {path}. End its name in .npz, .mat or .mtx.")
    ensure_writable_folder(_target(path).parent, "-o")
    try:
        path.stat()
    except FileNotFoundError:
        return
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror}). Give -o another name.") from error
    if any(path.samefile(file) for file in inputs):
        raise InputError(
            f"the output {path} is also an input, and would be overwritten. Give -o another name."
        )
    if not os.access(path, os.W_OK):
        raise InputError(f"the output {path} exists and is read-only. Give -o another name.")


def write_solution(path: Path, Z: Floats, *, status: str, residual: float) -> None:
    """Write the whole file or leave `path` as it was."""
    check_destination(path)
    with atomic_writer(_target(path)) as stream:
        _WRITERS[path.suffix.lower()](stream, Z, status, float(residual))


def _target(path: Path) -> Path:
    """A symbolic link is written through, not replaced."""
    return Path(os.path.realpath(path)) if os.path.islink(path) else path


def _write_npz(stream: BinaryIO, Z: Floats, status: str, residual: float) -> None:
    np.savez(stream, Z=Z, status=status, residual=residual)


def _write_mat(stream: BinaryIO, Z: Floats, status: str, residual: float) -> None:
    if Z.nbytes <= MAT5_LARGEST_BYTES:
        scipy.io.savemat(stream, {"Z": Z, "status": status, "residual": residual})
        return
    with h5py.File(stream, "w", userblock_size=512) as file:
        factor = file.create_dataset("Z", Z.shape[::-1], np.float64)
        for column in range(Z.shape[1]):  # no second copy of a factor this large
            factor[column] = Z[:, column]
        file["residual"] = [[residual]]
        file["status"] = np.array([[ord(character)] for character in status], np.uint16)
        file["status"].attrs["MATLAB_int_decode"] = np.int32(2)
        for name, kind in {"Z": "double", "residual": "double", "status": "char"}.items():
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    stream.seek(0)
    stream.write(_MAT73_HEADER)


def _write_mtx(stream: BinaryIO, Z: Floats, status: str, residual: float) -> None:
    header = f"%%MatrixMarket matrix array real general\n% status: {status}\n% residual: {residual!r}\n"
    stream.write(f"{header}{Z.shape[0]} {Z.shape[1]}\n".encode())
    for column in Z.T:
        stream.write("".join(f"{value!r}\n" for value in column.tolist()).encode())


_WRITERS: dict[str, Callable[[BinaryIO, Floats, str, float], None]] = {
    ".npz": _write_npz,
    ".mat": _write_mat,
    ".mtx": _write_mtx,
}
