"""What the harness needs to know of any solver: a built-in one, a peer, or a researcher's own."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar

from lyapbench.krylov.zolotarev import Interval
from lyapbench.problems.equations import Equation
from lyapbench.solvers.task import Outcome, Task


class OutOfMatvecs(BaseException):
    """Ends a solver that has no factor to give. It is no Exception, so that the solver does not catch it."""


@dataclass(frozen=True)
class Entrant:
    name: str

    counts_matvecs: ClassVar[bool] = True

    def obstacle(self) -> str | None:
        """Why it cannot run in this installation, if it cannot."""
        return None

    def versions(self) -> dict[str, str]:
        """The code that it runs beyond lyapbench's own."""
        return {}

    def vectors(self, maxmem: int) -> int:
        """How many long vectors it needs room for at least."""
        return 8

    def require_budget(self, spectrum: Interval | None, tol: float, maxmem: int) -> None:
        """Raise InputError if it is known before the run that maxmem is too small."""

    @contextmanager
    def prepared(self, equation: Equation) -> Iterator[Callable[[Task], Any]]:
        """Do all that is not the solver's time, and yield the call that is."""
        raise NotImplementedError

    def outcome(self, result: Any, task: Task) -> Outcome:
        """That call's result, with the factor in the operator's variables."""
        return result
