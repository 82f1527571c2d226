"""Recognising an A that belongs to a step in time, as in x[k+1] = Ax[k] + Bu[k], or K + M/Δt.

Such an A is often definite, and would then pass for the conductances of a continuous model.
"""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from lyapbench.arrays import Matrix
from lyapbench.errors import InputError
from lyapbench.io.formats.headings import plain
from lyapbench.io.model.conversion import as_dense
from lyapbench.io.model.naming import bare_name, role
from lyapbench.io.model.roles import Choice

_SAMPLE_TIMES = ("ts", "dt", "tsam", "sampletime", "samplingtime", "sampleperiod", "samplingperiod")
_REMEDY = (
    "Convert it to continuous time, with d2c in MATLAB by the rule that made it. For a zero-order hold, "
    "Python gives Ac = scipy.linalg.logm(A) / Ts and Bc = Ac @ numpy.linalg.solve(A - numpy.eye(len(A)), B)."
)
_ROUNDING = 1e-6
_SAME_RATIO = 1e-4


def require_continuous_time(system: Choice, A: Matrix, E: Matrix | None) -> None:
    """Refuse an A that can be a step, if it has a sample time or, without one, no negative entry.

    A saved workspace may hold a `dt` beside a continuous model, so the name alone decides nothing.
    """
    diagonal, N = A.diagonal(), A.shape[0]
    if (np.abs(diagonal) > (1 if E is None else E.diagonal())).any():
        return  # A stable step has |aᵢᵢ| ≤ eᵢᵢ.
    # Conductances are sparse, and nearly cancel. A step is either full, or close to the identity.
    is_full = (A.count_nonzero() if sp.issparse(A) else np.count_nonzero(A)) > max(N * N / 2, 3 * N)
    if not is_full and A.sum() * np.sign(diagonal.sum()) <= abs(diagonal.sum()) / 2:
        return
    name, sample_time = _sample_time(system)
    if sample_time:
        raise InputError(
            f"the model is in discrete time, since {name} is not 0. {_REMEDY} If it is continuous already, "
            "save it without that variable."
        )
    is_stable = (A.sum(axis=1) <= (1 + _ROUNDING) * (1 if E is None else E.sum(axis=1))).any()
    is_coupled = A.sum() > (1 + _ROUNDING) * diagonal.sum()
    if not name and is_stable and is_coupled and A.min() >= -_ROUNDING * diagonal.max():
        raise InputError(
            f"A has no negative entry, so the model may be a step in discrete time. {_REMEDY} If it is "
            "continuous already, save -A in the place of A, or save Ts = 0 with it."
        )


def _sample_time(system: Choice) -> tuple[str, float]:
    """Return the name and the value of a sample time in the file, struct or folder of A, or "" and 0."""
    found = [("", 0.0)]
    for variable in system.place.everything:
        name, group = (bare_name(variable.name), None) if variable.is_file else role(variable)
        if plain(name) in _SAMPLE_TIMES and group in (None, "*", role(system.variable)[1]):
            with suppress(InputError, ValueError, TypeError):  # It may be text, or hold no number at all.
                found.append((system.place.name_of(variable), as_dense(variable.load(), name).item()))
    return max(found, key=lambda each: (each[1] != 0, each[0]))


def notes_on_step_matrix(A: Matrix, E: Matrix) -> list[str]:
    """Return a note if most row sums of A are one multiple of E's. K's own are zero inside a body."""
    sums, masses = (np.asarray(matrix.sum(axis=1)).ravel() for matrix in (A, E))
    diagonal = A.diagonal()
    telling = (masses > 0) & (sums * diagonal > _ROUNDING * diagonal**2) & (sums != diagonal)
    if np.count_nonzero(telling) <= max(len(sums) / 2, 3):
        return []
    ratios = np.abs(sums[telling] / masses[telling])
    rate = np.median(ratios)
    if np.count_nonzero(np.abs(ratios - rate) < _SAME_RATIO * rate) <= len(sums) / 2:
        return []
    return [
        f"A may hold E divided by a time step of {1 / rate:.4g}, as a transient step exports it, since most "
        "of its row sums are that multiple of E's. If so, export the conductances alone. A fin that is "
        "cooled all over looks alike, and is right as it is."
    ]
