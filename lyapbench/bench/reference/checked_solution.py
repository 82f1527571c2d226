"""A problem's reference, and what it can say of a solver's factor."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from lyapbench import defaults
from lyapbench.arrays import Floats
from lyapbench.bench.child import FORKS, call_in_child
from lyapbench.bench.planning.jobs import Job
from lyapbench.bench.records import BOUND_NOTE, NOT_ASKED
from lyapbench.bench.reference.closed_form import grid_factor, grid_trace
from lyapbench.bench.reference.cross_checks import dense_error, solved_trace
from lyapbench.equation.equation import Equation
from lyapbench.errors import InputError, NotEnoughMemory
from lyapbench.grading.error import Exact, as_exact, relative_error, trace_error
from lyapbench.machine.ranks import ALONE, Ranks
from lyapbench.machine.threads import blas_threads
from lyapbench.problems.equations import grid_side, laplace_problem
from lyapbench.problems.instances import Instance
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.request import Request

_TIGHTER = 1000  # The reference is this many times tighter than the tightest tol.
_MARGIN = 2  # An estimate of the reference's error may be too small by this factor.
_LOOSEST_TOL = 1e-6  # Beyond this tol, errors are often far below tol, and a loose reference saves little.
_TIGHTEST_TARGET = 1e-13  # A tighter target takes longer and is no better.
_ROUNDING = 5e-15  # A comparison of two factors has this much rounding error.
_RESOLVED = 10  # An error this many times the reference's own is right to a tenth.
_DENSE_UP_TO, _PLAIN_UP_TO = 1000, 5000  # These count unknowns.
_TIMEOUTS = 3  # A reference may take as long as this many timeouts.


class ErrorFigure(NamedTuple):
    relative_error: float | None = None
    no_reference: str | None = None
    notes: tuple[str, ...] = ()
    is_bound: bool = False


@dataclass(frozen=True)
class Reference:
    """`exact` holds this rank's rows of X, with a relative error of at most `accuracy`.

    If it is None, `missing` says why.
    """

    exact: Exact | None = None
    accuracy: float = 0.0
    missing: str = NOT_ASKED

    def error_of(self, equation: Equation, factor: Floats, tol: float) -> ErrorFigure:
        """Return the error of `factor`.

        One that the reference cannot resolve is given as a bound, if that shows tol to be met. Collective.
        """
        if self.exact is None:
            return ErrorFigure(None, self.missing)
        with np.errstate(all="ignore"), blas_threads(equation.threads):
            error = max(equation.ranks.gather(relative_error(equation, self.exact, factor)))
        limit = f"the reference is exact to {self.accuracy:.0e} only"
        if error >= _RESOLVED * self.accuracy:
            return ErrorFigure(error)
        if error + self.accuracy <= tol:
            return ErrorFigure(error + self.accuracy, notes=(f"{BOUND_NOTE}: {limit}",), is_bound=True)
        return ErrorFigure(None, limit)


NO_REFERENCE = Reference()


def reference_for(instance: Instance, jobs: Sequence[Job], ranks: Ranks = ALONE) -> Reference:
    """Compute the instance's reference.

    It takes nothing from the jobs but their tightest tol, and the means that they may use. Collective.
    """
    compiles = instance.N > _PLAIN_UP_TO and any(job.backend == "tuned" for job in jobs)
    try:
        A, E, B = instance.given(ranks)
        threads = max(job.threads for job in jobs)
        equation = Equation(A, B, E, backend="tuned" if compiles else "plain", threads=threads, ranks=ranks)
        with np.errstate(all="ignore"):
            return _checked(instance, equation, jobs)
    except (MemoryError, NotEnoughMemory) as error:
        if isinstance(error, MemoryError) and ranks.count > 1:
            raise  # The other ranks know nothing of it, and must be ended.
        return Reference(missing="the reference does not fit in memory")
    except TimeoutError:
        return Reference(missing="the reference took too long")
    except (InputError, ArithmeticError, np.linalg.LinAlgError) as error:
        return Reference(missing=f"the reference failed: {str(error).partition('. ')[0].rstrip('.')}")


def mapped_reference(instance: Instance, jobs: Sequence[Job]) -> Reference:
    """Compute the reference in a child process, and map its factor from a file, as all later children do.

    It takes no memory from the solvers, and if it dies for lack of memory, they still run.
    """
    with TemporaryDirectory(prefix="lyapbench-") as folder:
        path = Path(folder, "reference.npy")
        try:
            reference = call_in_child(_saved, instance, jobs, path)
        except InputError as error:
            return Reference(missing=f"the reference failed: {error}")
        if reference.exact is None:
            return reference
        # A mapping outlives its file, and a fork inherits it. Other children are sent a copy.
        factor = np.asarray(np.load(path, mmap_mode="r" if FORKS else None))
        return replace(reference, exact=reference.exact._replace(factor=factor))


def _saved(instance: Instance, jobs: Sequence[Job], path: Path) -> Reference:
    reference = reference_for(instance, jobs)
    if reference.exact is None:
        return reference
    try:
        np.save(path, reference.exact.factor)
    except OSError:
        return Reference(missing="the temporary folder has no room for the reference")
    return replace(reference, exact=reference.exact._replace(factor=np.zeros(0)))


def _checked(instance: Instance, equation: Equation, jobs: Sequence[Job]) -> Reference:
    """Return the reference with its accuracy.

    Its residual is not looked at: it can miss by rounding while X is right, and the other way round.
    """
    ranks = equation.ranks
    if instance.family is not None and instance.family.is_laplacian:
        axes = instance.family.grid_axes
        grid, _ = laplace_problem(axes, grid_side(axes, instance.N), ranks)
        with blas_threads(equation.threads):
            factor = grid_factor(grid, ranks, slice(equation.first_row, equation.first_row + equation.rows))
        estimate, trace = 0.0, grid_trace(grid)
    else:
        factor, estimate = _solved(equation, jobs)
        with blas_threads(1):
            trace = solved_trace(equation)
    with blas_threads(equation.threads):
        exact = as_exact(equation, factor)
        estimates = [_ROUNDING, estimate, trace_error(equation, exact, trace)]
        if equation.size <= _DENSE_UP_TO and equation.has_entries:
            (A, E, B), whole = instance.given(), np.hstack(ranks.gather(exact.factor))
            estimates.append(ranks.from_root(lambda: dense_error(Equation(A, B, E, backend="plain"), whole)))
    return Reference(exact, _MARGIN * float(np.max(ranks.gather(estimates))))


def _solved(equation: Equation, jobs: Sequence[Job]) -> tuple[Floats, float]:
    """Return a factor and its estimated error. ADI's X grows from below, so the trace shows what it lacks."""
    deadline = time.monotonic() + _TIMEOUTS * max(defaults.RUN_TIMEOUT, *(job.timeout for job in jobs))

    def heed_deadline(check: object) -> None:
        if time.monotonic() > deadline:
            raise TimeoutError

    target = max(min(_LOOSEST_TOL, *(job.tol for job in jobs)) / _TIGHTER / _MARGIN, _TIGHTEST_TARGET)
    cap = defaults.MATVECS_PER_COLUMN * equation.columns
    answer = SOLVERS["adi"].solve(
        Request(equation=equation, tol=target, max_matvecs=cap, callback=heed_deadline)
    )
    if answer.capped:
        raise TimeoutError
    return answer.factor, answer.relative_error or target
