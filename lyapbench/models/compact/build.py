"""From a caller's large thermal model to a compact one, which is right to a relative tol at every time.

The large model is projected, and the projection is then pruned. Its error against the large model is checked
at frequencies, since the step response at the time t is an average of the transfer function near ω = 1/t. The
error of the pruning is computed in time. The two together must stay below tol.
"""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from lyapbench import defaults
from lyapbench.arrays import EPSILON, Floats, Matrix
from lyapbench.equation.floating import bodies_of
from lyapbench.errors import ConvergenceWarning, InputError
from lyapbench.library.arguments import SolverOptions, pair_of
from lyapbench.machine.stages import report_stage
from lyapbench.machine.threads import blas_threads
from lyapbench.models.arguments import checked_model, require_tol
from lyapbench.models.compact.model import CompactModel
from lyapbench.models.compact.network import Boundaries
from lyapbench.models.compact.pruning import Pruned, pruned
from lyapbench.models.films import film_ranges
from lyapbench.models.full import FullModel
from lyapbench.models.insulation import Answers
from lyapbench.models.projection.projection import Projection
from lyapbench.models.projection.sampling import Allowed, Sample
from lyapbench.models.small import Cooling, Modes
from lyapbench.shifted.systems import NotDefinite
from lyapbench.solvers.request import Check, Request
from lyapbench.solvers.solver import Solver

_BAND_MARGINS = 0.5, 5.0  # The times from t₀ to t₁ need the frequencies from 0.5/t₁ to 5/t₀.
# The projection may be off by the first fraction of tol, and pruning fills that up to the second. Films leave
# more room, since a search can miss the very worst cooling.
_SHARES, _SHARES_WITH_FILMS = (0.6, 0.92), (0.15, 0.8)
_REACH = 30  # The error at ω counts at the times within this factor of 1/ω, which spans the gaps in a check.
_LIKELY = 0.5  # The rounding of K's entries is allowed for with this fraction of the most that it can do.
# A load whose total is below this fraction of its entries is no power, even if it is rounded.
_CANCELS = 1e-3
_STEADY = 0.1  # The response at the lowest frequency gets this fraction of tol.
_LOOSEST = 0.1  # With a larger tol than this, the measure of the error would no longer be reliable.
_LEAST_ERROR = 64 * EPSILON  # The small model's own entries and modes are no more exact than this.
# The heat through a boundary is relative to itself down to the first fraction of its terms, but no more exact
# than the second fraction of them is asked for.
_LEAST_FLOW, _FINEST_FLOW = 1e-3, 1e-7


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
    insulated: bool = False,
    exact: bool = False,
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
    insulated, exact, maxmem, method, max_matvecs, callback, backend, threads, inner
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
    require_tol(tol)
    span, given_films = time_range(times), film_ranges(films)
    if callable(K) or callable(E):
        raise InputError("K and E must be sparse or dense matrices here. For operators, use reduce_model.")
    options = SolverOptions(maxmem, method, None, max_matvecs, callback, backend, threads, inner, None)
    answers = Answers(bool(insulated), bool(exact), bool(given_films))
    full, request, solver, whole_films, notes = checked_model(K, B, C, E, options, answers, films=given_films)
    equation = full.equation
    inputs = tuple(f"column {number}" for number in range(1, equation.columns + 1))
    outputs = inputs if C is None else tuple(f"row {n}" for n in range(1, full.ports.outputs.shape[1] + 1))
    notes += _notes_on_idle_ports(full, has_outputs=C is not None)
    if full.insulation.is_assumed:
        notes.append(
            f"a body's rows of K sum to zero within {full.insulation.digits}, so it counts as insulated "
            "but for the films"
        )
    if equation.row_scales is not None:
        notes.append(
            "the network was divided by its capacities, so a unit of its first input counts as a unit of "
            "power"
        )
    full, areas = _with_boundaries(full, whole_films, float(tol))
    if method not in ("auto", "adi") and full.insulation.floats.any():
        raise InputError(f"{method} computes Gramians, which an insulated body has not. Use the method auto.")
    if span[1] == math.inf and (full.floating @ full.insulation.doubts).any():
        raise full.insulation.refusal(
            "A body may be insulated within them, and its late response depends on that."
        )

    try:
        with np.errstate(all="ignore"), blas_threads(1):
            projection, small, uniform = _compacted(request, solver, full, span, min(float(tol), _LOOSEST))
            fields = full.form.pencil.to_given(projection.basis.combined(small.vectors)) if basis else None
    except (NotDefinite, np.linalg.LinAlgError) as cause:
        if full.insulation.digits:
            raise full.insulation.refusal("Within them it is indefinite.", is_leak=False) from cause
        raise InputError(
            "K or E is indefinite, or K + E is singular to rounding. Check their signs and entries, and that "
            "every insulated body has a capacity."
        ) from cause

    error = float(small.errors.max())
    status = "converged" if error <= tol else "max-matvecs" if projection.capped else "tol-missed"
    limit = "max_matvecs" if projection.capped else "rounding"
    miss = f"the check found an error of {error:.1e}, and {limit} keeps it above tol"
    misses = [] if error <= tol else [miss]
    # The equation may hold K, E and B in other units, by powers of two. B, C and the basis share that factor
    # evenly, so that C stays Bᵀ where it was.
    root, ports = equation.matrix_scale**0.5, small.model.ports
    totals = equation.B.sum(axis=0)
    totals *= np.abs(totals) > _CANCELS * np.abs(equation.B).sum(axis=0)
    model = CompactModel(
        K=small.model.K,
        E=small.model.E,
        B=np.ldexp(ports @ full.ports.inputs, equation.exponent) / root,
        C=(ports @ full.ports.outputs).T * root,
        order=small.model.order,
        films={
            name: film._replace(matrix=matrix)
            for (name, film), matrix in zip(given_films.items(), small.model.films, strict=True)
        },
        fixed={},
        boundaries=Boundaries(
            uniform=uniform / root,
            surfaces=(ports @ full.ports.surfaces).T / root,
            areas=areas / equation.matrix_scale,
            totals=np.ldexp(totals, equation.exponent) / equation.matrix_scale,
        ),
        tol=float(tol),
        times=span,
        checked_error=error,
        check=np.array([small.times, small.errors]),
        basis=None if fields is None else equation.with_held_rows(fields * root),
        status=status,
        notes=notes + projection.notes + misses,
        inputs=inputs,
        outputs=outputs,
        has_outputs=C is not None,
    )
    if misses:
        warnings.warn(f"{status}: {miss}.", ConvergenceWarning, stacklevel=2)
    return model


