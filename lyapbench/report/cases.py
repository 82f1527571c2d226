"""Sorts records into cases: the runs that may stand in one row, because only the solver differs."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, fields
from typing import TypeVar

from lyapbench.bench.records import Record
from lyapbench.problems.catalog import PUBLISHED_MAXMEM, Family, PublishedRow, families

PEERS = ("pymor-adi", "cholmod-adi")
BUILT_IN_SOLVERS = ("compress", "two-pass", "restart", "adaptive", "lanczos", "reference", *PEERS)

# What every solver runs on. A peer's own package may be in its record alone, and must not split the row.
_SHARED_PACKAGES = ("numpy", "scipy", "numba")
_PAPER_SOURCES = ("paper", "generated")

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class Conditions:
    """All that must agree within a row. `variant` holds what has no column of its own, as phrases."""

    N: int
    tol: float
    maxmem: int
    backend: str
    threads: str
    ranks: str
    variant: tuple[str, ...]

    def apart_from(self, *names: str) -> tuple[Hashable, ...]:
        return tuple(getattr(self, slot.name) for slot in fields(self) if slot.name not in names)


@dataclass(frozen=True)
class Case:
    """The newest run of each solver under one set of conditions, and the paper's row for them if any."""

    conditions: Conditions
    runs: dict[str, Record]
    published: PublishedRow | None


@dataclass(frozen=True)
class Experiment:
    """The cases of one problem from one source."""

    problem: str
    source: str
    family: Family | None
    cases: list[Case]

    @property
    def title(self) -> str:
        name = f"{self.problem}: {self.family.title}" if self.family else self.problem
        return name if self.source in (*_PAPER_SOURCES, "file") else f"{name} (source {self.source})"

    @property
    def records(self) -> list[Record]:
        return [record for case in self.cases for record in case.runs.values()]

    @property
    def solvers(self) -> list[str]:
        return in_solver_order(record.solver for record in self.records)

    @property
    def variants(self) -> dict[tuple[str, ...], str]:
        """A short name for each variant: A, B, ..., Z, A2, ..."""
        distinct = dict.fromkeys(case.conditions.variant for case in self.cases)
        return {
            variant: chr(ord("A") + index % 26) + (str(index // 26 + 1) if index >= 26 else "")
            for index, variant in enumerate(distinct)
        }

    def varies(self, condition: str) -> bool:
        return len({getattr(case.conditions, condition) for case in self.cases}) > 1


def experiments_of(records: Iterable[Record]) -> list[Experiment]:
    oldest_first = sorted(records, key=lambda record: record.created)
    by_problem = grouped(oldest_first, lambda record: (record.problem, record.source))
    return [_experiment(*key, by_problem[key]) for key in sorted(by_problem)]


def in_solver_order(names: Iterable[str]) -> list[str]:
    """Each name once: the built-in solvers as the paper lists them, then users' own by name."""
    present = set(names)
    return [name for name in BUILT_IN_SOLVERS if name in present] + sorted(present - set(BUILT_IN_SOLVERS))


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def _experiment(problem: str, source: str, oldest_first: list[Record]) -> Experiment:
    family = None if source == "file" else families().get(problem)
    inputs = {
        N: {str(record.environment.get("input_checksum")) for record in records}
        for N, records in grouped(oldest_first, lambda record: record.N).items()
    }
    by_conditions = grouped(oldest_first, lambda record: _conditions(record, len(inputs[record.N]) > 1))
    cases = []
    for conditions in sorted(by_conditions, key=_row_order):
        newest = {record.solver: record for record in by_conditions[conditions]}
        runs = {solver: newest[solver] for solver in in_solver_order(newest)}
        cases.append(Case(conditions, runs, _published_row(family, by_conditions[conditions][0])))
    return Experiment(problem, source, family, cases)


def _conditions(record: Record, name_input: bool) -> Conditions:
    """Each size has its own input, so the input is named only where one size has several."""
    environment = record.environment
    packages = environment.get("packages")
    versions = packages if isinstance(packages, dict) else {}
    facts = {
        "machine": environment.get("machine"),
        "lyapbench": environment.get("lyapbench"),
        "Python": environment.get("python"),
        **{name: versions.get(name) for name in _SHARED_PACKAGES},
        "BLAS": environment.get("blas"),
        "BLAS kernel": environment.get("blas_kernel"),
        "input": str(environment.get("input_checksum") or "").rpartition(":")[2][:12] if name_input else None,
        "column": record.column,
        "max-matvecs": record.max_matvecs,
        "timeout": f"{record.timeout:.12g} s",
    }
    return Conditions(
        N=record.N,
        tol=record.tol,
        maxmem=record.maxmem,
        backend=record.backend,
        threads=str(environment.get("threads") or "?"),
        ranks=str(environment.get("ranks") or 1),
        variant=tuple(f"{name} {value}" for name, value in facts.items() if value),
    )


def _row_order(row: Conditions) -> tuple[object, ...]:
    counts = row.ranks.zfill(9), row.threads.zfill(9)
    return row.N, -row.tol, row.maxmem, row.variant, counts, row.backend != "tuned", row.backend


def _published_row(family: Family | None, record: Record) -> PublishedRow | None:
    if family is None or record.source not in _PAPER_SOURCES:
        return None
    as_in_paper = (record.tol, record.maxmem, record.column) == (family.tol, PUBLISHED_MAXMEM, 1)
    return family.published_row(record.N) if as_in_paper else None
