"""What is to be run, and refusing beforehand what cannot work."""

import math
from dataclasses import dataclass, field

from lyapbench import defaults
from lyapbench.errors import InputError
from lyapbench.machine.memory import available_bytes, require_memory
from lyapbench.machine.ranks import ALONE, Ranks
from lyapbench.problems.instances import Instance
from lyapbench.solvers.request import require_limits
from lyapbench.solvers.solver import Solver
from lyapbench.solvers.zolotarev import Interval

_MOST_THREADS = 1024
_LARGEST_COUNT = 10**15
_FURTHEST = 1e6  # λmin may be misjudged by at most this factor.


@dataclass(frozen=True, kw_only=True)
class Job:
    """A job is one solver with its settings. On an instance it makes one record."""

    solver: Solver
    tol: float
    threads: int
    backend: str = defaults.BACKEND
    maxmem: int = defaults.MAXMEM
    inner: str | None = None  # It is None for a solver without shifted solves.
    lambda_min_factor: float | None = None  # None keeps to the paper's protocol
    max_matvecs: int | None = None  # None is the default for each column
    timeout: float = defaults.RUN_TIMEOUT
    repeats: int = 1
    given_spectrum: Interval | None = None
    may_repeat: bool = field(default=False, compare=False)  # A close race may get more than `repeats`.

    def __post_init__(self) -> None:
        require_limits(self.tol, self.maxmem, self.max_matvecs or 1)
        if self.lambda_min_factor is not None and not 1 / _FURTHEST <= self.lambda_min_factor <= _FURTHEST:
            raise InputError(
                f"the factor on λmin is {self.lambda_min_factor:g}. It must be a positive number between "
                f"{1 / _FURTHEST:g} and {_FURTHEST:g}, such as 2."
            )
        if self.given_spectrum and not 0 < self.given_spectrum[0] <= self.given_spectrum[1] < math.inf:
            raise InputError(
                f"the spectrum is {self.given_spectrum}. It must be λmin and then λmax, with 0 < λmin ≤ λmax."
            )
        if not 0 < self.timeout < math.inf:
            raise InputError(
                f"timeout is {self.timeout}. It must be a positive number of seconds, such as 300."
            )
        if self.threads > _MOST_THREADS:
            raise InputError(f"threads is {self.threads}. It can be at most {_MOST_THREADS}.")
        if max(self.maxmem, self.max_matvecs or 1) > _LARGEST_COUNT:
            raise InputError(f"maxmem and max_matvecs can be at most {_LARGEST_COUNT:.0e}.")

    @property
    def label(self) -> str:
        inner = [f"inner {self.inner}"] if self.inner not in (None, defaults.INNER) else []
        factor = [f"λmin × {self.lambda_min_factor:g}"] if self.lambda_min_factor else []
        return ", ".join([self.solver.name, *inner, *factor, *["spectrum given"] * bool(self.given_spectrum)])

    def matvec_cap(self, instance: Instance) -> int:
        return self.max_matvecs or defaults.RUN_MAX_MATVECS * instance.columns

    def extra_spectrum(self, instance: Instance) -> Interval | None:
        """Return λmin and λmax if the solver gets them beyond the paper's protocol, given or computed."""
        computed = instance.spectrum if self.lambda_min_factor and not instance.is_stencil else None
        return self.given_spectrum or computed

    def spectrum(self, instance: Instance) -> Interval | None:
        """Return the λmin and λmax that the solver is told, or None if it must estimate them."""
        known = self.extra_spectrum(instance) or (instance.spectrum if instance.is_stencil else None)
        if known is None or self.lambda_min_factor is None:
            return known
        low, high = known
        if low * self.lambda_min_factor > high:
            raise InputError(
                f"{self.lambda_min_factor:g} times λmin is above λmax on {instance.label}. The factor can be "
                f"at most {high / low:.3g}."
            )
        return low * self.lambda_min_factor, high


@dataclass(frozen=True)
class Batch:
    """A batch holds the jobs on one instance. Their repeats are interleaved."""

    instance: Instance
    jobs: list[Job]


def require_room(instance: Instance, job: Job, ranks: Ranks = ALONE) -> None:
    """Raise InputError if this machine's memory is too small."""
    if instance.failure:
        return
    vectors = job.solver.vectors(min(job.maxmem, instance.N, job.matvec_cap(instance)))
    vectors += instance.vectors_to_generate(job.backend)
    bytes_per_unknown = 8 * vectors * ranks.on_this_machine / ranks.count
    require_memory(
        bytes_per_unknown * instance.N,
        f"{job.solver.name} at N = {instance.N:,} and maxmem = {job.maxmem}",
        f"N up to about {max(available_bytes(), 0) / bytes_per_unknown:.1e} fits; for more, lower maxmem "
        "or spread the rows over several machines with --mpi.",
    )


def require_budget(instance: Instance, job: Job) -> None:
    """Raise InputError if maxmem is known to be too small for the poles."""
    job.solver.require_budget(job.spectrum(instance), job.tol, job.maxmem)
