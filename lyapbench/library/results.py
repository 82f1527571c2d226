"""What a solve returns, and the verdict on it."""

import warnings
from dataclasses import dataclass, field
from typing import Any

from lyapbench.arrays import Floats
from lyapbench.errors import ConvergenceWarning
from lyapbench.krylov.residual import Side, graded
from lyapbench.solvers.task import Check, Outcome, Task, status_of


@dataclass(frozen=True, kw_only=True, eq=False)
class _Result:
    """The defaults are those of a zero right-hand side."""

    status: str = "converged"  # or tol-missed, or max-matvecs
    residual: float = 0.0  # recomputed from the factor
    matvecs: int = 0
    history: list[Check] = field(default_factory=list, repr=False)
    notes: list[str] = field(default_factory=list)

    @property
    def converged(self) -> bool:
        return self.status == "converged"


@dataclass(frozen=True, kw_only=True, eq=False)
class LyapunovSolution(_Result):
    """X ≈ ZZᵀ. `k` is the number of poles, for the methods that fix one."""

    Z: Floats = field(repr=False)
    k: int | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class SylvesterSolution(_Result):
    """X ≈ left @ right.T."""

    left: Floats = field(repr=False)
    right: Floats = field(repr=False)


def verdict(task: Task, outcome: Outcome, left: Side, right: Side) -> dict[str, Any]:
    """The fields that both results share. Warns the caller's caller of a missed tolerance."""
    residual = graded(left, right, task.maxmem) if outcome.residual is None else outcome.residual
    status = status_of(residual, task.tol, outcome.capped)
    if status != "converged":
        remedy = "raise max_matvecs or tol" if outcome.capped else "; ".join(outcome.notes)
        warnings.warn(
            f"{status}: the residual is {residual:.2e} after {task.matvecs} matvecs, above tol = "
            f"{task.tol:g}; {remedy or 'try the method adaptive'}.",
            ConvergenceWarning,
            stacklevel=3,
        )
    return {
        "status": status,
        "residual": residual,
        "matvecs": task.matvecs,
        "history": task.history,
        "notes": outcome.notes,
    }
