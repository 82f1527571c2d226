"""Finds an insulated body before any solve is spent on it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from lyapbench.arrays import EPSILON, Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.errors import InputError
from lyapbench.reduction.long_vectors import images
from lyapbench.shifted.systems import not_definite

_CANCELLED = 4 * EPSILON  # of the trace: what assembly leaves in the sum of all entries
_WRITTEN = 1e-5  # of its diagonal: what a file with six digits leaves in a row's sum
_ONE_SIDED = 0.5  # leaks have one sign, and the rounding of a file has both
_DEVIATIONS = 4  # of a sum of such roundings

_NEARLY_INSULATED = (
    f"a body is nearly insulated: its rows of A sum to under {_WRITTEN:g} of the diagonal, so its steady "
    "state is only right if A has all its digits"
)
_ADVICE = (
    "An insulated body has no steady state. To ground it, hold a boundary (Dirichlet), or add a loss to the "
    "surroundings to A, such as the heat transfer coefficient times the boundary's mass matrix (Robin)."
)


def check_grounding(form: PencilForm, loads: Floats) -> list[str]:
    """Refuses a body with a load or a sensor that keeps a uniform state for ever, and notes a near miss.

    Where A's entries are not at hand, the whole model counts as one body. Collective.
    """
    equation, pencil = form.equation, form.pencil
    count, bodies = 1, np.zeros(equation.rows, dtype=int)
    if equation.is_stored:
        count, bodies = connected_components(equation.entries != 0, connection="strong")

    def total(values: Any) -> Floats:
        return equation.ranks.sum(np.bincount(bodies, values, count).astype(float))

    leaks = pencil.to_given(images(pencil, pencil.A, pencil.from_given(np.ones((1, equation.rows))))[0])
    diagonal = pencil.to_given(form.stiffness_diagonal)
    is_tight = (total(np.abs(leaks) > _WRITTEN * diagonal) == 0) & (total(loads.any(axis=0)) > 0)
    scatter = np.minimum(_ONE_SIDED * total(np.abs(leaks)), _DEVIATIONS * np.sqrt(total(leaks**2)))
    is_insulated = is_tight & (np.abs(total(leaks)) <= np.maximum(_CANCELLED * total(diagonal), scatter))
    if is_insulated.any():
        place = ""
        if count > 1:
            rows = np.flatnonzero(bodies == np.argmax(is_insulated))
            first = 1 + (rows[0] if equation.free is None else equation.free[rows[0]])
            place = f" on a body of {len(rows):,} unknowns, which holds row {first:,}"
        raise InputError(f"A is singular: its rows sum to zero{place}. {_ADVICE}")
    return [_NEARLY_INSULATED] if is_tight.any() else []


@contextmanager
def advice_on_grounding() -> Iterator[None]:
    """For a singular A that only the solves find."""
    try:
        yield
    except InputError as error:
        if error.args != not_definite().args:
            raise
        raise InputError(f"A is indefinite, or singular to rounding. {_ADVICE}") from error
