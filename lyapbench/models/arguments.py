"""The arguments that `reduce_model` and `compact_model` share, from the caller's arrays to the full model."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lyapbench import defaults
from lyapbench.arrays import Floats, Indices, Matrix
from lyapbench.equation.checks import row_count
from lyapbench.equation.equation import Equation
from lyapbench.equation.floating import WRITTEN
from lyapbench.equation.held import free_part, is_negative
from lyapbench.equation.input_arrays import columns_of, real_array, require_room_for_ports
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.equation.symmetry import rounding_level, with_scaled_rows
from lyapbench.errors import InputError
from lyapbench.library.arguments import (
    SolverOptions,
    require_agreement,
)
from lyapbench.machine.ranks import ALONE, Ranks
from lyapbench.machine.threads import default_threads
from lyapbench.models.films import checked_film, film_entries, joined_by
from lyapbench.models.full import Film, FullModel, distinct_ports
from lyapbench.models.insulation import (
    Answers,
    Insulation,
    insulation_by_products,
    insulation_of,
    without_false_leaks,
)
from lyapbench.operators.matrix_free import probed_function
from lyapbench.shifted.systems import require_inner
from lyapbench.solvers.request import Request
from lyapbench.solvers.solver import Solver

_MOST_COUNTED_OUTPUTS = 8  # So a model of a thousand unknowns counts as small with any C.


class CheckedModel(NamedTuple):
    """The full model, and what is needed to project it. `films` are on all unknowns, the held ones too."""

    full: FullModel
    request: Request
    solver: Solver
    films: list[Matrix]
    notes: list[str]


def require_tol(tol: Any) -> None:
    """Raise InputError unless tol is a relative error that a model can usefully have."""
    if not (isinstance(tol, numbers.Real) and 0 < float(tol) < 1):
        raise InputError(f"tol is {tol!r}. It must be a relative error between 0 and 1, such as 1e-3.")


def checked_model(
    A: Any,
    B: Any,
    C: Any,
    E: Any,
    options: SolverOptions,
    answers: Answers,
    ranks: Ranks = ALONE,
    films: Mapping[str, Film] | None = None,
) -> CheckedModel:
    """Check a model whose A has either sign, and whose C is Bᵀ if it is None. Collective.

    Unless `films` is None, the model is thermal, and its loads are powers.
    """
    kinds = callable(A), callable(E), E is None, C is None, answers
    solver, backend = options.solver(ranks, defaults.TOL, *kinds, is_projection=True), options.backend
    with ranks.together():
        if answers.insulated and answers.exact:
            raise InputError("insulated and exact contradict each other. Leave one of them out.")
        B = columns_of(B, "B", row_count(A))
    require_agreement(ranks, B.shape[1])
    notes = [] if C is not None else ["no C was given, so the outputs are Bᵀx"]
    C = B.T if C is None else output_rows(C, len(B), ranks)
    if backend == "auto" and ranks.total(C[:_MOST_COUNTED_OUTPUTS].size) >= defaults.TUNED_FROM:
        backend = "tuned"  # The equation would count the inputs alone.
    threads, A = int(options.threads or default_threads(ranks)), _positive(A, len(B), ranks)
    matrices = {name: film_entries(film.matrix, name, len(B)) for name, film in (films or {}).items()}
    joined = joined_by(matrices.values())
    equation = Equation(A, B, E, backend=backend, threads=threads, ranks=ranks, is_model=True, joined=joined)
    require_inner(equation, options.inner, options.preconditioner)

    insulation = _insulation(equation, A, answers)
    equation = equation if callable(A) else without_false_leaks(equation, insulation)
    is_free = (
        np.isin(np.arange(len(B)), equation.free) if equation.free is not None else np.ones(len(B), bool)
    )
    scales = np.where(is_free, equation.matrix_scale, equation.matrix_scale * (equation.row_scales is None))
    if films is not None and equation.row_scales is not None:
        factors = _units_of_heat(equation, insulation.labels)
        scales[is_free] *= factors * equation.row_scales
        A, E, B = (with_scaled_rows(each, factors) for each in (equation.A, equation.E, equation.B))
        equation = equation.with_(A=A, E=E, B=B)
        links = None if insulation.links is None else with_scaled_rows(insulation.links, factors)
        insulation = insulation._replace(doubts=factors * insulation.doubts, links=links)
    whole_films, free_films = [], []
    for name, (_, low, high) in (films or {}).items():
        whole_films.append(with_scaled_rows(matrices[name], scales))
        free_films.append(Film(checked_film(free_part(whole_films[-1], is_free, ranks), name), low, high))

    ports = distinct_ports(equation.B.T, C if equation.free is None else C[:, equation.free], ranks)
    request = options.request(equation, equation.columns + len(C))
    full = FullModel(equation, tuple(free_films), ports, insulation, request.maxmem)
    return CheckedModel(full, request, solver, whole_films, notes + equation.notes)


def _insulation(equation: Equation, A: Any, answers: Answers) -> Insulation:
    """Find where the equation leaks. Only the caller's own A still shows the digits that were saved."""
    ranks = equation.ranks
    if callable(A):
        form = PencilForm(equation, in_place=True)
        leaks = form.pencil.images(form.pencil.A, np.ones((1, equation.rows)))[0]
        return insulation_by_products(leaks, form.stiffness_diagonal, ranks)
    given = real_array(A, "A") if ranks.count == 1 else sparse.csr_array(real_array(A, "A"))
    if equation.free is not None:
        given = free_part(given, np.isin(np.arange(equation.given_rows), equation.free), ranks)
    return insulation_of(equation, given, answers)


