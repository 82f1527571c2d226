"""A compact thermal model, which is right to a relative tol at every time.

The large model is projected, and the projection is then pruned. Its error against the large model is checked
at frequencies, since the step response at the time t is an average of the transfer function near ω = 1/t. The
error of the pruning is computed in time. The two together must stay below tol·√(zᵢ(t)·zⱼ(t)).

Here zₐ(t) is port a's own response to a unit step, and the bound is for the step response from port j to i.
"""

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lyapbench.arrays import EPSILON, Floats, Matrix
from lyapbench.equation.floating import bodies_of
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.machine.stages import report_stage
from lyapbench.models.compact.pruning import SymmetricModel, pruned
from lyapbench.models.full import distinct_ports
from lyapbench.models.projection.coolings import MOST_FILMS_FOR_ALL_CORNERS, Film, checked_coolings
from lyapbench.models.projection.projection import Allowed, Projection, Sample
from lyapbench.models.small import Modes
from lyapbench.solvers.request import Request
from lyapbench.solvers.solver import Solver

_BAND_MARGINS = 0.5, 5.0  # The times from t₀ to t₁ need the frequencies from 0.5/t₁ to 5/t₀.
# The projection may be off by the first fraction of tol, and pruning fills that up to the second. Films leave
# more room, since the errors can be several times larger between the coolings that were checked.
_SHARES, _SHARES_WITH_FILMS = (0.8, 0.95), (0.1, 0.7)
# Pruning is compared at the coolings of these seeds, which no check of the projection reaches.
_COOLING_SEEDS = range(100, 110)
_REACH = 30  # The error at ω counts at the times within this factor of 1/ω, which spans the gaps in a check.
_STEADY = 0.1  # The response at the lowest frequency gets this fraction of tol.
_LOOSEST = 0.1  # With a larger tol than this, the measure of the error would no longer be reliable.
_LEAST_ERROR = 64 * EPSILON  # The small model's own entries and modes are no more exact than this.
# Row sums above this fraction of the diagonal come from a file's digits, and earn a note.
_NOTED_LEAK = 1e-12


class Compact(NamedTuple):
    """The projected K, E, films, B and C, in the modes of the model without its films.

    `errors` is the checked error at each of the `times`. `fields` are the states' fields, as rows.
    """

    K: Floats
    E: Floats
    films: list[Floats]
    B: Floats
    C: Floats
    fields: Floats | None
    times: Floats
    errors: Floats
    capped: bool
    notes: list[str]


