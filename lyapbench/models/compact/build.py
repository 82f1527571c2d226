"""From a caller's large thermal model to a compact one."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lyapbench import defaults
from lyapbench.arrays import Floats
from lyapbench.equation.floating import bodies_of
from lyapbench.errors import ConvergenceWarning, InputError
from lyapbench.machine.ranks import ALONE
from lyapbench.machine.threads import blas_threads
from lyapbench.models.arguments import SolverOptions, checked_model
from lyapbench.models.compact.accuracy import compact_projection
from lyapbench.models.compact.arguments import film_matrix, film_ranges, time_range
from lyapbench.models.compact.model import CompactModel
from lyapbench.shifted.systems import NotDefinite
from lyapbench.solvers.request import Check, require_limits


def compact_model(
    K: Any,
    B: Any,
    C: Any = None,
    *,
    E: Any = None,
    films: Mapping[str, tuple[Any, float, float]] | None = None,
    tol: float = defaults.COMPACT_TOL,
    times: tuple[float, float] | None = None,
    basis: bool = False,
    maxmem: int = defaults.MAXMEM,
    method: str = defaults.METHOD,
    max_matvecs: int | None = None,
    callback: Callable[[Check], Any] | None = None,
    backend: str = defaults.LIBRARY_BACKEND,
    threads: int | None = None,
    inner: str = defaults.INNER,
) -> CompactModel:
    """Reduce Eẋ = −(K + ΣhF)x + Bu, y = Cx to a small model that is right at every time, for any cooling.

    The model is projected on its responses at several frequencies (multipoint moment matching), and then
    checked against the full model at others. `CompactModel` states the promise. Insulated bodies, separate
    bodies and nodes without capacity are all allowed.

    Parameters
    ----------
    K, E
        The conductance and the capacity matrix, sparse or dense. They are symmetric and semidefinite, and
        K + E is definite. K may have either sign. E may be its diagonal, and is the identity by default.
    B
        N×m, with a column for the heat of each input.
    C
        p×N or N×p, with a row for each sensor. Bᵀ by default.
    films
        For each film's name, its matrix F and the lowest and the highest coefficient h.
    tol
        The relative error of the step responses.
    times
        The first and the last time that matter. All times by default.
    basis
        Also return the N×order array that lifts a state to the whole field.
    maxmem, method, max_matvecs, callback, backend, threads, inner
        As in `reduce_model`. A method other than "auto" or "adi" needs a definite K and E.

    Returns
    -------
    CompactModel
        A status other than "converged" gives the best model and a ConvergenceWarning.

    Raises
    ------
    InputError
        For bad input, such as a film that is not semidefinite. The message names the cause and the remedy.
    """
    require_limits(tol, defaults.MAXMEM, 1)
    span, given_films = time_range(times), film_ranges(films)
    if callable(K) or callable(E):
        raise InputError("K and E must be sparse or dense matrices here. For operators, use reduce_model.")
    options = SolverOptions(maxmem, method, None, max_matvecs, callback, backend, threads, inner, None)
    request, solver, outputs, notes = checked_model(K, B, C, E, options, ALONE)
    request.tol, equation = float(tol), request.equation
    _require_no_zero_port(equation.B.T, "column", "B")
    _require_no_zero_port(outputs, "row", "C")
    if method not in ("auto", "adi") and bodies_of(equation.A).floats.any():
        raise InputError(f"{method} computes Gramians, which an insulated body has not. Use the method auto.")
    # The equation may hold K, E and B in other units, by powers of two, and the films must follow K.
    full_films = [
        film._replace(matrix=film_matrix(film.matrix, name, equation) * equation.matrix_scale)
        for name, film in given_films.items()
    ]

    try:
        with np.errstate(all="ignore"), blas_threads(1):
            small = compact_projection(request, solver, outputs, full_films, span, bool(basis))
    except NotDefinite as cause:
        raise InputError(
            "K or E is indefinite, or K + E is singular to rounding. Check their signs and entries, and that "
            "every insulated body has a capacity."
        ) from cause

    error, fields = float(small.errors.max()), small.fields
    status = "converged" if error <= tol else "max-matvecs" if small.capped else "tol-missed"
    limit = "max_matvecs" if small.capped else "rounding"
    misses = [f"the check found an error of {error:.1e}, and {limit} keeps it above tol"] * (not error <= tol)
    # B, C and the basis share the power of two evenly, so that C stays Bᵀ where it was.
    root = equation.matrix_scale**0.5
    inputs = tuple(f"column {number}" for number in range(1, equation.columns + 1))
    model = CompactModel(
        K=small.K,
        E=small.E,
        B=np.ldexp(small.B, equation.exponent) / root,
        C=small.C * root,
        order=len(small.K),
        films={
            name: film._replace(matrix=matrix)
            for (name, film), matrix in zip(given_films.items(), small.films, strict=True)
        },
        tol=float(tol),
        times=span,
        checked_error=error,
        basis=None if fields is None else equation.with_held_rows(fields * root),
        status=status,
        notes=notes + small.notes + misses,
        inputs=inputs,
        outputs=inputs if C is None else tuple(f"row {number}" for number in range(1, len(outputs) + 1)),
        _has_outputs=C is not None,
        _check=np.array([small.times, small.errors]),
    )
    if misses:
        warnings.warn(f"{status}: {misses[0]}.", ConvergenceWarning, stacklevel=2)
    return model


def _require_no_zero_port(ports: Floats, kind: str, letter: str) -> None:
    """Refuse a port of zeros. It has no response of its own, so no error could be relative to it."""
    if len(zeros := np.flatnonzero(~ports.any(axis=1))):
        raise InputError(
            f"{kind} {zeros[0] + 1} of {letter} is zero on every unknown that is not held, so that port "
            "has no response. Check it, or leave it out."
        )
