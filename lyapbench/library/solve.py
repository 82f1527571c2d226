"""From a caller's arrays to a solver and back."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.errors import InputError, unknown_name
from lyapbench.krylov.residual import Side
from lyapbench.library.options import interval_of, ranks_of, require_agreement, require_options
from lyapbench.library.results import LyapunovSolution, SylvesterSolution, verdict
from lyapbench.operators.base import Operator
from lyapbench.operators.build import make_operator
from lyapbench.operators.checks import columns_of, largest_entry
from lyapbench.operators.distributed import distributed_operator
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.superposition import superpose
from lyapbench.solvers.task import Check, Task, require_count
from lyapbench.threads import default_threads

_DEFAULT_MATVECS = 200_000  # for each column of B, and each side of a Sylvester equation


def solve_lyapunov(
    A: Any,
    B: Any,
    *,
    E: Any = None,
    tol: float = 1e-6,
    maxmem: int = 120,
    method: str = "adaptive",
    spectrum: tuple[float, float] | None = None,
    max_matvecs: int | None = None,
    callback: Callable[[Check], Any] | None = None,
    backend: str = "tuned",
    threads: int | None = None,
    comm: Any = None,
) -> LyapunovSolution:
    """Solve A X E + E X A = B Bᵀ for X ≈ ZZᵀ, with A and E symmetric positive definite.

    A is a sparse or dense matrix, a LinearOperator or a callable; B is a vector or N×p. `tol` bounds the
    residual's Frobenius norm relative to ‖BBᵀ‖, both transformed by E's Cholesky factor. `maxmem` is the
    number of length-N vectors to hold. With an mpi4py `comm`, A, E, B and Z are each rank's block of rows.

    Raises InputError for bad input. A missed tolerance gives the best factor and a ConvergenceWarning.
    """
    ranks = ranks_of(comm)
    with ranks.together():
        require_options(tol, maxmem, max_matvecs, callback, backend, threads)
        if not isinstance(method, str) or method not in SOLVERS:
            raise unknown_name("method", str(method), SOLVERS)
        interval = interval_of(spectrum)
        columns = columns_of(B, "B", _row_count(A))
    shape_of_equation = columns.shape[1], callable(A), E is None
    require_agreement(ranks, shape_of_equation, tol, maxmem, method, interval, max_matvecs, backend)
    threads = int(threads or default_threads(ranks))
    if ranks.count == 1:
        operator = make_operator(A, E, len(columns), backend, threads)
    else:
        operator = distributed_operator(A, E, len(columns), backend, threads, ranks)
    C, scale = _right_hand_side(operator, columns)
    if not scale:
        return LyapunovSolution(Z=np.zeros((operator.rows, 0)))

    task = Task(
        operator=operator,
        c=C[0] if len(C) == 1 else C,
        tol=float(tol),
        maxmem=int(maxmem),
        max_matvecs=int(max_matvecs or _DEFAULT_MATVECS * len(C)),
        spectrum=interval,
        callback=callback,
    )
    outcome = SOLVERS[method].solve(task) if len(C) == 1 else superpose(SOLVERS[method].solve, task)
    side = Side(operator, outcome.factor, C)
    fields = verdict(task, outcome, side, side)
    outcome.factor *= scale
    return LyapunovSolution(Z=operator.to_caller(outcome.factor), k=outcome.k, **fields)


def solve_sylvester(
    A1: Any,
    A2: Any,
    c1: Any,
    c2: Any,
    *,
    tol: float = 1e-6,
    maxmem: int = 120,
    max_matvecs: int | None = None,
    callback: Callable[[Check], Any] | None = None,
    backend: str = "tuned",
    threads: int | None = None,
) -> SylvesterSolution:
    """Solve A1 X + X A2 = c1 c2ᵀ for X ≈ left @ right.T, with A1 and A2 symmetric positive definite.

    `tol` bounds the residual's Frobenius norm relative to ‖c1‖·‖c2‖. Each side holds `maxmem` vectors.
    """
    require_options(tol, maxmem, max_matvecs, callback, backend, threads)
    max_matvecs = max_matvecs or 2 * _DEFAULT_MATVECS
    require_count(max_matvecs, "max_matvecs", 2, 10000)
    threads = int(threads or default_threads())
    first, C1, scale1 = _sylvester_side(A1, c1, 1, backend, threads)
    second, C2, scale2 = _sylvester_side(A2, c2, 2, backend, threads)
    if not (scale1 and scale2):
        return SylvesterSolution(left=np.zeros((first.rows, 0)), right=np.zeros((second.rows, 0)))

    task = Task(
        operator=first,
        c=C1[0],
        partner=(second, C2[0]),
        tol=float(tol),
        maxmem=int(maxmem),
        max_matvecs=int(max_matvecs),
        callback=callback,
    )
    outcome = SOLVERS["adaptive"].solve(task)
    left, right = outcome.factor, outcome.partner_factor
    assert right is not None
    fields = verdict(task, outcome, Side(first, left, C1), Side(second, right, C2))
    left *= scale1
    right *= scale2
    return SylvesterSolution(left=first.to_caller(left), right=second.to_caller(right), **fields)


def _sylvester_side(A: Any, c: Any, index: int, backend: str, threads: int) -> tuple[Operator, Floats, float]:
    column = columns_of(c, f"c{index}", _row_count(A))
    if column.shape[1] != 1:
        raise InputError(f"c{index} has {column.shape[1]} columns. Solve for each, and add the solutions.")
    operator = make_operator(A, None, len(column), backend, threads, f"A{index}")
    return operator, *_right_hand_side(operator, column)


def _row_count(A: Any) -> int | None:
    if isinstance(A, list | tuple):
        return len(A)
    shape = getattr(A, "shape", ())
    return shape[0] if shape and len(shape) == 2 else None


def _right_hand_side(operator: Operator, columns: Floats) -> tuple[Floats, float]:
    """Cᵀ in the operator's variables, with entries near 1, and the power of two divided out of it."""
    C = np.empty((columns.shape[1], operator.rows))
    for row, column in zip(C, columns.T, strict=True):
        row[:] = operator.right_hand_side(column)
    largest = max(operator.ranks.gather(largest_entry(C)))
    scale = math.ldexp(0.5, math.frexp(largest)[1]) if largest else 0.0
    C /= scale or 1.0
    return C, scale
