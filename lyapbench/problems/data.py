"""The data files of the problem families: where they are kept, getting them, and reading them."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from lyapbench.errors import DownloadError, InputError
from lyapbench.io.checksums import has_checksum
from lyapbench.io.download import OnProgress, download
from lyapbench.io.formats.stored import Stored
from lyapbench.io.model.conversion import as_dense, as_matrix
from lyapbench.io.model.locations import locate
from lyapbench.io.model.naming import bare_name, listing
from lyapbench.io.model.reader import Model, read_model
from lyapbench.machine.code_cache import user_cache_folder
from lyapbench.problems.catalog import DataFile


def data_folder(data_dir: Path | None) -> Path:
    """Return the folder of the downloaded matrices. Without a home folder it is in the working directory."""
    if chosen := data_dir or os.environ.get("LYAPBENCH_DATA"):
        return Path(os.path.expanduser(chosen))
    return cache / "data" if (cache := user_cache_folder()) else Path("lyapbench-data").absolute()


def is_on_disk(file: DataFile, data_dir: Path | None) -> bool:
    """Say whether a file of that name is there. `obtain` checks its content."""
    return os.path.isfile(data_folder(data_dir) / file.name)


def obtain(file: DataFile, data_dir: Path | None, on_progress: OnProgress | None = None) -> Path:
    """Return the path of `file` with the right checksum, downloaded if need be."""
    folder = data_folder(data_dir)
    if folder.is_file():
        raise InputError(f"the data folder {folder} is a file. Give --data-dir or LYAPBENCH_DATA a folder.")
    path = folder / file.name
    if has_checksum(path, file.checksum):
        return path
    try:
        download(file.url, path, file.checksum, on_progress)
    except DownloadError as error:
        if path.is_file():
            raise DownloadError(
                f"{path} has the wrong checksum: it is damaged, or another file of that name.\n{error}"
            ) from error
        raise
    return path


def load_model(file: DataFile, path: Path) -> Model:
    """Read the catalogue's `file` from `path`, and check that its model has the listed size."""
    model = _fenics_rail(file, path) if file.name.startswith("fenics_rail_") else read_model(path)
    if model.A.shape[0] != file.N:
        raise InputError(f"{path} has N = {model.A.shape[0]}, not {file.N}. Delete it and fetch it again.")
    return replace(model, checksum=file.checksum)


def lumped(model: Model, load: Sequence[tuple[int, float]]) -> Model:
    """Return the model with E's row sums as its masses, and with `load` in the place of B.

    `load` gives rows, which are counted from 1, and their values.
    """
    assert model.E is not None
    b = np.zeros((len(model.B), 1))
    for row, value in load:
        b[row - 1] = value
    return replace(model, E=sparse.diags_array(model.E @ np.ones(len(b)), format="csr"), B=b)


def _fenics_rail(file: DataFile, path: Path) -> Model:
    """Read an archive of finite-element matrices, of which E = M and A = −(S + M_GAMMA)."""
    variables = locate(str(path)).variables

    def part(name: str) -> Stored:
        wanted = f"ODE_{file.N}_{name}.mtx"
        for variable in variables:
            if variable.name.rpartition("/")[2] == wanted:
                return variable.load()
        raise InputError(f"{path} has no {wanted}. It holds: {listing(variables)}.")

    mass, stiffness, boundary = (as_matrix(part(name), name) for name in ("M", "S", "M_GAMMA"))
    B = as_dense(part("B"), "B")
    B = B if len(B) == mass.shape[0] else np.ascontiguousarray(B.T)
    return Model(-(stiffness + boundary), mass, B, bare_name(file.name), file.checksum, files=(path,))
