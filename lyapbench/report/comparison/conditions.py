"""What must agree for two runs to stand in one row."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, fields, replace
from typing import TypeVar

from lyapbench.bench.records import Record
from lyapbench.report.comparison.cells import tolerance

# These conditions are shown by name, in this order.
NAMED = ("N", "columns", "tol", "maxmem", "backend", "threads", "ranks", "spectrum", "lambda_min_factor")
# Every solver runs on these. A peer's own package may be in its record alone, and must not split the row.
_SHARED_PACKAGES = ("numpy", "scipy", "numba")

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class Conditions:
    """These conditions are shared by the runs of a case.

    `variant` holds, as phrases, those that are not `NAMED`.

    With `equal_error`, `tol` is the error of X to be reached, and each run has a tol of its own.
    """

    N: int
    columns: int
    tol: float
    maxmem: int
    backend: str
    threads: str
    ranks: str
    machine: str
    variant: tuple[str, ...]
    lambda_min_factor: float
    spectrum: str  # This says whether the solvers were told the spectrum beyond the paper's protocol.
    equal_error: bool = False

    def text(self, name: str) -> str:
        value = getattr(self, name)
        return tolerance(value) if name == "tol" else value if isinstance(value, str) else f"{value:,.12g}"

    def phrase(self, name: str) -> str:
        """Return the condition `name` with its value, as in `maxmem 80`."""
        return f"{'error' if name == 'tol' and self.equal_error else name} {self.text(name)}"

    def apart_from(self, *names: str) -> tuple[Hashable, ...]:
        return tuple(getattr(self, slot.name) for slot in fields(self) if slot.name not in names)

    @property
    def row_order(self) -> tuple[object, ...]:
        equation = self.N, self.columns, -self.tol
        counts = self.ranks.zfill(9), self.threads.zfill(9)
        backend = self.backend != "tuned", self.backend
        return equation, self.maxmem, self.variant, counts, backend, self.spectrum, self.lambda_min_factor


def by_conditions(records: list[Record]) -> dict[Conditions, list[Record]]:
    """Sort the records of one problem into rows. A limit sets runs apart only where it stopped one."""
    by_size = grouped(records, lambda record: record.N)
    inputs = {N: {str(run.environment.get("input_checksum")) for run in runs} for N, runs in by_size.items()}
    spectra = {N: {_spectrum_text(run) for run in runs if run.spectrum} for N, runs in by_size.items()}

    def conditions_of(run: Record) -> Conditions:
        return _conditions(run, name_input=len(inputs[run.N]) > 1, name_spectrum=len(spectra[run.N]) > 1)

    rows: dict[Conditions, list[Record]] = {}
    for shared, alike in grouped(records, conditions_of).items():
        for record in alike:
            variant = shared.variant + _telling_limit(record, alike)
            rows.setdefault(replace(shared, variant=variant), []).append(record)
    return {conditions: rows[conditions] for conditions in sorted(rows, key=lambda row: row.row_order)}


def _limits(record: Record) -> dict[str, str]:
    """Return each limit as a phrase, by the status of a run that reaches it."""
    return {"max-matvecs": f"max-matvecs {record.max_matvecs}", "timeout": f"timeout {record.timeout:.12g} s"}


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def _telling_limit(record: Record, alike: list[Record]) -> tuple[str, ...]:
    """Return the limit that stopped this run, if it cannot share a row with runs that had another."""
    limit = _limits(record).get(record.status)
    others = [run for run in alike if limit not in _limits(run).values()]
    if limit is None or not others:
        return ()
    fair = any(run.status == "converged" and limit in _limits(run).values() for run in alike)
    return () if fair and all(run.solver != record.solver for run in others) else (limit,)


def _spectrum_text(record: Record) -> str:
    return " to ".join(f"{value:.6g}" for value in record.spectrum or ())


def _conditions(record: Record, name_input: bool, name_spectrum: bool) -> Conditions:
    """Each size has its own input and spectrum, so these are named only where one size has several."""
    environment = record.environment
    facts = {
        "machine": environment.get("machine"),
        "lyapbench": environment.get("lyapbench"),
        "Python": environment.get("python"),
        **{name: record.version_of(name) for name in _SHARED_PACKAGES},
        "BLAS": environment.get("blas"),
        "BLAS kernel": environment.get("blas_kernel"),
        "input": str(environment.get("input_checksum") or "").rpartition(":")[2][:12] if name_input else None,
        "column": record.column,
    }
    return Conditions(
        N=record.N,
        columns=record.columns,
        tol=record.tol,
        maxmem=record.maxmem,
        backend=record.backend,
        threads=str(environment.get("threads") or "?"),
        ranks=str(environment.get("ranks") or 1),
        machine=str(environment.get("machine") or ""),
        variant=tuple(f"{name} {value}" for name, value in facts.items() if value),
        lambda_min_factor=record.lambda_min_factor,
        spectrum=(_spectrum_text(record) if name_spectrum else "given") if record.spectrum else "default",
    )
