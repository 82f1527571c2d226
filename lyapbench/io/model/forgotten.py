"""Refusing to go without an E, C or D that seems to be there, or to take capacities for outputs.

Either would give another model.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from lyapbench.arrays import Matrix
from lyapbench.equation.held import isolated_rows
from lyapbench.errors import InputError
from lyapbench.io.formats.triangles import is_symmetric, lists_a_pair_twice
from lyapbench.io.model.columns import option
from lyapbench.io.model.conversion import as_mass_matrix
from lyapbench.io.model.locations import locate, neighbours, siblings
from lyapbench.io.model.naming import bare_name, file_role, model_groups, role
from lyapbench.io.model.numbering import Numbering
from lyapbench.io.model.roles import Choice, Roles
from lyapbench.io.model.square_tables import mass_in

_MASS_NAME = re.compile(r"mass|capac|kapaz|damp|dmp|(?<![a-z])(?:cap|cth|[mec](?:mat|matrix|\d*))(?![a-z])")
_MASS_SUFFIXES = (".mas", ".sph")
_PORT_NAMES = {
    "C": re.compile(r"C(?:_?\w{1,3})?|(?i:sensors?|outputs?)"),
    "D": re.compile(r"D(?:_?\w{1,3})?"),
}
_ASYMMETRY = 1e-3  # This is far more than any rounding leaves.
_MOST_NAMES = 6
_SMALL_FILE_BYTES = 1 << 20


def as_possible_mass(choice: Choice, of_A: Numbering) -> Matrix | None:
    """Return the array as E if it could be one: symmetric, with a mostly positive diagonal, and not I."""
    N, shape = of_A.N, choice.variable.shape
    # A list of entries has three or five columns, and any length.
    if shape is not None and shape not in ((N,), (N, 1), (1, N), (N, N)) and shape[1:] not in ((3,), (5,)):
        return None
    try:
        found = as_mass_matrix(mass_in(choice.whole, replace(of_A, first=of_A.base or 0)), N)
    except InputError:
        return None
    if found is None or not ((mass := sp.csr_array(found)) - sp.eye_array(N)).count_nonzero():
        return None
    diagonal = mass.diagonal()
    is_square = choice.whole.values.shape == (N, N)
    if diagonal.min() < -1e-12 * diagonal.max() or np.count_nonzero(diagonal) < (1 if is_square else N / 2):
        return None
    coupled = ~isolated_rows(mass, diagonal)
    inner = mass[coupled][:, coupled]
    return mass if not lists_a_pair_twice(inner) or is_symmetric(inner, _ASYMMETRY) else None


def require_no_forgotten_mass(roles: Roles, A: Matrix, of_A: Numbering) -> None:
    """Refuse to take the identity for E if an unused array, or a file beside A, could be it."""
    names = []
    for choice in (*_unused_arrays(roles), *_files_named_like_a_mass(roles)):
        mass = as_possible_mass(choice, of_A)
        if mass is None or np.allclose(mass.diagonal(), np.abs(A.diagonal()), rtol=1e-5, atol=0):
            continue  # The second is A itself, in another format.
        is_output = choice.letter == "C" and roles.is_state_space and choice.whole.values.shape != A.shape
        names += [] if is_output else [_typed(choice, roles)]
    if names := list(dict.fromkeys(names))[:_MOST_NAMES]:
        raise InputError(
            f"no E is given, but {' or '.join(names)} could be the mass matrix or the capacities. If so, "
            f"give {' or '.join(option('E', name) for name in names)}. If E is the identity, give --E none."
        )


def require_no_forgotten_port(
    roles: Roles, letter: str, of_A: Numbering, shape_of_D: tuple[int, int]
) -> None:
    """Refuse to go without C or D if one of that name and size lies unused in A's file, or in its set."""
    system = roles.chosen["A"]
    in_set = [file for file in siblings(system.file) if file_role(file.name)[0] == letter]
    files = _as_choices(in_set, roles) if roles.is_state_space else ()
    for choice in (*_unused_arrays(roles), *files):
        # A stored D that was not chosen belongs to another B or C.
        if choice.file not in in_set and not (
            _PORT_NAMES[letter].fullmatch(choice.letter) and choice.letter != "D"
        ):
            continue
        with suppress(InputError):
            values = choice.whole.values
            fits = values.shape == shape_of_D if letter == "D" else of_A.N in values.shape
            is_mass = letter == "C" and choice.letter != "C" and as_possible_mass(choice, of_A) is not None
            if fits and not is_mass and values.dtype.kind in "iuf" and abs(values).sum():
                break
    else:
        return
    name, meaning = _typed(choice, roles), "hold the outputs" if letter == "C" else "be the feedthrough"
    raise InputError(
        f"no {letter} is given, but {name} could {meaning}. If so, give {option(letter, name)}. "
        f"Otherwise, give --{letter} none."
    )


