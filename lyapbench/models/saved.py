"""A reduced or compact model as a .mat or .npz file. The manual lists the keys, which keep their meaning."""

import re
import struct
import sys
from collections.abc import Callable, Mapping, Sequence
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

FORMAT_VERSION = 1
MODEL_SUFFIXES = (".mat", ".npz")
LISTS_OF_TEXT = ("inputs", "outputs", "notes", "films")
_INT8, _INT32, _UINT32, _MATRIX, _UTF16 = 1, 5, 6, 14, 17  # These are a MAT file's codes for types of data.
_CELL, _CHAR = 1, 4  # These are its codes for classes of arrays.
# These characters are not one unit of UTF-16, and readers disagree on how to count them.
_NOT_ONE_UNIT = re.compile("[^\0-\ud7ff\ue000-\uffff]")


def write_reduced_model(path: Path, contents: Mapping[str, Any]) -> None:
    """Save `contents` by their keys, or leave `path` as it was. None is left out, as it needs a pickle."""
    check_destination(path, MODEL_SUFFIXES)
    saved = {key: value for key, value in contents.items() if value is not None}
    saved["format_version"] = FORMAT_VERSION
    texts: dict[str, Any] = {
        key: np.array(saved.pop(key), dtype=str) for key in LISTS_OF_TEXT if key in saved
    }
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


def mat_text(text: str) -> str:
    """Return the text as a MAT file holds it."""
    return _NOT_ONE_UNIT.sub("\ufffd", text)


def _write_mat(stream: BinaryIO, saved: dict[str, Any], texts: Mapping[str, Sequence[str]]) -> None:
    """Write a MAT v5 file. Counts become doubles, since arithmetic with MATLAB's integers rounds."""
    from scipy.io import savemat

    variables = {key: float(value) if isinstance(value, int) else value for key, value in saved.items()}
    if "basis" in saved and (basis := saved["basis"]).nbytes > MAT5_LARGEST_BYTES:
        del variables["basis"]
        width = max(MAT5_LARGEST_BYTES // basis[:, 0].nbytes, 1)
        for number, start in enumerate(range(0, basis.shape[1], width), 1):
            variables[f"basis_{number}"] = basis[:, start : start + width]
    savemat(stream, variables, oned_as="column")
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
