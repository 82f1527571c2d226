"""Reading the matrices of a model from the user's files. docs/files.md lists the formats."""

import hashlib
from collections.abc import Mapping, Sequence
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
from lyapbench.io.model.column_major import upright
from lyapbench.io.model.conversion import as_mass_matrix, as_matrix
from lyapbench.io.model.forgotten import has_outputs, require_no_forgotten_mass, require_no_forgotten_port
from lyapbench.io.model.naming import bare_name
from lyapbench.io.model.node_maps import with_nodes
from lyapbench.io.model.numbering import Numbering, counted
from lyapbench.io.model.ports import feedthrough_in, port_lines, ports_in
from lyapbench.io.model.precision import require_regular, without_storage_asymmetry
from lyapbench.io.model.roles import Roles, assign_roles
from lyapbench.io.model.square_tables import mass_in, system_in
from lyapbench.io.model.time_steps import notes_on_step_matrix, require_continuous_time


@dataclass(frozen=True)
class Model:
    """A model as it was read. A and E are CSR or dense, and keep their sign. B is N×m and C is p×N.

    `files` are the inputs, which no output may replace. `inputs` and `outputs` have a heading for each port,
    or a name like `column 2`. `sources` says by letter where each matrix came from. `films` has each film's
    matrix by its name.
    """

    A: Matrix
    E: Matrix | None
    B: Floats
    name: str
    checksum: str
    notes: list[str] = field(default_factory=list)
    files: tuple[Path, ...] = ()
    C: Floats | None = None
    D: Floats | None = None
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    sources: dict[str, str] = field(default_factory=dict)
    films: dict[str, Matrix] = field(default_factory=dict)


def read_model(
    path: Path | None,
    *,
    A: str | None = None,
    E: str | None = None,
    B: str | Sequence[str] | None = None,
    C: str | Sequence[str] | None = None,
    D: str | None = None,
    films: Mapping[str, str] | None = None,
    mirror: bool = False,
    nodes: str | None = None,
    count_from: int | None = None,
    with_outputs: bool = False,
    folder: Path = Path(),
) -> Model:
    """Read a model from `path`. A to E, each a file from `folder` or a part of one, replace what it holds.

    B and C may each be several, whose inputs or outputs are joined. C and D are read only `with_outputs`.
    `films` says by name where further matrices like E are. Unless it is None, the model is thermal. `mirror`
    says that A, E and the films are stored as one triangle. `nodes` names the map of A's rows, and
    `count_from` is the first row's number in lists. Shapes are checked here, while symmetry, held unknowns
    and definiteness are left to the equation.
    """
    if path is None and not (A and B):
        raise InputError(
            "no equation is given. Name a file or folder that holds A and B, or give --A and --B."
        )
    given = {"A": A, "E": E, "B": B} | ({"C": C, "D": D} if with_outputs else {})
    given |= {f"film {name}": [text] for name, text in (films or {}).items()}
    options = {
        letter: [texts] if texts and isinstance(texts, str) else list(texts or ())
        for letter, texts in given.items()
    }
    roles = assign_roles(path, options, folder)
    chosen, notes = roles.chosen, list[str]()
    stored_A, of_A = system_in(chosen["A"].stored)
    of_A = with_nodes(replace(of_A, first=count_from), nodes, roles, folder)
    N = of_A.N

    system = as_matrix(stored_A, "A")
    system = upright(completed(system) if mirror else system, "A", roles, N)
    as_saved, system = system, without_storage_asymmetry(system, stored_A, "A", notes)

    if "C" in chosen and not (C or has_outputs(roles, of_A)):
        del chosen["C"]
    lists = {
        letter: [port_lines(part.stored, letter, system, of_A) for part in roles.parts(letter)]
        for letter in "BC"
        if letter in chosen
    }
    of_A = counted(of_A, [lines for parts in lists.values() for lines in parts])
    mass = None
    if "E" in chosen:
        stored_E = mass_in(chosen["E"].stored, of_A)
        of_A = replace(of_A, first=stored_E.base) if of_A.first is None else of_A
        if (mass := as_mass_matrix(stored_E, N)) is not None:
            mass = upright(completed(mass) if mirror else mass, "E", roles, N)
            mass = without_storage_asymmetry(mass, stored_E, "E", notes)
            notes += notes_on_step_matrix(system, mass)
    require_continuous_time(chosen["A"], system, mass)
    surfaces = {name: _film(f"film {name}", roles, of_A, mirror) for name in films or ()}
    ports = {
        letter: _joined([ports_in(lines, letter, of_A) for lines in parts], letter, roles)
        for letter, parts in lists.items()
    }
    inputs, outputs = ports["B"], ports.get("C")
    # A small model has its own rule, which knows its tol and its times.
    if films is None and not with_outputs:
        require_regular(as_saved, inputs.values, stored_A)

    shape_of_D = ((outputs or inputs).values.shape[1], inputs.values.shape[1])
    if "D" in chosen and not D and chosen["D"].whole.values.shape == (N, N) != shape_of_D:
        del chosen["D"]  # With the size of A, it is a damping or a mass.
    feedthrough = feedthrough_in(roles, inputs, outputs, system, of_A) if "D" in chosen else None
    for letter in (letter for letter, texts in options.items() if not texts and letter not in chosen):
        if letter == "E":
            require_no_forgotten_mass(roles, system, of_A)
        elif letter == "C" or outputs:
            require_no_forgotten_port(roles, letter, of_A, shape_of_D)
    matrices = {"A": system, "E": mass, "B": inputs.values}
    matrices |= {"C": outputs.values.T} if outputs else {}
    matrices |= {"D": feedthrough} if feedthrough is not None else {}
    is_one_file = (
        path
        and roles.files == (path,)
        and not (any(options.values()) or mirror or nodes or count_from is not None)
    )
    everything = matrices | {f"film {name}": matrix for name, matrix in surfaces.items()}
    return Model(
        **matrices,
        films=surfaces,
        name=bare_name(roles.origin.absolute().name) or "model",
        checksum=file_checksum(roles.origin) if is_one_file else _content_checksum([*everything.values()]),
        notes=notes,
        files=roles.files,
        inputs=_titles(inputs),
        outputs=_titles(outputs) if outputs else (),
        sources={
            letter: " and ".join(dict.fromkeys(part.name for part in roles.parts(letter)))
            for letter in (*(name for name, matrix in everything.items() if matrix is not None), "nodes")
            if letter in chosen
        },
    )