def time_range(times: Any) -> tuple[float, float]:
    """Return the first and the last time that matter. None stands for all times."""
    first, last = pair_of((0, math.inf) if times is None else times)
    if not 0 <= first < last:
        raise InputError(
            f"times is {times!r}. It must be the first and the last time that matter, with 0 ≤ first < last, "
            "such as (1e-6, 100)."
        )
    return first, last


def _notes_on_idle_ports(full: FullModel, has_outputs: bool) -> list[str]:
    """Return a note on the ports of zeros in B and in C, and refuse a matrix that has no other."""
    notes = []
    sides = [("column", "B", full.ports.inputs), *[("row", "C", full.ports.outputs)] * has_outputs]
    for kind, letter, weights in sides:
        if not weights.any():
            raise InputError(
                f"{letter} is zero on every unknown that is not held, so nothing responds. Check it."
            )
        if len(zeros := np.flatnonzero(~weights.any(axis=0)) + 1):
            numbers = ", ".join(map(str, zeros))
            notes.append(
                f"{kind} {numbers} of {letter} is zero on every unknown that is not held, and has no response"
            )
    return notes


def _with_boundaries(full: FullModel, films: Sequence[Matrix], tol: float) -> tuple[FullModel, Floats]:
    """Return the model with its boundaries as ports, and each film's 1ᵀF1.

    `films` include the held unknowns, which stay at the ambient while a film's other side may not.
    """
    equation = full.equation
    surfaces = np.zeros((len(films), equation.given_rows))
    for surface, film in zip(surfaces, films, strict=True):
        parts = bodies_of(film)
        surface[:] = film.sum(axis=1) * ~parts.is_tight[parts.labels]  # A contact has no other side.
    areas, least = surfaces.sum(axis=1), min(max(_LEAST_FLOW, _FINEST_FLOW / tol), 1)
    return full.with_boundaries(
        surfaces if equation.free is None else surfaces[:, equation.free], areas, least
    ), areas


