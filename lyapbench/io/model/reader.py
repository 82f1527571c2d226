"""Reading the matrices A, E and B of an equation from the user's files. docs/files.md lists the formats."""

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from lyapbench.arrays import Floats, Matrix
from lyapbench.equation.held import is_negative
from lyapbench.errors import InputError
from lyapbench.io.checksums import file_checksum
from lyapbench.io.formats.triangles import completed
from lyapbench.io.model.conversion import as_mass_matrix, as_matrix, as_right_hand_side
from lyapbench.io.model.naming import bare_name
from lyapbench.io.model.precision import notes_on_singularity, without_storage_asymmetry
from lyapbench.io.model.roles import select
from lyapbench.io.model.spare_mass import notes_on_spare_masses
from lyapbench.io.model.table_layouts import loads_in, mass_in, system_in


@dataclass(frozen=True)
class Model:
    """A and E are CSR or dense, as they were stored, and keep their sign. B is dense and N×p."""

    A: Matrix
    E: Matrix | None
    B: Floats
    name: str
    checksum: str
    notes: list[str] = field(default_factory=list)
    files: tuple[Path, ...] = ()  # the input, which no output may replace


def read_model(
    path: Path | None,
    *,
    A: str | None = None,
    E: str | None = None,
    B: str | None = None,
    mirror: bool = False,
) -> Model:
    """Read a model from `path`. A, E and B, each a file or `file:variable`, replace what it holds.

    With `mirror`, A and E are stored as one triangle. Shapes are checked; symmetry, held unknowns and
    definiteness are left to the equation.
    """
    if path is None and not (A and B):
        raise InputError(
            "no equation is given. Name a file or folder that holds A and B, or give --A and --B."
        )
    chosen = select(path, A=A, E=E, B=B)
    stored_A, numbering = system_in(chosen.A)
    stored_E = mass_in(chosen.E, numbering) if chosen.E else None
    stored_B = loads_in(chosen.B, numbering)
    notes = [*chosen.notes, *stored_A.notes, *(stored_E.notes if stored_E else ()), *stored_B.notes]

    right_hand_side = as_right_hand_side(stored_B, numbering.N, notes)
    system = as_matrix(stored_A, "A")
    system = completed(system, "A", notes) if mirror else system
    notes += notes_on_singularity(system, stored_A)
    system = without_storage_asymmetry(system, stored_A, "A", notes)
    mass = None
    if stored_E and (mass := as_mass_matrix(stored_E, numbering.N)) is not None:
        mass = without_storage_asymmetry(
            completed(mass, "E", notes) if mirror else mass, stored_E, "E", notes
        )
    notes += notes_on_spare_masses(chosen.spares, system, right_hand_side, numbering)

    if path and chosen.files == (path,) and not (A or E or B or mirror):
        checksum = file_checksum(path)
    else:
        checksum = _content_checksum([system, mass, right_hand_side])
    name = bare_name(chosen.origin.absolute().name) or "model"
    return Model(system, mass, right_hand_side, name, checksum, notes, chosen.files)


def positive_form(model: Model) -> tuple[Model, bool]:
    """The model with -A if A's diagonal is negative, as in control theory, and whether it was."""
    if is_negative(model.A):
        return replace(model, A=-model.A), True
    return model, False


def _content_checksum(matrices: list[Matrix | None]) -> str:
    """Of the matrices themselves, where no single file determines them."""
    digest = hashlib.sha256()
    for matrix in matrices:
        digest.update(repr(getattr(matrix, "shape", None)).encode())
        if matrix is not None:
            for part in (matrix.indptr, matrix.indices, matrix.data) if sp.issparse(matrix) else (matrix,):
                digest.update(np.ascontiguousarray(part).data)
    return f"sha256:{digest.hexdigest()}"
