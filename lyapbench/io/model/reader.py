"""Reading the matrices of a model from the user's files. docs/files.md lists the formats."""

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from lyapbench.arrays import Floats, Matrix
from lyapbench.equation.held import is_negative
from lyapbench.errors import InputError
from lyapbench.io.checksums import file_checksum
from lyapbench.io.formats.stored import Stored
from lyapbench.io.formats.triangles import completed
from lyapbench.io.model.conversion import as_mass_matrix, as_matrix
from lyapbench.io.model.naming import bare_name
from lyapbench.io.model.outputs import feedthrough_in, outputs_in
from lyapbench.io.model.ports import ports_in
from lyapbench.io.model.precision import notes_on_singularity, without_storage_asymmetry
from lyapbench.io.model.roles import assign_roles
from lyapbench.io.model.spare_mass import notes_on_spare_masses
from lyapbench.io.model.square_tables import mass_in, system_in
from lyapbench.io.model.suspects import warnings_on


@dataclass(frozen=True)
class Model:
    """A and E are CSR or dense, as they were stored, and keep their sign. B is N×m and C p×N, both dense."""

    A: Matrix
    E: Matrix | None
    B: Floats
    name: str
    checksum: str
    notes: list[str] = field(default_factory=list)
    files: tuple[Path, ...] = ()  # the input, which no output may replace
    C: Floats | None = None
    D: Floats | None = None
    inputs: tuple[str, ...] = ()  # a heading for each column of B, or else one like `column 2`
    outputs: tuple[str, ...] = ()
    sources: dict[str, str] = field(default_factory=dict)  # where each matrix came from, by its letter
    warnings: dict[tuple[str, str], str] = field(default_factory=dict)  # by the letter and the port's name


def read_model(
    path: Path | None,
    *,
    A: str | None = None,
    E: str | None = None,
    B: str | None = None,
    C: str | None = None,
    D: str | None = None,
    mirror: bool = False,
    with_outputs: bool = False,
    folder: Path = Path(),
) -> Model:
    """Read a model from `path`. A to E, each a file from `folder` or a part of one, replace what it holds.

    C and D are read only `with_outputs`. With `mirror`, A and E are stored as one triangle. Shapes are
    checked; symmetry, held unknowns and definiteness are left to the equation.
    """
    if path is None and not (A and B):
        raise InputError(
            "no equation is given. Name a file or folder that holds A and B, or give --A and --B."
        )
    options = {"A": A, "E": E, "B": B} | ({"C": C, "D": D} if with_outputs else {})
    roles = assign_roles(path, options, folder)
    chosen, notes = roles.chosen, roles.notes
    stored_A, of_A = system_in(chosen["A"].stored)
    stored_E = mass_in(chosen["E"].stored, of_A) if "E" in chosen else None
    inputs = ports_in(chosen["B"].stored, "B", of_A)
    notes += [*stored_A.notes, *(stored_E.notes if stored_E else ()), *inputs.notes]

    system = as_matrix(stored_A, "A")
    system = completed(system, "A", notes) if mirror else system
    notes += notes_on_singularity(system, stored_A)
    system = without_storage_asymmetry(system, stored_A, "A", notes)
    mass = None
    if stored_E and (mass := as_mass_matrix(stored_E, of_A.N)) is not None:
        mass = without_storage_asymmetry(
            completed(mass, "E", notes) if mirror else mass, stored_E, "E", notes
        )
    if not (E or stored_E):
        notes += notes_on_spare_masses(roles, system, inputs.values, of_A)

    outputs = outputs_in(roles, system, of_A, is_asked_for=bool(C)) if "C" in chosen else None
    notes += outputs.notes if outputs else ()
    feedthrough = (
        feedthrough_in(roles, inputs, outputs, of_A, is_asked_for=bool(D)) if "D" in chosen else None
    )
    matrices = {"A": system, "E": mass, "B": inputs.values}
    matrices |= {"C": outputs.values.T} if outputs else {}
    matrices |= {"D": feedthrough} if feedthrough is not None else {}
    is_one_file = path and roles.files == (path,) and not (any(options.values()) or mirror)
    return Model(
        **matrices,
        name=bare_name(roles.origin.absolute().name) or "model",
        checksum=file_checksum(roles.origin) if is_one_file else _content_checksum([*matrices.values()]),
        notes=notes,
        files=roles.files,
        inputs=_titles(inputs),
        outputs=_titles(outputs) if outputs else (),
        sources={letter: chosen[letter].name for letter, matrix in matrices.items() if matrix is not None},
        warnings=warnings_on(inputs, "B", system) | (warnings_on(outputs, "C", system) if outputs else {}),
    )


def positive_form(model: Model) -> tuple[Model, bool]:
    """The model with -A if A's diagonal is negative, as in control theory, and whether it was."""
    if is_negative(model.A):
        return replace(model, A=-model.A), True
    return model, False


def _titles(ports: Stored) -> tuple[str, ...]:
    return tuple(map(ports.title, range(ports.values.shape[1])))


def _content_checksum(matrices: list[Matrix | None]) -> str:
    """Of the matrices themselves, where no single file determines them."""
    digest = hashlib.sha256()
    for matrix in matrices:
        digest.update(repr(getattr(matrix, "shape", None)).encode())
        if matrix is not None:
            for part in (matrix.indptr, matrix.indices, matrix.data) if sp.issparse(matrix) else (matrix,):
                digest.update(np.ascontiguousarray(part).data)
    return f"sha256:{digest.hexdigest()}"
