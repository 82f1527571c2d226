"""The public functions. docs/library.md describes them."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.errors import ConvergenceWarning, InputError, unknown_name
from lyapbench.krylov.residual import Side, graded
from lyapbench.krylov.zolotarev import Interval
from lyapbench.operators.base import BACKENDS, Operator
from lyapbench.operators.build import make_operator
from lyapbench.operators.checks import columns_of, largest_entry
from lyapbench.operators.distributed import distributed_operator
from lyapbench.ranks import ALONE, Ranks
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.superposition import superpose
from lyapbench.solvers.task import Check, Outcome, Task, require_count, require_limits, status_of
from lyapbench.threads import default_threads

_DEFAULT_MATVECS = 200_000  # for each column of B, and each side of a Sylvester equation


@dataclass(frozen=True, kw_only=True, eq=False)
class _Result:
    status: str  # converged, tol-missed or max-matvecs
    residual: float  # recomputed from the factor
    matvecs: int
    history: list[Check] = field(repr=False)
    notes: list[str]

    @property
    def converged(self) -> bool:
        return self.status == "converged"


@dataclass(frozen=True, kw_only=True, eq=False)
class LyapunovSolution(_Result):
    """X ≈ ZZᵀ. `k` is the number of poles, for the methods that fix one."""

    Z: Floats = field(repr=False)
    k: int | None


@dataclass(frozen=True, kw_only=True, eq=False)
class SylvesterSolution(_Result):
    """X ≈ left @ right.T."""

    left: Floats = field(repr=False)
    right: Floats = field(repr=False)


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

    A is a sparse or dense matrix, a LinearOperator or a callable; B is a vector or N×p. `tol` bounds the residual's
    Frobenius norm relative to ‖BBᵀ‖, both transformed by E's Cholesky factor. `maxmem` is the number of length-N
    vectors to hold. With an mpi4py `comm`, A, E, B and Z are each rank's contiguous block of rows.

    Raises InputError for bad input. A missed tolerance gives the best factor and a ConvergenceWarning.
    """
    ranks = _ranks(comm)
    with ranks.together():
        _require_options(tol, maxmem, max_matvecs, callback, backend, threads)
        if not isinstance(method, str) or method not in SOLVERS:
            raise unknown_name("method", str(method), SOLVERS)
        interval = _interval(spectrum)
        columns = columns_of(B, "B", _row_count(A))
    if (
        len(
            set(
                ranks.gather(
                    (
                        columns.shape[1],
                        tol,
                        maxmem,
                        method,
                        interval,
                        max_matvecs,
                        backend,
                        callable(A),
                        E is None,
                    )
                )
            )
        )
        > 1
    ):
        raise InputError(
            "the ranks disagree. Give all the same options, and the same number of columns of B."
        )
    threads = int(threads or default_threads(ranks))
    if ranks.count == 1:
        operator = make_operator(A, E, len(columns), backend, threads)
    else:
        operator = distributed_operator(A, E, len(columns), backend, threads, ranks)
    C, scale = _right_hand_side(operator, columns)
    if not scale:
        Z = np.zeros((operator.rows, 0))
        return LyapunovSolution(
            Z=Z, k=None, status="converged", residual=0.0, matvecs=0, history=[], notes=[]
        )

    limits = {
        "tol": float(tol),
        "maxmem": int(maxmem),
        "max_matvecs": int(max_matvecs or _DEFAULT_MATVECS * len(C)),
    }
    task = Task(
        operator=operator, c=C[0] if len(C) == 1 else C, spectrum=interval, callback=callback, **limits
    )  # type: ignore[arg-type]
    outcome = SOLVERS[method].solve(task) if len(C) == 1 else superpose(SOLVERS[method].solve, task)
    side = Side(operator, outcome.factor, C)
    verdict = _verdict(task, outcome, side, side)
    outcome.factor *= scale
    return LyapunovSolution(Z=operator.to_caller(outcome.factor), k=outcome.k, **verdict)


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
    _require_options(tol, maxmem, max_matvecs, callback, backend, threads)
    cap = 2 * _DEFAULT_MATVECS if max_matvecs is None else max_matvecs
    require_count(cap, "max_matvecs", 2, 10000)
    operators, sides = [], []
    for A, c, index in (A1, c1, 1), (A2, c2, 2):
        column = columns_of(c, f"c{index}", _row_count(A))
        if column.shape[1] != 1:
            raise InputError(
                f"c{index} has {column.shape[1]} columns. Solve for one at a time, and add the solutions."
            )
        operators.append(
            make_operator(A, None, len(column), backend, int(threads or default_threads()), f"A{index}")
        )
        sides.append(_right_hand_side(operators[-1], column))
    (first, second), ((C1, scale1), (C2, scale2)) = operators, sides
    if not (scale1 and scale2):
        left, right = np.zeros((first.rows, 0)), np.zeros((second.rows, 0))
        return SylvesterSolution(
            left=left, right=right, status="converged", residual=0.0, matvecs=0, history=[], notes=[]
        )

    task = Task(
        operator=first,
        c=C1[0],
        partner=(second, C2[0]),
        tol=float(tol),
        maxmem=int(maxmem),
        max_matvecs=int(cap),
        callback=callback,
    )
    outcome = SOLVERS["adaptive"].solve(task)
    assert outcome.partner_factor is not None
    verdict = _verdict(
        task, outcome, Side(first, outcome.factor, C1), Side(second, outcome.partner_factor, C2)
    )
    outcome.factor *= scale1
    outcome.partner_factor *= scale2
    return SylvesterSolution(
        left=first.to_caller(outcome.factor), right=second.to_caller(outcome.partner_factor), **verdict
    )


