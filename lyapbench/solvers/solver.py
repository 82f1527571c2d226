"""The kinds of entry in the registry: what a solver needs, and how it is called."""

import importlib
import importlib.metadata
import importlib.util
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from lyapbench.equation.equation import Equation
from lyapbench.machine.ranks import collective_over
from lyapbench.machine.threads import blas_threads
from lyapbench.shifted.systems import require_inner
from lyapbench.solvers.lanczos.cycles import pole_count, require_maxmem
from lyapbench.solvers.lanczos.superposition import solve_standard_form
from lyapbench.solvers.request import SPARE_VECTORS, Answer, Method, Request
from lyapbench.solvers.scaled_rows import solve_in_own_variables
from lyapbench.solvers.zolotarev import Interval


class Look(NamedTuple):
    """How reports show a solver. Tables and legends sort by `place`."""

    place: int
    colour: str
    marker: str
    line_width: float | None = None


@dataclass(frozen=True)
class Solver:
    name: str
    summary: str
    look: Look | None = field(default=None, kw_only=True)  # A plugin has no look of its own.
    keeps_budget: bool = field(default=True, kw_only=True)
    # Such a solver estimates the error of X, and goes on until that meets tol.
    estimates_error: bool = field(default=False, kw_only=True)
    # This extra of lyapbench installs what the solver needs.
    extra: str | None = field(default=None, kw_only=True)

    takes_inner: ClassVar[bool] = False  # Such a solver solves shifted systems, as `inner` says.
    under_mpi: ClassVar[bool] = True
    # A peer is another package's solver. It is only benchmarked, and its products are not counted.
    is_peer: ClassVar[bool] = False

    def obstacle(self) -> str | None:
        """Return why the solver cannot run in this installation, or None if it can."""
        return None

    def versions(self) -> dict[str, str]:
        """Return the versions of the code that it runs beyond lyapbench's own."""
        return {}

    def vectors(self, maxmem: int) -> int:
        """Return how many long vectors it needs room for at least."""
        return maxmem + SPARE_VECTORS

    def require_budget(self, spectrum: Interval | None, tol: float, maxmem: int) -> None:
        """Raise InputError if it is known before the run that maxmem is too small."""

    def load(self) -> None:
        """Import what it puts off until it runs."""

    def set_up(self, equation: Equation) -> None:
        """Build ahead what the paper does not count as solving. `solve` does so if need be. Collective."""

    def solve(self, request: Request) -> Answer:
        """Return this solver's answer to `request`. Collective."""
        with np.errstate(all="ignore"), blas_threads(1), collective_over(request.equation.ranks):
            if request.equation.row_scales is None:
                answer = self._solve(request)
            else:
                answer = solve_in_own_variables(request, self._solve, self.estimates_error)
        return replace(answer, method=answer.method or self.name)

    def _solve(self, request: Request) -> Answer:
        raise NotImplementedError


@dataclass(frozen=True)
class StandardFormSolver(Solver):
    """Solves AX + XA = ccᵀ from products alone, one column at a time, with E factorised."""

    method: Method = field(compare=False)
    vectors_per_pole: int = 0

    def require_budget(self, spectrum: Interval | None, tol: float, maxmem: int) -> None:
        if spectrum is not None and self.vectors_per_pole:
            require_maxmem(self.name, self.vectors_per_pole, maxmem, pole_count(spectrum, tol))

    def set_up(self, equation: Equation) -> None:
        equation.standard_form()

    def _solve(self, request: Request) -> Answer:
        return solve_standard_form(request, self.method)


@dataclass(frozen=True)
class PencilSolver(Solver):
    """Solves shifted systems with A and E as given, and takes all columns together."""

    method: Method = field(compare=False)

    takes_inner = True

    def load(self) -> None:
        """Load what the solver needs ahead of a run.

        MKL takes too long to load for every run, so one that comes to need it pays.
        """
        for module in "pyamg.aggregation", "lyapbench.operators.factorisation.cholmod":
            with suppress(ImportError, OSError):  # Both packages are optional.
                importlib.import_module(module)

    def _solve(self, request: Request) -> Answer:
        require_inner(request.equation, request.inner, request.preconditioner)
        return self.method(request)


@dataclass(frozen=True)
class Peer(Solver):
    """What a user would pick instead. It gets the entries of A and E, and factorises."""

    package: str
    module: str
    engines: tuple[str, ...] = ()  # These packages do its work, so their versions count too.
    keeps_budget: bool = field(default=False, kw_only=True)

    under_mpi = False
    is_peer = True

    def obstacle(self) -> str | None:
        if importlib.util.find_spec(self.package) is None:
            return f"{self.package} is not installed; it comes with lyapbench's extra `{self.extra}`."
        return None

    def versions(self) -> dict[str, str]:
        found = {}
        for name in () if self.obstacle() else (self.package, *self.engines):
            with suppress(importlib.metadata.PackageNotFoundError):  # The MKL of conda is no Python package.
                found[name] = importlib.metadata.version(name)
        return found

    def vectors(self, maxmem: int) -> int:
        return SPARE_VECTORS

    def set_up(self, equation: Equation) -> None:
        _ = equation.entries

    def _solve(self, request: Request) -> Answer:
        solve = importlib.import_module(self.module).solve
        with threadpool_limits(request.equation.threads):
            return solve(request)
