"""Loading a saved compact model, and saying what a file is if it is none."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.errors import InputError
from lyapbench.io.formats.sources import reading
from lyapbench.models.compact.build import time_range
from lyapbench.models.compact.model import FORMAT_VERSION, KIND, CompactModel
from lyapbench.models.compact.network import Boundaries
from lyapbench.models.films import film_ranges
from lyapbench.models.saved import LISTS_OF_TEXT, mat_text, read_saved, require_intact, texts_of

# A key that marks each kind of file which is easily taken for a compact model.
_OTHER_KINDS = {
    "hankel_singular_values": "a reduced model from `reduce`, whose A, B, C and D are ready for use",
    "Z": "the factor of a Lyapunov solution",
    "B": "a set of matrices, such as a full model",
}
_REMEDY = "Give a .npz or .mat file that `lyapbench compact` or CompactModel.save wrote."


def load_model(path: str | os.PathLike[str]) -> CompactModel:
    """Load the compact model that `lyapbench compact` or `CompactModel.save` wrote to a .npz or .mat file.

    Raises
    ------
    InputError
        If the file is missing, damaged, of a later format or anything else. The message says which.
    """
    path = Path(path)
    if not os.path.isfile(path):
        raise InputError(f"{path} {'is not a file' if os.path.exists(path) else 'does not exist'}. {_REMEDY}")
    with reading(str(path)):
        saved = read_saved(path)
        if "kind" not in saved or texts_of(saved["kind"]()) != [KIND]:
            other = next((f", but {kind}" for key, kind in _OTHER_KINDS.items() if key in saved), "")
            raise InputError(f"{path} is not a compact model{other}. {_REMEDY}")
        contents = {key: load() for key, load in saved.items()}
        try:
            if (version := _numbers(contents, "format_version").item()) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has the format version {version:g}, and this lyapbench reads only up to "
                    f"{FORMAT_VERSION}. Upgrade lyapbench."
                )
            model = _model(contents, has_boundaries=version != 1)
            if version != 1 or "checksum" in contents:  # The first files of format 1 had none.
                require_intact(contents)
            return model
        except KeyError as error:
            raise ValueError(f"it has no {error}") from error


def _model(saved: Mapping[str, Any], has_boundaries: bool) -> CompactModel:
    """Return the model of a file's arrays. Raises ValueError or KeyError if they do not fit together."""
    exact = json.loads(texts_of(saved["exact_texts"])[0])
    texts = {key: texts_of(saved[key]) for key in LISTS_OF_TEXT}
    # Names that the user has changed in the file win over their exact copies.
    texts |= {key: exact[key] for key in texts if list(map(mat_text, exact[key])) == texts[key]}
    order, count = int(_numbers(saved, "order").item()), len(texts["films"])
    K, E = (_numbers(saved, key, order, order) for key in "KE")
    matrices = _numbers(saved, "film_matrices", count, order, order)
    if not all(np.allclose(matrix, matrix.T, rtol=1e-9, atol=0) for matrix in (K, E, *matrices)):
        raise ValueError("its K, E or films are not symmetric")
    films = zip(texts["films"], matrices, _numbers(saved, "film_ranges", count, 2), strict=True)
    parts = [key for key in ("basis", *(f"basis_{n + 1}" for n in range(order))) if key in saved]
    basis = np.hstack([saved[key] for key in parts]) if parts else None
    shapes = {
        "uniform": (order,),
        "surfaces": (count, order),
        "areas": (count,),
        "totals": (len(texts["inputs"]),),
    }
    boundaries = (_numbers(saved, key, *shapes[key]) for key in Boundaries._fields)
    return CompactModel(
        K=K,
        E=E,
        B=_numbers(saved, "B", order, len(texts["inputs"])),
        C=_numbers(saved, "C", len(texts["outputs"]), order),
        order=order,
        films=film_ranges({name: (matrix, *ends) for name, matrix, ends in films}),
        fixed=exact.get("fixed", {}),
        boundaries=Boundaries(*boundaries) if has_boundaries else None,
        tol=_numbers(saved, "tol").item(),
        times=time_range(np.ravel(saved["times"])),
        checked_error=float(saved["checked_error"].item()),
        basis=None if basis is None else _numbers({"basis": basis}, "basis", len(basis), order),
        status=texts_of(saved["status"])[0],
        notes=texts["notes"],
        inputs=tuple(texts["inputs"]),
        outputs=tuple(texts["outputs"]),
        has_outputs=bool(_numbers(saved, "has_outputs").item()),
        check=np.reshape(saved["check"], (2, -1)).astype(float),
    )


def _numbers(saved: Mapping[str, Any], key: str, *shape: int) -> Floats:
    """Return the finite array of this key and shape. MATLAB adds and drops axes of length one."""
    values = np.asarray(saved[key], dtype=float, order="C")
    fits = values.squeeze().shape == tuple(n for n in shape if n != 1) or (not values.size and 0 in shape)
    if not (fits and np.isfinite(values).all()):
        raise ValueError(f"its {key} has the wrong shape or is not finite")
    return values.reshape(shape)
