"""What every solver is given, and what it gives back."""

import math
import numbers
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from lyapbench.arrays import Floats
from lyapbench.errors import InputError
from lyapbench.krylov.zolotarev import Interval
from lyapbench.operators.base import Operator


@dataclass(frozen=True)
class Check:
    """One look at the residual: the products and seconds spent so far, and the solver's scaled estimate."""

    matvecs: int
    seconds: float
    estimate: float


@dataclass(kw_only=True)
class Task:
    """AX + XA = ccᵀ, with c ≠ 0 in the operator's variables. The clock and the count start with the task."""

    operator: Operator
    c: Floats
    tol: float
    maxmem: int
    max_matvecs: int
    spectrum: Interval | None = None
    truncation: float = 0.0  # the absolute tolerance of `restart`
    callback: Callable[[Check], Any] | None = None
    partner: tuple[Operator, Floats] | None = None  # A₂ and c₂ make it AX + XA₂ = cc₂ᵀ
    history: list[Check] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._started, self._counted = time.perf_counter(), 0
        self._counted = self.matvecs

    @property
    def matvecs(self) -> int:
        return self.operator.matvecs + (self.partner[0].matvecs if self.partner else 0) - self._counted

    @property
    def matvecs_left(self) -> int:
        return self.max_matvecs - self.matvecs

    def report(self, estimate: float) -> None:
        self.history.append(Check(self.matvecs, time.perf_counter() - self._started, float(estimate)))
        with self.operator.ranks.together():
            if self.callback is not None:
                self.callback(self.history[-1])


@dataclass
class Outcome:
    """The rows of `factor` are the columns of Z. `capped` says that max_matvecs ended the run."""

    factor: Floats
    capped: bool = False
    k: int | None = None
    notes: list[str] = field(default_factory=list)
    residual: float | None = None  # the true one, where the solver had to compute it
    noise: float = 0.0  # the part of it that rounding can account for
    partner_factor: Floats | None = None


def status_of(residual: float, tol: float, capped: bool) -> str:
    if residual <= tol:
        return "converged"
    return "max-matvecs" if capped else "tol-missed"


def require_limits(tol: Any, maxmem: Any, max_matvecs: Any) -> None:
    if not (isinstance(tol, numbers.Real) and 0 < float(tol) < math.inf):
        raise InputError(f"tol is {tol!r}. It must be a positive number, such as 1e-6.")
    require_count(maxmem, "maxmem", 4, 120)
    require_count(max_matvecs, "max_matvecs", 1, 10000)


def require_count(value: Any, name: str, least: int, example: int) -> None:
    if not (isinstance(value, numbers.Real) and float(value).is_integer() and float(value) >= least):
        raise InputError(
            f"{name} is {value!r}. It must be a whole number of at least {least}, such as {example}."
        )
