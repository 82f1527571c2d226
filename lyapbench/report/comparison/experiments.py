"""Sorts records into cases: the runs that may stand in one row, because only the solver differs."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from lyapbench.bench.records import Record
from lyapbench.problems.catalog import Family
from lyapbench.report.comparison.conditions import NAMED, Conditions, by_conditions, grouped
from lyapbench.report.comparison.published import (
    PAPER_SOURCES,
    Published,
    family_of,
    published_for,
    published_for_misjudged,
)
from lyapbench.report.comparison.runs import Run, in_solver_order, shown_names

_EQUAL_ERRORS = (1e-3, 1e-6, 1e-9)


@dataclass(frozen=True)
class Case:
    """A case holds each solver's newest run under one set of conditions, and the authors' figures."""

    conditions: Conditions
    runs: dict[str, Run]
    published: tuple[Published, ...] = ()

    @property
    def finishers(self) -> list[Run]:
        """The runs that met the tol. A case at equal error holds only runs that reached it."""
        return [run for run in self.runs.values() if run.converged or self.conditions.equal_error]

    @property
    def fastest(self) -> Run | None:
        return min(
            (run for run in self.finishers if run.seconds), key=lambda run: run.seconds or 0, default=None
        )


@dataclass(frozen=True)
class Experiment:
    """An experiment holds the cases of one problem from one source.

    A sweep over a `misjudged` λmin is an experiment apart.
    """

    problem: str
    source: str
    family: Family | None
    cases: list[Case]
    paper: bool
    misjudged: bool = False

    @property
    def name(self) -> str:
        return self._with_source(self.runs[-1].record.problem_title)

    @property
    def title(self) -> str:
        title = self._with_source(f"{self.problem}: {self.family.title}") if self.family else self.name
        return f"{title}, with lambda_min misjudged" if self.misjudged else title

    @cached_property
    def runs(self) -> list[Run]:
        return [run for case in self.cases for run in case.runs.values()]

    @cached_property
    def solvers(self) -> list[str]:
        return in_solver_order(run.name for run in self.runs)

    def varies(self, condition: str) -> bool:
        return len({getattr(case.conditions, condition) for case in self.cases}) > 1

    def label(
        self, conditions: Conditions, also: Collection[str] = ("N",), without: Collection[str] = ()
    ) -> str:
        """Return the conditions that tell a case from the others, as in `N 5,177, maxmem 80`."""
        names = [name for name in NAMED if name not in without and (name in also or self.varies(name))]
        phrases = list(map(conditions.phrase, names))
        if self.varies("variant"):
            common = set.intersection(*(set(case.conditions.variant) for case in self.cases))
            phrases += [phrase for phrase in conditions.variant if phrase not in common]
        return ", ".join(phrases) or "default" * self.varies("variant")

    def _with_source(self, text: str) -> str:
        return (
            text if self.source in (*PAPER_SOURCES, "file", "function") else f"{text} (source {self.source})"
        )


def experiments_of(records: Iterable[Record], paper: bool = False) -> list[Experiment]:
    """Sort `records` into experiments.

    `paper` counts the solve alone, and adds the authors' figures. Each machine's cases stay together.
    """
    records = list(records)
    experiments, names = [], shown_names(records)
    for of_problem in _by_problem(records):
        newest = {str(record.environment.get("machine") or ""): record.created for record in of_problem}
        cases = sorted(
            _cases(of_problem, names, paper),
            key=lambda case: (newest[case.conditions.machine], case.conditions.machine),
            reverse=True,
        )
        ordinary = [case for case in cases if case.conditions.lambda_min_factor == 1]
        first = of_problem[0]
        experiment = Experiment(first.problem, first.source, family_of(first), ordinary, paper)
        experiments.append(replace(experiment, cases=_with_published(ordinary)) if paper else experiment)
        experiments.append(replace(experiment, cases=list(_sweeps(cases, paper)), misjudged=True))
    return [experiment for experiment in experiments if experiment.cases]


def at_equal_error(experiment: Experiment) -> Iterator[Case]:
    """Yield a case for each error that two solvers with swept tols reach, each at its loosest such tol.

    At one tol the errors of X can differ widely, so a lead in time may be bought with accuracy.
    A solver that was only ever asked for more than an error would be charged for the excess, so it stays out.
    """
    for sweep in grouped(experiment.cases, lambda case: case.conditions.apart_from("tol")).values():
        graded = (run for case in sweep for run in case.runs.values() if run.ended and run.error is not None)
        loosest_first = grouped(graded, lambda run: run.name)
        for error in _EQUAL_ERRORS:
            chosen = {}
            for name in in_solver_order(loosest_first):
                runs = loosest_first[name]
                run = next((run for run in runs if (run.error or 0) <= error), None)
                if run and len(runs) > 1 and (run is not runs[0] or run.record.tol >= error):
                    chosen[name] = run
            if len(chosen) > 1:
                yield Case(replace(sweep[0].conditions, tol=error, equal_error=True), chosen)


def _by_problem(records: Iterable[Record]) -> list[list[Record]]:
    oldest_first = sorted(records, key=lambda record: record.created)
    groups = grouped(oldest_first, lambda record: (record.problem, record.source))
    return [_without_mended(groups[key]) for key in sorted(groups)]


def _without_mended(oldest_first: list[Record]) -> list[Record]:
    """A function that gave no equation has no input to share a case by, so any later try replaces it.

    Once the function is edited, it may round the N at which it failed.
    """
    kept: list[Record] = []
    made_at: set[int] = set()
    for run in reversed(oldest_first):
        if run.source != "function" or run.status != "failed" or run.environment.get("input_checksum"):
            made_at.add(run.N)
        elif run.N in made_at or run.version_of(run.problem) != oldest_first[-1].version_of(run.problem):
            continue
        kept.append(run)
    return kept[::-1]


def _cases(oldest_first: list[Record], names: dict[str, str], paper: bool) -> Iterator[Case]:
    rows = by_conditions(oldest_first)
    several_inners = {conditions: _with_several_inners(records) for conditions, records in rows.items()}
    # `auto` chooses anew for each equation, and is still one solver.
    named_throughout = set().union(*several_inners.values()) - {"auto"}
    latest = {record.solver: record.version_of(record.solver) for record in oldest_first}

    def with_version(name: str, record: Record) -> str:
        """A plugin's code before an edit is another solver, so no sweep or curve may join the two."""
        version = record.version_of(record.solver)
        return name if version == latest[record.solver] else f"{name} (older code {str(version)[:6]})"

    for conditions, records in rows.items():
        named = named_throughout | several_inners[conditions]
        newest = {
            f"{record.solver}/{record.inner}"
            if record.inner and record.solver in named
            else names[record.solver]: record
            for record in _without_repeats(records)
        }
        newest = {with_version(name, record): record for name, record in newest.items()}
        yield Case(conditions, {name: Run(name, newest[name], paper) for name in in_solver_order(newest)})