def _compacted(
    request: Request, solver: Solver, full: FullModel, times: tuple[float, float], tol: float
) -> tuple[Projection, Pruned, Floats]:
    """Project and prune the model until its step responses meet tol between the two `times`.

    Return the projection, the pruned model and the uniform state. The pruned model is in its modes without
    films, and its `vectors` are in the projection's basis.
    """
    band = _BAND_MARGINS[0] / times[1], _BAND_MARGINS[1] / times[0] if times[0] else math.inf
    projected_share, whole_share = _SHARES_WITH_FILMS if full.films else _SHARES
    projection = Projection(request, full, _STEADY * tol, band, keeps_uniform=True)
    projection.build(allowed := Allowed(projected_share * tol), solver)
    of_digits = _LIKELY * projection.require_enough_digits(1 / times[1], tol)
    samples, basis = projection.check(allowed), projection.basis

    report_stage(f"pruning a projection of order {len(basis)}")
    # In the modes without films, each insulated body has a state of its own, whose row of K is exactly zero.
    modes = basis.modes()
    modes = modes._replace(
        capacities=modes.capacities * (modes.stiffnesses < modes.capacities * projection.span.instant)
    )
    whole, uniform = basis.model.in_modes(modes), basis.model.coordinates(basis.uniform, modes)
    uniform[basis.floating :] *= full.grounded.any()

    # The samples are compared with `whole`, not with the basis, so that a fault in the change to modes shows.
    modes_at = cache(whole.modes)
    errors = np.array([_relative_error(sample, modes_at) for sample in samples])
    if not projection.span.is_resolved:  # No sample reaches the slowest modes, so nothing is known of them.
        errors[np.argmin([abs(sample.s) for sample in samples])] = 1.0
    in_time = partial(_errors_in_time, np.array([abs(sample.s) for sample in samples]), errors)
    small = pruned(
        whole, full.ports.measure, projection.coolings, times, whole_share * tol - of_digits, in_time, uniform
    )

    last = small.model.modes()
    # The pruned states are orthogonal with these weights.
    weights = np.diag(whole.E) + (np.diag(whole.E) == 0)
    uniform = small.vectors.T @ (weights * uniform) / (weights @ small.vectors**2)
    vectors = modes.vectors @ small.vectors @ last.vectors
    model, uniform = small.model.in_modes(last), small.model.coordinates(uniform, last)
    return projection, small._replace(model=model, vectors=vectors), uniform


def _relative_error(sample: Sample, modes_at: Callable[[Cooling], Modes]) -> float:
    """Return the largest error of the projection's transfer function at a sample, in the ports' scales."""
    try:
        modes = modes_at(sample.cooling)
    except np.linalg.LinAlgError:  # The solves have found the full model definite, so this is rounding.
        return 1.0
    roots, missed = np.sqrt(sample.scales), np.sqrt(np.abs(np.diag(sample.missed)))
    # At s = 0 the sample's response already holds what the projection leaves out.
    errors = np.abs(sample.response - modes.response(sample.s)) + sample.rounding
    errors += np.outer(missed, missed) * bool(sample.s)
    return float(np.nan_to_num(np.max(errors / np.outer(roots, roots)), nan=np.inf)) + _LEAST_ERROR


def _errors_in_time(frequencies: Floats, errors: Floats, times: Floats) -> Floats:
    """Return, for each time t, the largest of the `errors` at the `frequencies` near ω = 1/t.

    The nearest frequency on either side always counts, however far away it is.
    """
    found = []
    for time in times:
        low = frequencies[frequencies <= 1 / time].max(initial=0)
        high = frequencies[frequencies >= 1 / time].min(initial=math.inf)
        is_near = (min(low, 1 / (_REACH * time)) <= frequencies) & (frequencies <= max(high, _REACH / time))
        found.append(errors[is_near].max())
    # The times end near the projection's own rates, and so the first and the last stand for all beyond.
    found[0] = max(found[0], errors[frequencies >= 1 / times[0]].max(initial=0))
    found[-1] = max(found[-1], errors[frequencies <= 1 / times[-1]].max(initial=0))
    return np.array(found)
