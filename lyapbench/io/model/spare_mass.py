"""Leaving out E by mistake solves another equation without any error, so say what could have been E."""

import re
from collections.abc import Iterator
from contextlib import suppress
from difflib import SequenceMatcher
from itertools import islice
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from lyapbench.arrays import Floats, Matrix
from lyapbench.equation.held import isolated_rows
from lyapbench.errors import InputError
from lyapbench.io.formats.stored import Variable
from lyapbench.io.formats.triangles import lists_a_pair_twice
from lyapbench.io.model.conversion import as_mass_matrix
from lyapbench.io.model.locations import Location, locate, neighbours
from lyapbench.io.model.naming import MASS_NAMES, file_role, is_named_as_its_mass, role
from lyapbench.io.model.roles import Choice, Roles
from lyapbench.io.model.square_tables import mass_in
from lyapbench.io.model.triplets import Numbering

_MOST_NOTES = 5
_ASYMMETRY = 1e-3  # far more than any rounding
# The search of A's folder reads about as much as A took, or what takes a few hundredths of a second.
_MOST_FILES, _FREE_BYTES = 20, 1 << 20
_HINT = re.compile(r"mas|cap|lump|(?<![a-z.])[cdem](?![a-z])", re.IGNORECASE)


def notes_on_spare_masses(roles: Roles, A: Matrix, B: Floats, of_A: Numbering) -> list[str]:
    names = islice(_spare_masses(roles, A, B, of_A), _MOST_NOTES)
    return [f"E is the identity. If {name} is the mass matrix, give it with --E." for name in names]


def _spare_masses(roles: Roles, A: Matrix, B: Floats, of_A: Numbering) -> Iterator[str]:
    """The rest of the inputs, other models apart, and then the files beside A."""
    system, seen = roles.chosen["A"], {roles.chosen[letter].identity for letter in "AB"}
    own = role(system.variable)[1]
    places = [place for place in (system.place, roles.main, roles.chosen["B"].place) if place]
    for choice in (choice for place in places for choice in _spare_variables(place, own)):
        if choice.identity not in seen:
            seen.add(choice.identity)
            is_named = choice.letter in MASS_NAMES and role(choice.variable)[1] == own
            is_port = _is_port(choice.letter, system)
            if is_named or could_be_mass(choice.variable, A, B, of_A, as_vector=not is_port):
                yield choice.name
    opened = {file for file, _ in seen}
    files = [file for file in neighbours(system.file) if file.is_file() and file.resolve() not in opened]
    named = [file for file in files if is_named_as_its_mass(file.name, system.file.name)]
    yield from map(str, named)
    if not named:
        yield from islice(_masses_in(files, system, A, B, of_A), 1)


def _is_port(letter: str, system: Choice) -> bool:
    """Beside a conductance G or K, a C is the capacity."""
    return letter == "B" or (letter == "C" and "A" in (system.letter.upper(), file_role(system.file.name)[0]))


def _spare_variables(place: Location, own: str) -> list[Choice]:
    models = {role(each)[1] for each in place.everything if role(each)[0] in ("A", "a")} - {own}
    return [Choice(place, each) for each in place.everything if each.name and role(each)[1] not in models]


def _masses_in(files: list[Path], system: Choice, A: Matrix, B: Floats, of_A: Numbering) -> Iterator[str]:
    """The likeliest names are tried first. A vector is more likely a load, unless its name says mass."""

    def rank(file: Path) -> tuple[bool, float]:
        return not _HINT.search(file.name), -SequenceMatcher(None, file.stem, system.file.stem).ratio()

    budget = 2 * system.file.stat().st_size + _FREE_BYTES
    for file in sorted(files, key=rank)[:_MOST_FILES]:
        if file.stat().st_size > budget:
            continue
        budget -= file.stat().st_size
        with suppress(InputError):
            place = locate(str(file))
            is_other_model = any(role(variable)[0] in ("A", "a") for variable in place.variables)
            for variable in [] if is_other_model else place.variables:
                has_hint = _HINT.search(f"{file.name} {variable.name}") is not None
                as_vector = has_hint and not _is_port(file_role(file.name)[0], system)
                if could_be_mass(variable, A, B, of_A, as_vector=as_vector):
                    yield place.name_of(variable) if len(place.variables) > 1 else str(file)


def could_be_mass(variable: Variable, A: Matrix, B: Floats, of_A: Numbering, *, as_vector: bool) -> bool:
    N, shape = of_A.N, variable.shape
    if shape is not None and not (shape in ((N, N), (N,), (N, 1), (1, N)) or shape[1:] == (3,)):
        return False
    try:
        stored = mass_in(variable.load(), of_A)
        mass = as_mass_matrix(stored, N)
    except InputError:
        return False
    if mass is None:
        return False
    mass, diagonal = sp.csr_array(mass), mass.diagonal()
    coupled = ~isolated_rows(mass, diagonal)
    is_port = not as_vector or not diagonal.all() or (diagonal == B.T).all(axis=1).any()
    if stored.values.shape != (N, N) and is_port:  # a vector that is more likely a load or an output
        return False
    if not coupled.any() and (diagonal == 1).all():
        return False
    is_A = np.array_equal(np.abs(diagonal), np.abs(A.diagonal())) and abs(abs(mass) - abs(A)).max() == 0
    if diagonal.min() < 0 or not diagonal.any() or is_A:
        return False
    inner = mass[coupled][:, coupled]
    return _is_symmetric(inner) and not _is_stiffness(inner)


def _is_symmetric(matrix: Matrix) -> bool:
    """Or one triangle."""
    return not lists_a_pair_twice(matrix) or abs(matrix - matrix.T).max() <= _ASYMMETRY * abs(matrix).max()


def _is_stiffness(matrix: Matrix) -> bool:
    """It hardly resists a shift of the whole, so that its entries nearly cancel."""
    trace = matrix.diagonal().sum()
    return bool((matrix.sum() - trace) * (1 if lists_a_pair_twice(matrix) else 2) < -0.6 * trace)