def positive_form(model: Model) -> tuple[Model, bool]:
    """Negate A if its diagonal is negative, as in control theory. Return the model, and whether it was."""
    if is_negative(model.A):
        return replace(model, A=-model.A), True
    return model, False


def _film(label: str, roles: Roles, of_A: Numbering, mirror: bool) -> Matrix:
    """Read a film's matrix or its diagonal, in the order of A's rows."""
    matrix = as_matrix(mass_in(roles.chosen[label].stored, of_A), label)
    return completed(matrix) if mirror and matrix.shape == (of_A.N, of_A.N) else matrix


def _joined(parts: list[Stored], letter: str, roles: Roles) -> Stored:
    """Put the inputs or outputs of a repeated option side by side."""
    if len(parts) == 1:
        return parts[0]
    # Picks from one array keep their column numbers, so that a stored D can follow them.
    is_one_array = len({choice.identity for choice in roles.parts(letter)}) == 1
    return Stored(
        np.hstack([part.values for part in parts]),
        parts[0].label,
        names=tuple(name for names in _joined_titles(parts, letter, roles) for name in names),
        numbers=tuple(number for part in parts for number in part.column_numbers if is_one_array),
        picks=tuple(pick for part in parts for pick in part.picks if is_one_array),
    )


def _joined_titles(parts: list[Stored], letter: str, roles: Roles) -> list[tuple[str, ...]]:
    """Name the ports of each part. A title that would not tell the parts apart gets its variable's name."""
    titles = [_titles(part) for part in parts]
    everything = [title for each in titles for title in each]
    names = [bare_name(choice.variable.name or choice.file.name) for choice in roles.parts(letter)]
    return [
        (name,)
        if len(own) == 1 and not (part.names or part.picks) and names.count(name) == 1
        else tuple(
            title if part.names and everything.count(title) == 1 else f"{name} {title}" for title in own
        )
        for part, name, own in zip(parts, names, titles, strict=True)
    ]


def _titles(ports: Stored) -> tuple[str, ...]:
    return tuple(map(ports.title, range(ports.values.shape[1])))


def _content_checksum(matrices: list[Matrix | None]) -> str:
    """Return a checksum of the matrices themselves, for a model that no single file determines."""
    digest = hashlib.sha256()
    for matrix in matrices:
        digest.update(repr(getattr(matrix, "shape", None)).encode())
        if matrix is not None:
            for part in (matrix.indptr, matrix.indices, matrix.data) if sp.issparse(matrix) else (matrix,):
                digest.update(np.ascontiguousarray(part).data)
    return f"sha256:{digest.hexdigest()}"
