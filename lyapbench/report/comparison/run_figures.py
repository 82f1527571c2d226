"""A record as tables and plots count it: under which name, and with which time and memory."""

import math
from dataclasses import dataclass

from lyapbench.bench.records import Record
from lyapbench.report.comparison.solver_names import is_peer
from lyapbench.solvers.request import SPARE_VECTORS

# This allows for projected matrices and the buffers of BLAS and of threads, which do not grow with N.
OVERHEAD_MEGABYTES = 4


@dataclass(frozen=True)
class Run:
    """A run is a record as a report counts it.

    `name` is the solver's name or label, or `solver/inner`. The paper's convention is `solve_alone`: no
    set-up.
    """

    name: str
    record: Record
    solve_alone: bool

    @property
    def method(self) -> str:
        """This is the solver that ran, which for `auto` is its engine."""
        return self.record.method or self.record.solver

    @property
    def converged(self) -> bool:
        return self.record.status == "converged"

    @property
    def ended(self) -> bool:
        """This says whether the solver stopped of its own accord, so that its time is more than a bound."""
        return self.record.status in ("converged", "tol-missed")

    @property
    def error(self) -> float | None:
        """This is the relative error of X. The paper's convention knows the residual alone."""
        return None if self.solve_alone else self.record.relative_error

    @property
    def no_reference(self) -> str | None:
        return None if self.solve_alone else self.record.no_reference

    @property
    def seconds(self) -> float | None:
        record = self.record
        if not self.solve_alone and record.total_s is not None:
            return record.total_s
        return None if record.time_s is None else record.time_s + self.setup_seconds

    @property
    def setup_seconds(self) -> float:
        """`seconds` includes this much set-up."""
        # An older record gives a peer the set-up of the Lanczos operator; its own is in `time_s`.
        older_peer = self.record.total_s is None and is_peer(self.record.solver)
        return 0 if self.solve_alone or older_peer else self.record.setup_s or 0

    @property
    def lacks_setup_time(self) -> bool:
        record = self.record
        return (
            not self.solve_alone and record.total_s is record.setup_s is None and not is_peer(record.solver)
        )

    @property
    def samples(self) -> list[float]:
        """These are the times of the repeats, counted as in `seconds`."""
        record = self.record
        if not self.solve_alone and record.totals_s:
            return record.totals_s
        setup = (self.seconds or 0) - (record.time_s or 0)
        return [seconds + setup for seconds in record.times_s] or [self.seconds or 0]

    @property
    def spread(self) -> float | None:
        """This is half the range of the repeats, relative to their median."""
        samples = self.samples
        return (max(samples) - min(samples)) / 2 / self.seconds if len(samples) > 1 and self.seconds else None

    @property
    def vectors(self) -> float | None:
        record = self.record
        return (
            record.peak_vectors if self.solve_alone or record.total_vectors is None else record.total_vectors
        )

    @property
    def solver_vectors(self) -> float | None:
        """This is the peak of the solve alone, without the set-up, which may hold a factor of E."""
        return self.vectors if self.record.peak_vectors is None else self.record.peak_vectors

    @property
    def setup_vectors(self) -> float:
        """The set-up adds this much to the solver's own peak."""
        return max((self.vectors or 0) - (self.solver_vectors or 0), 0)

    @property
    def lacks_setup_memory(self) -> bool:
        return not self.solve_alone and self.record.total_vectors is None and self.vectors is not None

    @property
    def overhead_vectors(self) -> float:
        return OVERHEAD_MEGABYTES / self.megabytes(1)

    @property
    def adi_allowance(self) -> float:
        """With iterative solves, `adi` may also hold its factor and twice the size of A and E.

        With several columns of B, it may hold three times the factor's rank.
        """
        record = self.record
        if self.method != "adi" or record.inner == "direct":
            return 0
        factor = (record.rank or 0) * (3 if (record.columns or 1) > 1 else 1)
        return 0 if record.matrix_vectors is None else factor + 2 * record.matrix_vectors

    @property
    def excess_vectors(self) -> float:
        """The run held this many vectors more than its solver promises."""
        return (self.vectors or 0) - self.record.maxmem - SPARE_VECTORS - self.adi_allowance

    @property
    def over_budget(self) -> bool:
        return self.excess_vectors > self.overhead_vectors

    @property
    def swamped(self) -> bool:
        """A run is swamped if fixed overhead can outweigh its budget, so that vectors say little."""
        return self.overhead_vectors > self.record.maxmem

    @property
    def name_and_method(self) -> str:
        """This adds the solver that ran to the name, as in `auto (adi)`."""
        return self.name if self.method == self.record.solver else f"{self.name} ({self.method})"

    @property
    def choice(self) -> str:
        """This names the method and the inner solver that ran, as far as the name does not tell them."""
        record = self.record
        method = record.method if record.method != record.solver else None
        inner = record.inner if self.name == record.solver and not is_peer(record.solver) else None
        return "/".join(filter(None, (method, inner)))

    @property
    def residuals_differ(self) -> bool:
        """This says whether a mass matrix weights the residual."""
        weighted, plain = self.record.residual, self.record.unweighted_residual
        return weighted is not None and plain is not None and not math.isclose(weighted, plain, rel_tol=1e-3)

    def reaches(self, error: float) -> bool:
        return self.ended and self.error is not None and self.error <= error

    def stands_in_for(self, other: "Run") -> bool:
        """Return whether one of the two is `auto`, and the other the engine that it ran."""
        one, two = self.record, other.record
        same_inner = one.inner == two.inner or None in (one.inner, two.inner)
        return one.solver != two.solver and self.method == other.method and same_inner

    def has(self, figure: float | None) -> bool:
        """Return whether this figure of the run was measured, and a log axis can show it."""
        return self.record.status != "failed" and figure is not None and figure > 0

    def megabytes(self, vectors: float) -> float:
        return vectors * 8 * self.record.N / 1e6
