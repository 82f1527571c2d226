"""Recognising a discrete-time model, x[k+1] = Ax[k] + Bu[k].

Its A is often positive definite, and would then pass for the conductances of a continuous model.
"""

from contextlib import suppress

import numpy as np

from lyapbench.arrays import Matrix
from lyapbench.equation.held import is_negative
from lyapbench.errors import InputError
from lyapbench.io.formats.headings import plain
from lyapbench.io.model.conversion import as_dense
from lyapbench.io.model.naming import bare_name, role
from lyapbench.io.model.roles import Choice, Roles

_SAMPLE_TIMES = ("ts", "dt", "tsam", "sampletime", "samplingtime", "sampleperiod", "samplingperiod")
_REMEDY = (
    "Convert it to continuous time, with d2c in MATLAB, or in Python with Ac = scipy.linalg.logm(A) / Ts and "
    "Bc = Ac @ numpy.linalg.solve(A - numpy.eye(len(A)), B)."
)


def require_continuous_time(roles: Roles, A: Matrix, E: Matrix | None) -> None:
    """Refuse a model whose A can be a time step, if a sample time is stored with it.

    A saved workspace may hold a `dt` beside a continuous model, so the name alone decides nothing. Without a
    sample time, an A that has no negative entry gets a note.
    """
    diagonal = A.diagonal()
    # A stable step has |aᵢᵢ| ≤ eᵢᵢ. The entries of a conductance matrix nearly cancel, and a step's do not.
    if (np.abs(diagonal) > (1 if E is None else E.diagonal())).any() or is_negative(A):
        return
    if A.sum() <= diagonal.sum() / 2:
        return
    if name := _sample_time(roles.chosen["A"]):
        raise InputError(
            f"the model is in discrete time, since {name} is not 0. {_REMEDY} If it is continuous already, "
            "save it without that variable."
        )
    if E is None and A.min() >= 0 and A.sum() > diagonal.sum():
        roles.notes.append(
            f"A is taken as continuous, but looks like a step in discrete time. If it is one: {_REMEDY}"
        )


def _sample_time(system: Choice) -> str | None:
    """Return the name of a sample time other than 0 in the file, struct or folder of A."""
    for variable in system.place.everything:
        name, group = (bare_name(variable.name), None) if variable.is_file else role(variable)
        if plain(name) in _SAMPLE_TIMES and group in (None, "*", role(system.variable)[1]):
            with suppress(InputError, ValueError, TypeError):  # It may be text, or hold no number at all.
                values = as_dense(variable.load(), name)
                if values.size == 1 and values.any():
                    return system.place.name_of(variable)
    return None