def _without_repeats(oldest_first: list[Record]) -> list[Record]:
    """A repeat replaces a run even where it chose another inner solver, or failed before it chose."""
    last = {(record.solver, record.run_key): record for record in oldest_first}
    return [run for run in oldest_first if not run.run_key or last[run.solver, run.run_key] is run]


def _with_several_inners(records: list[Record]) -> set[str]:
    telling = (record for record in _without_repeats(records) if record.inner or record.method)
    by_solver = grouped(telling, lambda record: record.solver)
    return {solver for solver, runs in by_solver.items() if len({run.inner for run in runs}) > 1}


def _with_published(cases: list[Case]) -> list[Case]:
    """Each published row goes, once, with the case that has most of its solvers."""

    def fit(offer: tuple[Case, Published]) -> tuple[int, bool]:
        case, row = offer
        shared = sum(row.covers(run.record.solver, run.record.inner) for run in case.runs.values())
        return shared, case.conditions.backend == "tuned"

    rows = ((case, row) for case in cases for row in published_for(next(iter(case.runs.values())).record))
    offers = (offer for offer in rows if fit(offer)[0])
    by_row = grouped(offers, lambda offer: (offer[0].conditions.N, offer[1].origin))
    chosen = [max(candidates, key=fit) for candidates in by_row.values()]
    return [replace(case, published=tuple(row for owner, row in chosen if owner is case)) for case in cases]


def _sweeps(cases: list[Case], paper: bool) -> Iterator[Case]:
    """Yield the cases with a misjudged λmin, and those that differ from them only in having the true one."""
    for sweep in grouped(cases, lambda case: case.conditions.apart_from("lambda_min_factor")).values():
        if any(case.conditions.lambda_min_factor != 1 for case in sweep):
            for case in sweep:
                published = published_for_misjudged(next(iter(case.runs.values())).record) if paper else []
                yield replace(case, published=tuple(published))
