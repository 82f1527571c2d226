"""A reduced or compact model as a .mat or .npz file. The manual lists the keys, which keep their meaning."""

import hashlib
import re
import struct
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lyapbench.io.destination import check_destination, destination_writer
from lyapbench.io.formats.matlab5 import is_matlab5, matlab5_contents
from lyapbench.io.formats.sources import file_source
from lyapbench.io.formats.stored import Variable
from lyapbench.io.model.contents import source_variables
from lyapbench.io.solution import MAT5_LARGEST_BYTES

MODEL_SUFFIXES = (".mat", ".npz")
LISTS_OF_TEXT = ("inputs", "outputs", "notes", "films")
_INT8, _INT32, _UINT32, _MATRIX, _UTF16 = 1, 5, 6, 14, 17  # These are a MAT file's codes for types of data.
_CELL, _CHAR = 1, 4  # These are its codes for classes of arrays.
# These characters are not one unit of UTF-16, and readers disagree on how to count them.
_NOT_ONE_UNIT = re.compile("[^\0-\ud7ff\ue000-\uffff]")


def write_model(path: Path, contents: Mapping[str, Any]) -> None:
    """Save `contents` by their keys, or leave `path` as it was. None is left out, as it needs a pickle."""
    check_destination(path, MODEL_SUFFIXES)
    saved = {key: value for key, value in contents.items() if value is not None}
    texts: dict[str, Any] = {
        key: np.array(saved.pop(key), dtype=str) for key in LISTS_OF_TEXT if key in saved
    }
    if path.suffix.lower() == ".mat" and "basis" in saved and saved["basis"].nbytes > MAT5_LARGEST_BYTES:
        basis = saved.pop("basis")
        width = max(MAT5_LARGEST_BYTES // basis[:, 0].nbytes, 1)
        for number, start in enumerate(range(0, basis.shape[1], width), 1):
            saved[f"basis_{number}"] = basis[:, start : start + width]
    saved["checksum"] = f"{_checksum(saved, saved)} {' '.join(saved)}"
    with destination_writer(path) as stream:
        if path.suffix.lower() == ".npz":
            np.savez(stream, **saved, **texts)
        else:
            _write_mat(stream, saved, texts)


def read_saved(path: Path) -> dict[str, Callable[[], Any]]:
    """Return, for each key of a .npz or MAT v5 file, a function that loads its array.

    Other files have no keys.
    """

    def values(variable: Variable) -> Any:
        return variable.load().values

    source = file_source(path)
    head = source.head(128)
    is_archive = head.startswith(b"PK")
    variables = (
        matlab5_contents(source) if is_matlab5(head) else source_variables(source) if is_archive else []
    )
    return {variable.name: partial(values, variable) for variable in variables}


def require_intact(saved: Mapping[str, Any]) -> None:
    """Raise ValueError or KeyError unless the arrays are those that their `checksum` was taken of."""
    expected, *keys = texts_of(saved["checksum"])[0].split()
    if _checksum(saved, keys) != expected:
        raise ValueError("its checksum does not match its contents")


def texts_of(array: Any) -> list[str]:
    """Return the strings of a NumPy array, or of a MAT file's cell array or character array."""
    return ["".join(map(str, np.ravel(cell))) for cell in np.ravel(array)]


def _checksum(saved: Mapping[str, Any], keys: Iterable[str]) -> str:
    """Return the SHA-256 of these keys' values, whatever axes and types a file has given them."""
    digest = hashlib.sha256()
    for key in keys:
        values = np.asarray(saved[key])
        is_text = values.dtype.kind in "UO"
        digest.update(key.encode())
        digest.update(
            repr(texts_of(values)).encode() if is_text else np.ravel(values).astype("<f8", copy=False).data
        )
    return digest.hexdigest()


def mat_text(text: str) -> str:
    """Return the text as a MAT file holds it."""
    return _NOT_ONE_UNIT.sub("\ufffd", text)


def _write_mat(stream: BinaryIO, saved: dict[str, Any], texts: Mapping[str, Sequence[str]]) -> None:
    """Write a MAT v5 file. Counts become doubles, since arithmetic with MATLAB's integers rounds."""
    from scipy.io import savemat

    variables = {key: float(value) if isinstance(value, int) else value for key, value in saved.items()}
    # A compressed variable has a checksum of its own, which MATLAB and SciPy verify.
    savemat(stream, variables, oned_as="column", do_compression=True)
    # `ss` takes names as cell arrays. SciPy would write their text as UTF-8, which Octave cuts short.
    for name, lines in texts.items():
        stream.write(_array(name, _CELL, (len(lines), 1), b"".join(map(_text, lines))))


def _text(text: str) -> bytes:
    units = mat_text(text).encode(f"utf-16-{sys.byteorder[0]}e")
    return _array("", _CHAR, (1, len(text)), _element(_UTF16, units))


def _array(name: str, kind: int, shape: tuple[int, int], data: bytes) -> bytes:
    header = (
        (_UINT32, struct.pack("=II", kind, 0)),
        (_INT32, struct.pack("=ii", *shape)),
        (_INT8, name.encode()),
    )
    return _element(_MATRIX, b"".join(_element(*part) for part in header) + data)


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)
