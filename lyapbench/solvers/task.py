"""What a solver of the standard form is given, and what it gives back."""

import math
import numbers
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from lyapbench import defaults
from lyapbench.arrays import Floats
from lyapbench.errors import InputError
from lyapbench.operators.base import Operator
from lyapbench.solvers.zolotarev import Interval

_LEAST_MAXMEM = 4  # the three vectors of a Lanczos step, and one column of the factor


class BudgetError(InputError):
    """maxmem is too small. The message advises `enough`."""

    def __init__(self, message: str, enough: int = 0) -> None:
        super().__init__(message)
        self.enough = enough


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
    callback: Callable[[Check], Any] | None = None
    history: list[Check] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._started, self._counted = time.perf_counter(), 0
        self._counted = self.matvecs

    @property
    def sides(self) -> dict[str, tuple[Operator, Floats]]:
        """Each Krylov space's operator and starting vector, by the matrix's name in messages."""
        return {"A": (self.operator, self.c)}

    @property
    def matvecs(self) -> int:
        return sum(operator.matvecs for operator, _ in self.sides.values()) - self._counted

    @property
    def matvecs_left(self) -> int:
        return self.max_matvecs - self.matvecs

    def report(self, estimate: float) -> None:
        """Collective."""
        self.history.append(Check(self.matvecs, time.perf_counter() - self._started, float(estimate)))
        with self.operator.ranks.together():
            if self.callback is not None:
                self.callback(self.history[-1])


@dataclass(kw_only=True)
class SylvesterTask(Task):
    """A₁X + XA₂ = c₁c₂ᵀ, where `operator` and `c` are A₁ and c₁. Only `adaptive` takes it."""

    right_operator: Operator
    right_c: Floats

    @property
    def sides(self) -> dict[str, tuple[Operator, Floats]]:
        return {"A1": (self.operator, self.c), "A2": (self.right_operator, self.right_c)}


@dataclass
class Outcome:
    """The rows of `factor` are the columns of Z. `capped` says that max_matvecs ended the run."""

    factor: Floats
    capped: bool = False
    k: int | None = None
    notes: list[str] = field(default_factory=list)
    residual: float | None = None  # the true one, where the solver had to compute it
    noise: float = 0.0  # the part of it that rounding can account for
    right_factor: Floats | None = None  # of a Sylvester equation
    solves: int | None = None  # shifted systems


def status_of(residual: float, tol: float, capped: bool) -> str:
    if residual <= tol:
        return "converged"
    return "max-matvecs" if capped else "tol-missed"


def require_limits(tol: Any, maxmem: Any, max_matvecs: Any) -> None:
    if not (isinstance(tol, numbers.Real) and 0 < float(tol) < math.inf):
        raise InputError(f"tol is {tol!r}. It must be a positive number, such as 1e-6.")
    require_count(maxmem, "maxmem", _LEAST_MAXMEM, defaults.MAXMEM)
    require_count(max_matvecs, "max_matvecs", 1, defaults.RUN_MAX_MATVECS)


def require_count(value: Any, name: str, least: int, example: int) -> None:
    if not (isinstance(value, numbers.Real) and float(value).is_integer() and float(value) >= least):
        raise InputError(
            f"{name} is {value!r}. It must be a whole number of at least {least}, such as {example}."
        )