def _typed(choice: Choice, roles: Roles) -> str:
    """Return the shortest way to name the array in an option."""
    is_in_main = roles.main and choice.place.path == roles.main.path and not choice.place.folder
    return choice.variable.name if is_in_main else choice.name


def _unused_arrays(roles: Roles) -> Iterator[Choice]:
    """Yield the other variables in the files of the model, except those of a struct with an A of its own."""
    system = roles.chosen["A"]
    own = role(system.variable)[1]
    for place in {each.path: each for each in (roles.main, system.place) if each}.values():
        models = model_groups(place.everything, own) - {own}
        for variable in place.everything:
            choice = Choice(replace(place, picks=""), variable)
            is_loose_file = place.folder and choice.file != system.file
            if (
                variable.name
                and not is_loose_file
                and role(variable)[1] not in models
                and not roles.uses(choice)
            ):
                yield choice


def _files_named_like_a_mass(roles: Roles) -> Iterator[Choice]:
    """Yield the files beside A that have its stem or a mass's name, unless they belong to another A."""
    system = roles.chosen["A"].file
    files = neighbours(system, _MASS_SUFFIXES)
    models = {
        file_role(file.name)[1]
        for file in files
        if file_role(file.name)[0] in {"A", file_role(system.name)[0] or "A"}
    }
    models -= {file_role(system.name)[1]}
    named = [
        file
        for file in files
        if file_role(file.name)[1] not in models
        and (
            file.stem == system.stem
            or file.suffix in _MASS_SUFFIXES
            or _MASS_NAME.search(bare_name(file.name).lower())
        )
    ]
    return _as_choices(named, roles)


def _as_choices(files: list[Path], roles: Roles) -> Iterator[Choice]:
    """Yield the unused files that hold one matrix. One with several, or far larger than A's, is a result."""
    used = {choice.file.resolve() for choice in roles.used}
    largest = 100 * roles.chosen["A"].file.stat().st_size + _SMALL_FILE_BYTES
    for file in files:
        if file.is_file() and file.resolve() not in used and file.stat().st_size <= largest:
            with suppress(InputError):
                place = locate(str(file))
                matrices = [each for each in place.variables if not each.name] or place.variables
                if len(matrices) == 1:
                    yield Choice(place, matrices[0])


def has_outputs(roles: Roles, of_A: Numbering) -> bool:
    """Say whether a C that no option names holds outputs. One that may hold capacities is refused."""
    choice, N = roles.chosen["C"], of_A.N
    shape = choice.whole.values.shape
    if 0 in shape:
        return False
    is_sensor = roles.is_state_space and N in shape and shape != (N, N)
    if N > 1 and not is_sensor and as_possible_mass(choice, of_A) is not None:
        name = choice.name if choice.place.folder else choice.variable.name
        raise InputError(
            f"{choice.name} may hold capacities or damping, and no outputs. If it is E, give --E {name}. If "
            f"it does hold the outputs, give --C {name}. To leave it out, give --C none."
        )
    return True
