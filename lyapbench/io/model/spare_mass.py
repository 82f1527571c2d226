"""Leaving out E by mistake solves another equation without any error, so say what could have been E."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lyapbench.arrays import Floats, Matrix
from lyapbench.equation.held import isolated_rows
from lyapbench.errors import InputError
from lyapbench.io.formats.stored import Variable
from lyapbench.io.formats.triangles import lists_a_pair_twice
from lyapbench.io.model.conversion import as_mass_matrix
from lyapbench.io.model.naming import role
from lyapbench.io.model.table_layouts import mass_in
from lyapbench.io.model.triplets import Numbering

_MOST_NOTES = 5
_ASYMMETRY = 1e-3  # far more than any rounding


@dataclass(frozen=True)
class Spare:
    """Something beside A that is not used. `name` is how --E would give it."""

    name: str
    variable: Variable | None  # None if the name alone suggests a mass


def notes_on_spare_masses(spares: Iterable[Spare], A: Matrix, B: Floats, of_A: Numbering) -> list[str]:
    notes = []
    for spare in spares:
        if spare.variable is None or _could_be_mass(spare.variable, A, B, of_A):
            notes.append(f"E is the identity. If {spare.name} is the mass matrix, give it with --E.")
        if len(notes) == _MOST_NOTES:
            break
    return notes


def _could_be_mass(variable: Variable, A: Matrix, B: Floats, of_A: Numbering) -> bool:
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
    is_port = role(variable)[0] in ("B", "C") or not diagonal.all() or (diagonal == B.T).all(axis=1).any()
    if stored.values.shape != (N, N) and is_port:  # a vector that is more likely a load or an output
        return False
    if not coupled.any() and (diagonal == 1).all():
        return False
    is_A = np.array_equal(np.abs(diagonal), np.abs(A.diagonal())) and abs(abs(mass) - abs(A)).max() == 0
    return diagonal.min() >= 0 and diagonal.any() and not is_A and _is_symmetric(mass[coupled][:, coupled])


def _is_symmetric(matrix: Matrix) -> bool:
    """Or one triangle."""
    return not lists_a_pair_twice(matrix) or abs(matrix - matrix.T).max() <= _ASYMMETRY * abs(matrix).max()
