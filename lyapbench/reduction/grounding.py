"""Finds an insulated body before any solve is spent on it."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy.sparse.csgraph import connected_components

from lyapbench.arrays import EPSILON, Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.errors import InputError
from lyapbench.shifted.systems import not_definite

_CANCELLED = 4 * EPSILON  # of the trace: what assembly leaves in the sum of all entries
_WRITTEN = 1e-5  # of its diagonal: what a file with six digits leaves in a row's sum
_ONE_SIDED = 0.5  # leaks have one sign, and the rounding of a file has both

_ADVICE = (
    "An insulated body has no steady state. To ground it, hold a boundary (Dirichlet), or add a loss to the "
    "surroundings to A, such as the heat transfer coefficient times the boundary's mass matrix (Robin)."
)


def require_grounded(form: PencilForm, loads: Floats) -> None:
    """No body with a load or a sensor may keep a uniform state for ever. Collective.

    Where A's entries are not at hand, the whole model counts as one body.
    """
    equation, pencil = form.equation, form.pencil
    count, bodies = 1, np.zeros(equation.rows, dtype=int)
    if equation.is_stored:
        count, bodies = connected_components(equation.entries != 0, connection="strong")
    uniform = pencil.pack(pencil.from_given(np.ones((1, equation.rows))), pencil.block(1))
    leaks = pencil.to_given(pencil.A.apply(uniform, pencil.block(1))[:, 0])
    diagonal = pencil.to_given(form.stiffness_diagonal)
    rows = (
        leaks,
        np.abs(leaks),
        diagonal,
        np.abs(leaks) > _WRITTEN * diagonal,
        loads.any(axis=0),
        diagonal > 0,
    )
    leak, turnover, trace, clear_leaks, loaded, sizes = equation.ranks.sum(
        np.array([np.bincount(bodies, values, count) for values in rows], dtype=float)
    )
    is_lost = np.abs(leak) <= np.maximum(_CANCELLED * trace, _ONE_SIDED * turnover)
    if len(insulated := np.flatnonzero(is_lost & (clear_leaks == 0) & (loaded > 0))):
        place = "its rows sum to zero"
        if count > 1:
            first = np.argmax(bodies == insulated[0])
            place = (
                f"its rows sum to zero on a body of {sizes[insulated[0]]:,.0f} unknowns, which holds "
                f"row {1 + (first if equation.free is None else equation.free[first]):,}"
            )
        raise InputError(f"A is singular: {place}. {_ADVICE}")


@contextmanager
def advice_on_grounding() -> Iterator[None]:
    """For a singular A that only the solves find."""
    try:
        yield
    except InputError as error:
        if error.args != not_definite().args:
            raise
        raise InputError(f"A is indefinite, or singular to rounding. {_ADVICE}") from error
