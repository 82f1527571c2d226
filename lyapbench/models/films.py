"""Checks the films that a caller gives, and their coefficients."""

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lyapbench.arrays import Matrix
from lyapbench.equation.floating import WRITTEN
from lyapbench.equation.input_arrays import real_array
from lyapbench.equation.precision import precision_of
from lyapbench.equation.symmetry import NotSymmetric, symmetrised
from lyapbench.errors import InputError, unknown_name
from lyapbench.library.arguments import pair_of
from lyapbench.machine.ranks import ALONE
from lyapbench.models.full import Film
from lyapbench.operators.factorisation.factoriser import NotPositiveDefinite, Purpose
from lyapbench.operators.factorisation.fill import graph_of, nested_dissection
from lyapbench.operators.factorisation.superlu import definite_lu

# A film is often the difference of two exports, so it holds their rounding. It may be indefinite or
# unsymmetric by the first fraction of its largest entry, and so entries below the second cannot decide that.
_ROUNDING, _UNDECISIVE = 1e-4, 1e-9
# The entries of a surface's mass matrix sum to its trace or more. Those of a contact cancel.
_JOINS = 0.9
_CHECKING = Purpose("a film's matrix", "Give the matrix of a surface, which has few nonzeros.")


def film_ranges(films: Any) -> dict[str, Film]:
    """Return the films by name, with their ranges checked and their matrices still as they were given."""
    if not isinstance(films, Mapping | None):
        raise InputError(
            "films must map each film's name to its matrix and range, as in {'top': (F, 1, 1e5)}."
        )
    checked = {}
    for name, film in (films or {}).items():
        if not (isinstance(name, str) and name and isinstance(film, tuple | list) and len(film) == 3):
            raise InputError(
                f"the film {name!r} needs a name, a matrix, and the lowest and the highest coefficient, "
                "as in {'top': (F, 1, 1e5)}."
            )
        low, high = pair_of(film[1:])
        if not (0 <= low <= high < math.inf and high > 0):
            raise InputError(
                f"the film {name!r} has the range {film[1]!r} to {film[2]!r}, which is empty or negative, or "
                "has no end. Give the lowest and then the highest coefficient, with 0 ≤ lowest ≤ highest and "
                "0 < highest < ∞."
            )
        checked[name] = Film(film[0], low, high)
    return checked


def require_films(films: Mapping[str, Film], names: Iterable[str]) -> None:
    """Refuse a name that is not that of one of the open `films`."""
    for name in sorted(set(names) - films.keys(), key=str):
        if not films:
            raise InputError(
                f"the model has no films that are open, so it takes nothing for {name!r}. Leave that out, or "
                "start from the model whose films are not yet fixed."
            )
        raise unknown_name("film", str(name), films)


def require_coefficients(films: Mapping[str, Film], coefficients: Mapping[str, Any]) -> None:
    """Refuse the coefficients unless there is one for each film, within its range, and no other."""
    require_films(films, coefficients)
    for name, (_, low, high) in films.items():
        if name not in coefficients:
            raise InputError(f"the film {name!r} has no coefficient. Give it one from {low:g} to {high:g}.")
        if not (isinstance(h := coefficients[name], numbers.Real) and low <= float(h) <= high):
            raise InputError(
                f"the film {name!r} has the coefficient {h!r}, but the model holds only from {low:g} to "
                f"{high:g}. Choose one in that range, or build the model again with a wider one."
            )


def film_entries(given: Any, name: str, size: int) -> Matrix:
    """Return a film's matrix for a K with `size` rows. A vector stands for a diagonal.

    Where the film is a contact to within its digits, its rows are made to sum to zero. Their rounding would
    otherwise leak to the ambient.
    """
    label = f"the film {name!r}"
    matrix = real_array(given, label)
    if matrix.shape != (size, size) and matrix.shape in ((size,), (size, 1), (1, size)):
        matrix = sparse.diags_array(np.ravel(matrix.toarray() if sparse.issparse(matrix) else matrix))
    if matrix.shape != (size, size):
        raise InputError(
            f"{label} has shape {matrix.shape}, but K has {size} rows. Export it from the same mesh as K."
        )
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.eliminate_zeros()
    leaks, errors = matrix.sum(axis=1), WRITTEN * abs(matrix)
    if precision := precision_of(matrix.data, matrix.diagonal()):
        errors.data += precision.errors(matrix.data)
    parts = connected_components(matrix, directed=False)[1]
    is_contact = np.bincount(parts, np.abs(leaks) > errors.sum(axis=1)) == 0
    return sparse.csr_array(matrix - sparse.diags_array(leaks * is_contact[parts]))


def joined_by(matrices: Iterable[Matrix]) -> Any:
    """Return which unknowns one of these films joins to others, as a contact does. None stands for none."""
    joined = None
    for matrix in matrices:
        parts = connected_components(matrix, directed=False)[1]
        joins = np.bincount(parts, matrix.sum(axis=1)) < _JOINS * np.bincount(parts, matrix.diagonal())
        joined = joins[parts] if joined is None else joined | joins[parts]
    return joined


def checked_film(matrix: Matrix, name: str) -> Matrix:
    """Return the film's matrix exactly symmetric, or refuse one that is no film."""
    label = f"the film {name!r}"
    if not (largest := np.abs(matrix.data).max(initial=0)):
        raise InputError(
            f"{label} is zero on every unknown that is not held. Check its matrix, or leave it out."
        )
    main = sparse.csr_array(matrix * (abs(matrix) > _UNDECISIVE * largest))
    try:
        main = symmetrised(main, label, _ROUNDING, ALONE)
    except NotSymmetric as error:
        raise InputError(f"{label} is not symmetric. Give the mass matrix of the cooled surface.") from error
    _require_semidefinite(main, label, largest)
    return sparse.csr_array(matrix / 2 + matrix.T / 2)


def _require_semidefinite(matrix: Matrix, label: str, largest: float) -> None:
    """Factorise the matrix on the rows that it touches, with a margin for rounding on its diagonal."""
    touched = np.flatnonzero(np.diff(matrix.indptr))
    surface = matrix[touched][:, touched]
    surface = sparse.csr_array(surface + _ROUNDING * largest * sparse.eye_array(len(touched)))
    graph = graph_of(surface)
    order = nested_dissection(graph) if graph.nnz else np.arange(len(touched))
    try:
        definite_lu(surface[order][:, order], _CHECKING)
    except NotPositiveDefinite as error:
        raise InputError(
            f"{label} is not positive semidefinite, so it would heat the model. Give the mass matrix of the "
            "cooled surface. If it is the difference of two exports, check their order and their sign."
        ) from error
