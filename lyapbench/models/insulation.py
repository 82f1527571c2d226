"""Refuses to balance a model with an insulated body, which has no steady state."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.equation.floating import WRITTEN, bodies_of, classified
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.errors import InputError
from lyapbench.shifted.systems import NotDefinite

_NEARLY_INSULATED = (
    f"a body is nearly insulated: its rows of A sum to under {WRITTEN:g} of the diagonal, so its steady "
    "state is only right if A has all its digits"
)
_ADVICE = (
    "An insulated body has no steady state. To ground it, hold a boundary (Dirichlet), or add its "
    "cooling to A, as the heat transfer coefficient times the boundary's mass matrix (Robin). To reduce it "
    "as it is, use `lyapbench compact` or compact_model."
)


def check_grounding(form: PencilForm, ports: Floats) -> list[str]:
    """Refuse a floating body that one of the `ports` touches, and return a note if one nearly floats.

    The ports are in the equation's order. Without A's entries, the model counts as one body. Collective.
    """
    equation, pencil = form.equation, form.pencil
    if equation.is_stored:
        bodies = bodies_of(equation.entries)
    else:
        leaks = pencil.to_given(pencil.images(pencil.A, pencil.from_given(np.ones((1, equation.rows))))[0])
        diagonal = pencil.to_given(form.stiffness_diagonal)
        bodies = classified(np.zeros(equation.rows, dtype=int), leaks, diagonal, equation.ranks)
    touches = np.bincount(bodies.labels, ports.any(axis=0), len(bodies.floats)).astype(float)
    is_touched = equation.ranks.sum(touches) > 0
    if (is_insulated := bodies.floats & is_touched).any():
        place = ""
        if len(is_insulated) > 1:
            rows = np.flatnonzero(bodies.labels == np.argmax(is_insulated))
            first = 1 + (rows[0] if equation.free is None else equation.free[rows[0]])
            place = f" on a body of {len(rows):,} unknowns, which holds row {first:,}"
        raise InputError(f"A is singular: its rows sum to zero{place}. {_ADVICE}")
    return [_NEARLY_INSULATED] if (bodies.is_tight & is_touched).any() else []


@contextmanager
def advice_on_grounding() -> Iterator[None]:
    """Turn a NotDefinite from the enclosed solves into an error that says how to ground the model."""
    try:
        yield
    except NotDefinite as error:
        raise InputError(f"A is indefinite, or singular to rounding. {_ADVICE}") from error
