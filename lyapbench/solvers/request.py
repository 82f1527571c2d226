"""What any solver is asked for, and what it answers."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from lyapbench import defaults
from lyapbench.arrays import Floats
from lyapbench.equation.equation import Equation
from lyapbench.grading.residual import Residual
from lyapbench.solvers.task import Check
from lyapbench.solvers.zolotarev import Interval


@dataclass(kw_only=True)
class Request:
    """An equation with B ≠ 0, and the limits of its solve. The clock and the count start with the request."""

    equation: Equation
    tol: float = defaults.TOL
    maxmem: int = defaults.MAXMEM
    max_matvecs: int = defaults.MATVECS_PER_COLUMN
    spectrum: Interval | None = None
    inner: str = defaults.INNER
    preconditioner: Callable[[float], Any] | None = None
    truncation: float = 0.0  # the absolute tolerance of `restart`
    callback: Callable[[Check], Any] | None = None
    history: list[Check] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._started, self._counted = time.perf_counter(), self.equation.matvecs

    @property
    def matvecs(self) -> int:
        return self.equation.matvecs - self._counted

    @property
    def matvecs_left(self) -> int:
        return self.max_matvecs - self.matvecs

    @property
    def last_matvec(self) -> int:
        """The equation's count at which the cap is reached."""
        return self._counted + self.max_matvecs

    def report(self, estimate: float) -> None:
        """Collective."""
        with self.equation.ranks.together():
            self.record(estimate)

    def record(self, estimate: float) -> None:
        self.history.append(Check(self.matvecs, time.perf_counter() - self._started, float(estimate)))
        if self.callback is not None:
            self.callback(self.history[-1])


@dataclass
class Answer:
    """The rows of `factor` are the columns of Z, in the equation's variables."""

    factor: Floats
    method: str = ""  # the solver that ran
    capped: bool = False  # max_matvecs ended the run
    k: int | None = None
    inner: str | None = None  # the strongest way in which shifted systems were solved
    solves: int | None = None
    notes: list[str] = field(default_factory=list)
    residual: Residual | None = None  # the true one, where the solver has computed it
    relative_error: float | None = None  # of X: the solver's estimate, where it has one
    missed: bool = False  # its own check, in the standard form, found the residual above tol