def _ranks(comm: Any) -> Ranks:
    if comm is None:
        return ALONE
    if not hasattr(comm, "Allgather"):
        raise InputError("comm must be an mpi4py communicator. For a petsc4py one, pass comm.tompi4py().")
    from lyapbench.mpi import Communicator

    return Communicator(comm) if comm.Get_size() > 1 else ALONE


def _require_options(
    tol: Any, maxmem: Any, max_matvecs: Any, callback: Any, backend: Any, threads: Any
) -> None:
    require_limits(tol, maxmem, 1 if max_matvecs is None else max_matvecs)
    require_count(1 if threads is None else threads, "threads", 1, 2)
    if backend not in BACKENDS:
        raise unknown_name("back end", str(backend), BACKENDS)
    if callback is not None and not callable(callback):
        raise InputError("callback must be a function of one argument, or None.")


def _interval(spectrum: Any) -> Interval | None:
    if spectrum is None:
        return None
    try:
        low, high = map(float, spectrum)
    except (TypeError, ValueError):
        low = high = math.nan
    if not (0 < low <= high < math.inf and high < 1e20 * low):
        raise InputError(
            f"spectrum is {spectrum!r}. It must be (λmin, λmax) with 0 < λmin ≤ λmax < 1e20·λmin, or None."
        )
    return low, high


def _row_count(A: Any) -> int | None:
    shape = getattr(A, "shape", None) or ((len(A), 0) if isinstance(A, list | tuple) else ())
    return shape[0] if len(shape) == 2 else None


def _right_hand_side(operator: Operator, columns: Floats) -> tuple[Floats, float]:
    """C in the operator's variables, a row a column and with entries near 1, and the power of two divided out."""
    C = np.empty((columns.shape[1], operator.rows))
    for row, column in zip(C, columns.T, strict=True):
        row[:] = operator.right_hand_side(column)
    largest = max(operator.ranks.gather(largest_entry(C)))
    scale = math.ldexp(0.5, math.frexp(largest)[1]) if largest else 0.0
    C /= scale or 1.0
    return C, scale


def _verdict(task: Task, outcome: Outcome, left: Side, right: Side) -> dict[str, Any]:
    residual = graded(left, right, task.maxmem) if outcome.residual is None else outcome.residual
    status = status_of(residual, task.tol, outcome.capped)
    if status != "converged":
        remedy = (
            "Raise max_matvecs or tol."
            if outcome.capped
            else "; ".join(outcome.notes) or "Try method='adaptive'."
        )
        message = f"{status}: the residual is {residual:.2e} after {task.matvecs} matvecs, above tol = {task.tol:g}. "
        warnings.warn(message + remedy[0].upper() + remedy[1:], ConvergenceWarning, stacklevel=3)
    return {
        "status": status,
        "residual": residual,
        "matvecs": task.matvecs,
        "history": task.history,
        "notes": outcome.notes,
    }