def _units_of_heat(equation: Equation, labels: Indices) -> Floats:
    """Return a factor for each row, with which the first load on each body totals one.

    A network that was divided by its capacities has lost its unit of heat, and only its inputs can give one.
    """
    factors = np.ones(labels.max() + 1)
    for load in equation.B.T[::-1]:
        totals = np.abs(np.bincount(labels, load))
        is_power = totals > WRITTEN * np.bincount(labels, np.abs(load))
        factors[is_power] = np.ldexp(equation.matrix_scale / totals[is_power], -equation.exponent)
    return factors[labels]


def output_rows(C: Any, rows: int, ranks: Ranks) -> Floats:
    """C as a dense array with a row for each output. A square C is taken as it stands. Collective."""
    with ranks.together():
        C = real_array(C, "C")
        remedy = "Give fewer outputs. For the whole field, ask for the basis instead."
        require_room_for_ports(rows, math.prod(C.shape) // max(rows, 1), "C", remedy)
        C = np.atleast_2d(C.toarray() if sparse.issparse(C) else C)
    for turned in C, C.T:
        counts = set(ranks.gather(len(turned) if turned.shape[1:] == (rows,) else 0))
        if len(counts) == 1 and min(counts) > 0:
            return turned
    shape, rows = ranks.gather((C.shape, rows))[0]
    raise InputError(
        f"C has shape {shape}, but A has {rows} rows. C needs a row for each output, with an entry for each "
        f"row of A{', on every rank' * (ranks.count > 1)}."
    )


def _positive(A: Any, rows: int, ranks: Ranks) -> Any:
    """Return A or −A, whichever is positive. Collective."""
    if callable(A):
        operator = probed_function(A, "A", rows, "plain", 1, ranks)
        x = np.random.default_rng(ranks.rank).standard_normal(rows)
        is_positive = ranks.total(float(x @ operator.product(x, np.empty(rows)))) >= 0
        return A if is_positive else lambda x: -np.asarray(A(x))
    first = sum(ranks.gather(rows)[: ranks.rank])
    with ranks.together():
        array = real_array(A, "A")
        block = array if ranks.count == 1 or array.ndim != 2 else array[:, first : first + rows]
    if any(ranks.gather(rows > 0 and block.shape == (rows, rows) and is_negative(block))):
        return -array if rounding_level(A) == rounding_level(array) else -array.astype(np.float32)
    return A
