"""The arguments that `reduce_model` and `compact_model` share, from the caller's arrays to a request."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lyapbench import defaults
from lyapbench.arrays import Floats
from lyapbench.equation.checks import row_count
from lyapbench.equation.equation import Equation
from lyapbench.equation.held import is_negative
from lyapbench.equation.input_arrays import columns_of, real_array, require_room_for_ports
from lyapbench.equation.symmetry import rounding_level
from lyapbench.errors import InputError
from lyapbench.library.arguments import interval_of, require_agreement, require_inner_options, require_options
from lyapbench.machine.ranks import Ranks
from lyapbench.machine.threads import default_threads
from lyapbench.operators.matrix_free import probed_function
from lyapbench.shifted.systems import require_inner
from lyapbench.solvers.registry import SOLVERS, library_solver
from lyapbench.solvers.request import Check, Request
from lyapbench.solvers.solver import Solver

_MOST_COUNTED_OUTPUTS = 8  # So a model of a thousand unknowns counts as small with any C.


class SolverOptions(NamedTuple):
    """The keyword arguments of `solve_lyapunov` that also steer a projection."""

    maxmem: int
    method: str
    spectrum: tuple[float, float] | None
    max_matvecs: int | None
    callback: Callable[[Check], Any] | None
    backend: str
    threads: int | None
    inner: str
    preconditioner: Callable[[float], Any] | None


class CheckedModel(NamedTuple):
    """The request holds A, E and B. `C` has a row for each output, on the unknowns that are not held."""

    request: Request
    solver: Solver
    C: Floats
    notes: list[str]


def checked_model(A: Any, B: Any, C: Any, E: Any, options: SolverOptions, ranks: Ranks) -> CheckedModel:
    """Check a model whose A has either sign, and whose C is Bᵀ if it is None. Collective."""
    maxmem, method, spectrum, max_matvecs, callback, backend, threads, inner, preconditioner = options
    with ranks.together():
        require_options(defaults.TOL, maxmem, max_matvecs, callback, backend, threads)
        solver, interval = library_solver(method), interval_of(spectrum)
        require_inner_options(SOLVERS["adi"], inner, preconditioner)  # The check solves shifted systems.
        B = columns_of(B, "B", row_count(A))
    kinds = callable(A), callable(E), E is None, C is None, preconditioner is None
    require_agreement(ranks, *kinds, B.shape[1], maxmem, method, interval, max_matvecs, backend, inner)
    notes = [] if C is not None else ["no C was given, so the outputs are Bᵀx"]
    C = B.T if C is None else output_rows(C, len(B), ranks)
    if backend == "auto" and ranks.total(C[:_MOST_COUNTED_OUTPUTS].size) >= defaults.TUNED_FROM:
        backend = "tuned"  # The equation would count the inputs alone.
    threads, A = int(threads or default_threads(ranks)), _positive(A, len(B), ranks)
    equation = Equation(A, B, E, backend=backend, threads=threads, ranks=ranks, is_model=True)
    require_inner(equation, inner, preconditioner)
    request = Request(
        equation=equation,
        maxmem=int(maxmem),
        max_matvecs=int(max_matvecs or defaults.MATVECS_PER_COLUMN * (B.shape[1] + len(C))),
        spectrum=interval,
        inner=inner,
        preconditioner=preconditioner,
        callback=callback,
    )
    return CheckedModel(
        request, solver, C if equation.free is None else C[:, equation.free], notes + equation.notes
    )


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
