"""Checks the films and the times that `compact_model` is given."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from lyapbench.arrays import Matrix
from lyapbench.equation.equation import Equation
from lyapbench.equation.input_arrays import real_array
from lyapbench.equation.row_scaling import with_scaled_rows
from lyapbench.equation.symmetry import NotSymmetric, symmetrised
from lyapbench.errors import InputError, unknown_name
from lyapbench.models.projection.coolings import Film
from lyapbench.operators.factorisation.factoriser import NotPositiveDefinite, Purpose
from lyapbench.operators.factorisation.ordering import graph_of, nested_dissection
from lyapbench.operators.factorisation.superlu import definite_lu

# A film is often the difference of two exports, so it holds their rounding. Entries up to the first fraction
# of its largest are dropped, and it may be indefinite or unsymmetric by the second fraction.
_NOISE, _ROUNDING = 1e-9, 1e-4
_CHECKING = Purpose("a film's matrix", "Give the matrix of a surface, which has few nonzeros.")


def time_range(times: Any) -> tuple[float, float]:
    """Return the first and the last time that matter. None stands for all times."""
    first, last = _pair((0, math.inf) if times is None else times)
    if not 0 <= first < last:
        raise InputError(
            f"times is {times!r}. It must be the first and the last time that matter, with 0 ≤ first < last, "
            "such as (1e-6, 100)."
        )
    return first, last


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
        low, high = _pair(film[1:])
        if not (0 <= low <= high < math.inf and high > 0):
            raise InputError(
                f"the film {name!r} has the range {film[1]!r} to {film[2]!r}, which is empty or negative, or "
                "has no end. Give the lowest and then the highest coefficient, with 0 ≤ lowest ≤ highest and "
                "0 < highest < ∞."
            )
        checked[name] = Film(film[0], low, high)
    return checked


def require_coefficients(films: Mapping[str, Film], coefficients: Mapping[str, Any]) -> None:
    """Refuse the coefficients unless there is one for each film, within its range, and no other."""
    for name in coefficients.keys() - films.keys():
        if not films:
            raise InputError(
                f"the model has no films, so it takes no coefficient for {name!r}. Leave it out."
            )
        raise unknown_name("film", name, films)
    for name, (_, low, high) in films.items():
        if name not in coefficients:
            raise InputError(f"the film {name!r} has no coefficient. Give it one from {low:g} to {high:g}.")
        if not (isinstance(h := coefficients[name], numbers.Real) and low <= float(h) <= high):
            raise InputError(
                f"the film {name!r} has the coefficient {h!r}, but the model holds only from {low:g} to "
                f"{high:g}. Choose one in that range, or build the model again with a wider one."
            )


def film_matrix(given: Any, name: str, equation: Equation) -> Matrix:
    """Return a film's semidefinite matrix on the equation's free unknowns. A vector stands for a diagonal."""
    label, size = f"the film {name!r}", equation.given_rows
    matrix = real_array(given, label)
    if matrix.shape != (size, size) and matrix.shape in ((size,), (size, 1), (1, size)):
        matrix = sparse.diags_array(np.ravel(matrix.toarray() if sparse.issparse(matrix) else matrix))
    if matrix.shape != (size, size):
        raise InputError(
            f"{label} has shape {matrix.shape}, but K has {size} rows. Export it from the same mesh as K."
        )
    matrix = sparse.csr_array(matrix, copy=True)
    if equation.free is not None:
        matrix = matrix[equation.free][:, equation.free]
    if equation.row_scales is not None:
        matrix = with_scaled_rows(matrix, equation.row_scales)
    if not (largest := np.abs(matrix.data).max(initial=0)):
        raise InputError(
            f"{label} is zero on every unknown that is not held. Check its matrix, or leave it out."
        )
    matrix.data[np.abs(matrix.data) <= _NOISE * largest] = 0
    matrix.eliminate_zeros()
    try:
        matrix = symmetrised(matrix, label, _ROUNDING, equation.ranks)
    except NotSymmetric as error:
        raise InputError(f"{label} is not symmetric. Give the mass matrix of the cooled surface.") from error
    _require_semidefinite(matrix, label, largest)
    return matrix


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


def _pair(values: Any) -> tuple[float, float]:
    """Return two numbers, or two NaNs if the values are anything else."""
    try:
        low, high = map(float, values)
    except (TypeError, ValueError):
        return math.nan, math.nan
    return low, high
