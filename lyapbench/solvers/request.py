"""What any solver is asked for, and what it answers."""

import copy
import math
import numbers
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from lyapbench import defaults
from lyapbench.arrays import Floats
from lyapbench.equation.equation import Equation
from lyapbench.errors import InputError
from lyapbench.grading.residual import Residual
from lyapbench.machine.stages import report_stage
from lyapbench.operators.base import Operator
from lyapbench.solvers.zolotarev import Interval

SPARE_VECTORS = 8  # A solver may hold this many vectors beyond maxmem.
_LEAST_MAXMEM = 4  # A Lanczos step needs three vectors, and the factor at least one.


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


class Direction(NamedTuple):
    """One of several columns of the standard form, which is solved for in the place of B."""

    load: Floats
    error_tol: float  # This bounds the error of its X, relative to that X and `others` together.
    others: float  # This is ‖X‖_F of the directions before it.
    error_matvecs: int  # Once the residual is met, it goes on for the error only up to this count.


@dataclass(kw_only=True)
class Request:
    """An equation with B ≠ 0, and the limits of its solve. The clock and the count start with the request.

    With `right`, the two equations are the sides of A₁X + XA₂ = c₁c₂ᵀ. Only `adaptive` takes that.
    """

    equation: Equation
    right: Equation | None = None
    direction: Direction | None = None
    tol: float = defaults.TOL
    maxmem: int = defaults.MAXMEM
    max_matvecs: int = defaults.MATVECS_PER_COLUMN
    spectrum: Interval | None = None
    inner: str = defaults.INNER
    preconditioner: Callable[[float], Any] | None = None
    truncation: float = 0.0  # This is the absolute tolerance of `restart`.
    unweighted: bool = False  # This asks a check for the residual without E⁻¹ too.
    callback: Callable[[Check], Any] | None = None
    history: list[Check] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._started, self._counted = time.perf_counter(), 0
        self._counted = self.matvecs

    @property
    def operator(self) -> Operator:
        """A of the standard form AX + XA = ccᵀ."""
        return self.equation.standard_form().operator

    @property
    def c(self) -> Floats:
        return self.direction.load if self.direction else self.equation.standard_form().loads[0]

    @property
    def error_tol(self) -> float:
        return self.direction.error_tol if self.direction else self.tol

    @property
    def matvecs(self) -> int:
        return self.equation.matvecs + (self.right.matvecs if self.right else 0) - self._counted

    @property
    def matvecs_left(self) -> int:
        return self.max_matvecs - self.matvecs

    @property
    def last_matvec(self) -> int:
        """The equation's count at which the cap is reached."""
        return self._counted + self.max_matvecs

    def with_(self, **limits: float) -> Self:
        """Return a copy with other limits, which shares this request's clock, count and history."""
        changed = copy.copy(self)
        vars(changed).update(limits)
        return changed

    def report(self, estimate: float) -> None:
        """Add the solver's estimate to the history, and tell the caller of it. Collective."""
        with self.equation.ranks.together():
            self.record(estimate)

    def record(self, estimate: float, is_shown: bool = True) -> None:
        """Do what `report` does, on this rank alone. Unless `is_shown`, it is no stage of the progress."""
        if is_shown:
            report_stage(f"{self.matvecs} matvecs, estimate {estimate:.1e}")
        self.history.append(Check(self.matvecs, time.perf_counter() - self._started, float(estimate)))
        if self.callback is not None:
            self.callback(self.history[-1])


@dataclass
class Answer:
    """The rows of `factor` are the columns of Z, in the equation's variables.

    A method of the standard form answers in that form's variables, and `solve_standard_form` changes them.
    """

    factor: Floats
    method: str = ""  # This names the solver that ran.
    choice: str = ""  # This note says why `auto` picked that solver.
    capped: bool = False  # This says whether max_matvecs ended the run.
    k: int | None = None
    inner: str | None = None  # This is the strongest method by which shifted systems were solved.
    solves: int | None = None
    notes: list[str] = field(default_factory=list)
    residual: Residual | None = None  # This is the true residual, if the solver has computed it.
    relative_error: float | None = None  # This is the solver's estimate of the error of X, if it has one.
    # Rounding can add this to the error. The final grade measures it if it may matter.
    error_noise: float = 0.0
    error_limit: str = "rounding"  # This names what keeps the error above tol, if the run is not capped.
    missed: bool = False  # The solver's own check, in the standard form, found that tol is missed.
    noise: float = 0.0  # Rounding the factor's entries can cause this residual, if the solver knows it.
    right_factor: Floats | None = None  # Only a Sylvester equation has this second factor.

    @property
    def shortfall(self) -> float:
        """The most that its residual can be, and infinity if that is not known."""
        return math.inf if self.residual is None else self.residual.weighted + self.residual.rounding

    def misses(self, tol: float) -> tuple[float, float]:
        """Return the shortfall and the error of X, each raised to tol. The better answer has the less."""
        return max(self.shortfall, tol), max(self.relative_error or 0.0, tol)

    def meets(self, tol: float) -> bool:
        """Say whether the residual is shown to meet tol, and the error of X too if it is estimated.

        A run that max_matvecs has ended has only a guess at its error.
        """
        return max(self.misses(tol)) <= tol and not (self.capped and self.relative_error is not None)


Method = Callable[[Request], Answer]


def require_limits(tol: Any, maxmem: Any, max_matvecs: Any) -> None:
    """Raise InputError unless tol is positive, and maxmem and max_matvecs are large enough counts."""
    if not (isinstance(tol, numbers.Real) and 0 < float(tol) < math.inf):
        raise InputError(f"tol is {tol!r}. It must be a positive number, such as 1e-6.")
    require_count(maxmem, "maxmem", _LEAST_MAXMEM, defaults.MAXMEM)
    require_count(max_matvecs, "max_matvecs", 1, defaults.RUN_MAX_MATVECS)


def require_count(value: Any, name: str, least: int, example: int) -> None:
    """Raise InputError unless the option `name` is a whole number ≥ `least`. `example` is a good value."""
    if not (isinstance(value, numbers.Real) and float(value).is_integer() and float(value) >= least):
        raise InputError(
            f"{name} is {value!r}. It must be a whole number of at least {least}, such as {example}."
        )
