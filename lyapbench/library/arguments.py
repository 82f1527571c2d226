"""Checks the keyword arguments of the public functions."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from lyapbench.defaults import INNER, INNERS, LIBRARY_BACKENDS, MATVECS_PER_COLUMN
from lyapbench.equation.equation import Equation
from lyapbench.errors import InputError, unknown_name
from lyapbench.machine.ranks import ALONE, Ranks
from lyapbench.solvers.registry import SOLVERS, library_solver
from lyapbench.solvers.request import Check, Request, require_count, require_limits
from lyapbench.solvers.solver import Solver
from lyapbench.solvers.zolotarev import Interval


class SolverOptions(NamedTuple):
    """The keyword arguments of `solve_lyapunov` that steer a solver, and also a projection."""

    maxmem: int
    method: str
    spectrum: tuple[float, float] | None
    max_matvecs: int | None
    callback: Callable[[Check], Any] | None
    backend: str
    threads: int | None
    inner: str
    preconditioner: Callable[[float], Any] | None

    def solver(self, ranks: Ranks, tol: float, *kinds: Any, is_projection: bool = False) -> Solver:
        """Check the options and return their solver. All ranks must also agree on `kinds`. Collective."""
        maxmem, method, spectrum, max_matvecs, callback, backend, threads, inner, preconditioner = self
        with ranks.together():
            require_options(tol, maxmem, max_matvecs, callback, backend, threads)
            solver, interval = library_solver(method), interval_of(spectrum)
            # A projection's check solves shifted systems, whichever solver builds its basis.
            require_inner_options(SOLVERS["adi"] if is_projection else solver, inner, preconditioner)
        kinds += (preconditioner is None,)
        require_agreement(ranks, *kinds, tol, maxmem, method, interval, max_matvecs, backend, inner)
        return solver

    def request(self, equation: Equation, ports: int, **others: Any) -> Request:
        """Return the request for `equation`. The default cap on its products grows with its `ports`."""
        return Request(
            equation=equation,
            maxmem=int(self.maxmem),
            max_matvecs=int(self.max_matvecs or MATVECS_PER_COLUMN * ports),
            spectrum=interval_of(self.spectrum),
            inner=self.inner,
            preconditioner=self.preconditioner,
            callback=self.callback,
            **others,
        )


def require_options(
    tol: Any, maxmem: Any, max_matvecs: Any, callback: Any, backend: Any, threads: Any
) -> None:
    """Raise InputError if one of these options, which are those of `solve_lyapunov`, is invalid."""
    require_limits(tol, maxmem, 1 if max_matvecs is None else max_matvecs)
    require_count(1 if threads is None else threads, "threads", 1, 2)
    if backend not in LIBRARY_BACKENDS:
        raise unknown_name("back end", str(backend), LIBRARY_BACKENDS)
    if callback is not None and not callable(callback):
        raise InputError("callback must be a function of one argument, or None.")


def require_inner_options(solver: Solver, inner: Any, preconditioner: Any) -> None:
    """Raise InputError if `inner` or `preconditioner` is invalid, or if `solver` has no use for it."""
    if not isinstance(inner, str) or inner not in INNERS:
        raise unknown_name("inner solver", str(inner), INNERS)
    if preconditioner is not None and (not callable(preconditioner) or hasattr(preconditioner, "matvec")):
        raise InputError(
            "preconditioner must be a function of the shift p, which returns a function or a LinearOperator "
            "that approximates (A + pE)⁻¹. For one operator M at every shift, pass lambda p: M."
        )
    if not solver.takes_inner and (inner != INNER or preconditioner is not None):
        takers = ", ".join(name for name, other in SOLVERS.items() if other.takes_inner)
        raise InputError(
            f"{solver.name} solves no shifted systems one by one, so it takes no "
            f"{'inner' if preconditioner is None else 'preconditioner'}. These do: {takers}."
        )


def interval_of(spectrum: Any) -> Interval | None:
    """Return the caller's `spectrum` as a checked pair (λmin, λmax), or None if there is none."""
    if spectrum is None:
        return None
    low, high = pair_of(spectrum)
    if not (0 < low <= high < math.inf and high < 1e20 * low):
        raise InputError(
            f"spectrum is {spectrum!r}. It must be (λmin, λmax) with 0 < λmin ≤ λmax < 1e20·λmin, or None."
        )
    return low, high


def ranks_of(comm: Any) -> Ranks:
    """Return the ranks of the MPI communicator `comm`. None stands for a single process."""
    if comm is None:
        return ALONE
    if not hasattr(comm, "Allgather"):
        raise InputError("comm must be a communicator of mpi4py or of petsc4py.")
    from lyapbench.machine.mpi import Communicator

    return Communicator(comm) if comm.Get_size() > 1 else ALONE


def require_agreement(ranks: Ranks, *options: Any) -> None:
    """Raise InputError unless all ranks pass the same `options`. Collective."""
    if len(set(ranks.gather(options))) > 1:
        raise InputError("the ranks disagree. Give all the same options, and as many columns of B.")


def pair_of(values: Any) -> tuple[float, float]:
    """Return two numbers, or two NaNs if the values are anything else."""
    try:
        low, high = map(float, values)
    except (TypeError, ValueError):
        return math.nan, math.nan
    return low, high