def compact_projection(
    request: Request,
    solver: Solver,
    C: Floats,
    films: Sequence[Film],
    times: tuple[float, float],
    with_fields: bool,
) -> Compact:
    """Project and prune the request's stored equation until its step responses meet the request's tol.

    They are to do so between the two `times`, and under every cooling of the `films`. C has a row for each
    output. `solver` is passed to `Projection.refine`, and `with_fields` asks for the states' fields. The
    equation's A is replaced if it has a floating body, so that the body's rows sum to zero.
    """
    equation, tol = request.equation, min(request.tol, _LOOSEST)
    ports, inputs, outputs = distinct_ports(equation.B.T, C, equation.ranks)
    equation.A, uniform, notes = _with_exact_insulation(equation.A, equation.E, ports, films)
    vars(equation).pop("entries", None)
    form = PencilForm(equation, maxmem=request.maxmem)
    band = _BAND_MARGINS[0] / times[1], _BAND_MARGINS[1] / times[0] if times[0] else math.inf
    floating = None if uniform is None else form.pencil.from_given(uniform)
    projection = Projection(request, form, form.pencil.from_given(ports), films, band, floating)
    projected_share, whole_share = _SHARES_WITH_FILMS if films else _SHARES
    projection.add_steady_states(_STEADY * tol)
    samples, basis = projection.refine(Allowed(projected_share * tol), solver), projection.basis

    report_stage(f"pruning a projection of order {len(basis)}")
    # In the modes without films, each insulated body has a state of its own, whose row of K is exactly zero.
    uncooled = (0.0,) * len(films)
    stiffnesses, capacities, vectors = basis.modes(uncooled)
    capacities = capacities * (stiffnesses < capacities * projection.instant_rate)
    whole = SymmetricModel(basis.stiffness(uncooled), capacities, basis.films, basis.loads)
    whole = whole.projected(vectors, capacities)._replace(K=np.diag(stiffnesses))

    # The samples are compared with `whole`, not with the basis, so that a fault in the change to modes shows.
    modes_at = cache(whole.modes)
    errors = np.array([_relative_error(sample, modes_at(sample.cooling), whole.ports) for sample in samples])
    frequencies = np.array([abs(sample.s) for sample in samples])
    coolings = list(dict.fromkeys(each for seed in _COOLING_SEEDS for each in checked_coolings(films, seed)))
    small = pruned(whole, coolings, times, whole_share * tol, partial(_errors_in_time, frequencies, errors))
    stiffnesses, capacities, rotation = small.model.modes(uncooled)
    model = small.model.projected(rotation, capacities)
    if len(films) > MOST_FILMS_FOR_ALL_CORNERS:
        notes.append(f"with {len(films)} films, the check took only some corners of their ranges")
    fields = basis.combined(vectors @ small.vectors @ rotation) if with_fields else None
    return Compact(
        K=np.diag(stiffnesses),
        E=np.diag(capacities),
        films=list(model.films),
        B=model.ports @ inputs,
        C=(model.ports @ outputs).T,
        fields=None if fields is None else form.pencil.to_given(fields),
        times=small.times,
        errors=small.errors,
        capped=projection.capped,
        notes=notes + projection.notes,
    )


def _with_exact_insulation(
    K: Matrix, E: Matrix | None, ports: Floats, films: Sequence[Film]
) -> tuple[Matrix, Floats | None, list[str]]:
    """Return K with zero row sums on its floating bodies, a uniform vector for each such body, and notes.

    A body that no port can reach, through K, E or a film, gets no vector.
    """
    bodies, diagonal = bodies_of(K), K.diagonal()
    floats = bodies.floats[bodies.labels]
    if not floats.any():
        return K, None, []
    couplings = sum((abs(sparse.csr_array(film.matrix)) for film in films), abs(sparse.csr_array(K)))
    reach = bodies_of(couplings if E is None else couplings + abs(E)).labels
    reached = np.unique(bodies.labels[floats & np.isin(reach, reach[ports.any(axis=0)])])
    leaks = K @ np.ones(len(floats)) * floats
    # A lumped capacity without any conductance still needs an entry, which is far too small to matter.
    corrections = sparse.diags_array(EPSILON**2 * (diagonal.max() or 1.0) * (diagonal == 0) - leaks)
    notes = []
    if np.any(np.abs(leaks) > _NOTED_LEAK * diagonal):
        notes.append(
            "a body's rows of K sum to zero but for the digits that were saved, so it counts as insulated"
        )
    K = sparse.csr_array(K + corrections) if sparse.issparse(K) else K + corrections.toarray()
    return K, (bodies.labels == reached[:, None]).astype(float), notes


def _relative_error(sample: Sample, modes: Modes, loads: Floats) -> float:
    """Return the largest error of the projection's transfer function H at a sample, over √(HᵢᵢHⱼⱼ)."""
    loads = modes.vectors.T @ loads
    response = loads.T / (modes.stiffnesses + sample.s * modes.capacities) @ loads
    roots, missed = np.sqrt(np.abs(np.diag(sample.response))), np.sqrt(np.abs(np.diag(sample.missed)))
    # At s = 0 the sample's response already holds what the projection leaves out.
    errors = np.abs(sample.response - response) + sample.rounding + np.outer(missed, missed) * bool(sample.s)
    return float(np.max(errors / np.outer(roots, roots))) + _LEAST_ERROR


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
