"""Saving a reduced model as .mat or .npz. docs/reduce.md lists the keys, which keep their meaning."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lyapbench.io.destination import check_destination, destination_writer
from lyapbench.io.solution import MAT5_LARGEST_BYTES

FORMAT_VERSION = 1
MODEL_SUFFIXES = (".mat", ".npz")
_LISTS_OF_TEXT = ("inputs", "outputs", "notes")


def write_reduced_model(path: Path, contents: Mapping[str, Any]) -> None:
    """Write the whole file or leave `path` as it was. None is left out, since it would need a pickle."""
    check_destination(path, MODEL_SUFFIXES)
    saved = {key: value for key, value in contents.items() if value is not None}
    saved["format_version"] = FORMAT_VERSION
    with destination_writer(path) as stream:
        if path.suffix.lower() == ".npz":
            np.savez(stream, **saved | {key: np.array(saved[key], dtype=str) for key in _LISTS_OF_TEXT})
        else:
            from scipy.io import savemat

            savemat(stream, _for_matlab(saved), oned_as="column")


def _for_matlab(saved: dict[str, Any]) -> dict[str, Any]:
    """Cell arrays, which `ss` takes as names, and doubles, since MATLAB's integers round what they meet."""
    variables = {key: float(value) if isinstance(value, int) else value for key, value in saved.items()}
    variables |= {key: np.array(saved[key], dtype=object).reshape(-1, 1) for key in _LISTS_OF_TEXT}
    if "basis" in saved and (basis := saved["basis"]).nbytes > MAT5_LARGEST_BYTES:
        del variables["basis"]
        width = max(MAT5_LARGEST_BYTES // basis[:, 0].nbytes, 1)
        for number, start in enumerate(range(0, basis.shape[1], width), 1):
            variables[f"basis_{number}"] = basis[:, start : start + width]
    return variables
