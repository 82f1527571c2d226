"""A record as tables and plots count it: under which name, and with which time and memory."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from lyapbench import defaults
from lyapbench.bench.records import Record
from lyapbench.solvers.registry import SOLVERS
from lyapbench.solvers.request import SPARE_VECTORS
from lyapbench.solvers.solver import Look

# This allows for projected matrices and the buffers of BLAS and of threads, which do not grow with N.
_OVERHEAD_MEGABYTES = 4


@dataclass(frozen=True)
class Run:
    """`name` is the solver's name or label, or `solver/inner`. The paper counts the `solve_alone`."""

    name: str
    record: Record
    solve_alone: bool

    @property
    def method(self) -> str:
        """The solver that ran, which for `auto` is its engine."""
        return self.record.method or self.record.solver

    @property
    def name_and_method(self) -> str:
        """The name, with what it does not tell of the method and the inner solver: `auto (adi/cg)`."""
        record = self.record
        method = self.method if self.method != record.solver else None
        inner = record.inner if self.name == record.solver and not is_peer(record.solver) else None
        choice = "/".join(filter(None, (method or self.name, inner)))
        return f"{self.name} ({choice})" if method else choice

    @property
    def converged(self) -> bool:
        return self.record.status == "converged"

    @property
    def ended(self) -> bool:
        """Whether the solver stopped of its own accord, so that its time is more than a bound."""
        return self.record.status in ("converged", "tol-missed")

    @property
    def error(self) -> float | None:
        return self.record.relative_error

    @property
    def seconds(self) -> float | None:
        return self.record.time_s if self.solve_alone else self.record.total_s

    @property
    def samples(self) -> list[float]:
        """The times of the repeats, counted as in `seconds`."""
        return (self.record.times_s if self.solve_alone else self.record.totals_s) or [self.seconds or 0]

    @property
    def vectors(self) -> float | None:
        return self.record.peak_vectors if self.solve_alone else self.record.total_vectors

    @property
    def solver_vectors(self) -> float | None:
        """The peak of the solve alone, without the set-up."""
        return self.vectors if self.record.peak_vectors is None else self.record.peak_vectors

    @property
    def allowed_vectors(self) -> float:
        """What the solver promises to stay within.

        With iterative solves, `adi` may also hold twice the size of A and E, and its factor: three times
        over if B has several columns.
        """
        record = self.record
        allowed = record.maxmem + SPARE_VECTORS + _OVERHEAD_MEGABYTES / self.megabytes(1)
        if self.method == "adi" and record.inner != "direct" and record.matrix_vectors is not None:
            allowed += (record.rank or 0) * (3 if record.columns > 1 else 1) + 2 * record.matrix_vectors
        return allowed

    @property
    def over_budget(self) -> bool:
        return (self.vectors or 0) > self.allowed_vectors

    @property
    def swamped(self) -> bool:
        """Whether fixed overhead can outweigh the budget, so that vectors say little."""
        return self.megabytes(self.record.maxmem) < _OVERHEAD_MEGABYTES

    def megabytes(self, vectors: float) -> float:
        return vectors * 8 * self.record.N / 1e6


def split_name(name: str) -> tuple[str, str]:
    """Split `name` into the solver and the inner solver, which may be empty.

    A user's own solver may have a path for a name.
    """
    solver, _, inner = name.rpartition("/")
    return (solver, inner) if solver and inner in defaults.INNERS else (name, "")


def shown_names(records: Iterable[Record]) -> dict[str, str]:
    """Return the name in tables and plots of each `solver`: a plugin's newest label, or else its own name.

    Where solvers would share a name, each label is followed by the parameters or the function that differ.
    """
    oldest_first = sorted(records, key=lambda record: record.created)
    labels = {record.solver: record.label or record.solver for record in oldest_first}

    def shown(solver: str, label: str) -> str:
        namesakes = [other.partition("?") for other in labels if labels[other] == label]
        functions = [function for function, _, _ in namesakes]
        if label == solver or (len(functions) == 1 and split_name(label)[0] not in SOLVERS):
            return label
        common = set.intersection(*(set(query.split("&")) for _, _, query in namesakes))
        own = solver.partition("?")[2].split("&")
        parameters = ", ".join([each for each in own if each not in common] or own)
        return f"{label} ({parameters if parameters and len(set(functions)) == 1 else solver})"

    return {solver: shown(solver, label) for solver, label in labels.items()}


def spellings(record: Record) -> list[str]:
    """Return the names by which `--solver` can choose this record."""
    inners = (inner for inner in (record.inner, record.inner_asked) if inner)
    names = record.solver, record.solver.partition("?")[0], record.label
    return [*filter(None, names), *(f"{record.solver}/{inner}" for inner in inners)]


def is_peer(name: str) -> bool:
    return name in SOLVERS and SOLVERS[name].is_peer


def look_of(solver: str) -> Look | None:
    return SOLVERS[solver].look if solver in SOLVERS else None


def in_solver_order(names: Iterable[str]) -> list[str]:
    """Return each name once: the registry's solvers in their places, then the others by name."""

    def place(name: str) -> tuple[float, str, int]:
        solver, inner = split_name(name)
        look = look_of(solver)
        return look.place if look else math.inf, solver, ("", *defaults.INNERS).index(inner)

    return sorted(set(names), key=place)
