"""Sorts records into cases: the runs that may stand in one row, because only the solver differs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from lyapbench.bench.records import Record
from lyapbench.problems.catalog import Family
from lyapbench.report.comparison.conditions import Conditions, by_conditions, grouped, limits
from lyapbench.report.comparison.published import (
    PAPER_SOURCES,
    Published,
    family_of,
    published_for,
    published_for_misjudged,
)
from lyapbench.report.comparison.run_figures import Run
from lyapbench.report.comparison.solver_names import in_solver_order, shown_names

# This solver stands beside every sweep over the error in λmin, though it may have run only once.
NEEDS_NO_ESTIMATE = "adaptive"
_TOLD = "lambda_min_factor", "spectrum"


@dataclass(frozen=True)
class Case:
    """A case holds each solver's newest run under one set of conditions, and the authors' figures."""

    conditions: Conditions
    runs: dict[str, Run]
    published: tuple[Published, ...] = ()

    @property
    def requirement(self) -> str:
        """This says, in words, what a run must have done to win."""
        return "reached it" if self.conditions.equal_error else "met tol"

    @property
    def finishers(self) -> list[Run]:
        """These are the runs that met the tol, or that reached the error."""
        if self.conditions.equal_error:
            return [run for run in self.runs.values() if run.reaches(self.conditions.tol)]
        return [run for run in self.runs.values() if run.converged]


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
        return self.problem if self._usual_source else f"{self.problem} (source {self.source})"

    @property
    def title(self) -> str:
        title = f"{self.problem}: {self.family.title}" if self.family else self.problem
        title += "" if self._usual_source else f" (source {self.source})"
        return f"{title}, with lambda_min misjudged" if self.misjudged else title

    @cached_property
    def runs(self) -> list[Run]:
        return [run for case in self.cases for run in case.runs.values()]

    @cached_property
    def solvers(self) -> list[str]:
        return in_solver_order(run.name for run in self.runs)

    @cached_property
    def differences(self) -> dict[tuple[str, ...], list[str]]:
        """Each variant has these phrases, which not all the others have."""
        by_variant = grouped(self.cases, lambda case: case.conditions.variant)
        common, statuses = set.intersection(*map(set, by_variant)), {run.record.status for run in self.runs}

        def other_limits(cases: list[Case]) -> list[str]:
            """A variant may differ only in lacking the limit that stopped a run of another."""
            own = (limits(run.record) for case in cases for run in case.runs.values())
            return sorted({text for each in own for status, text in each.items() if status in statuses})

        return {
            variant: [phrase for phrase in variant if phrase not in common]
            or other_limits(cases)
            or ["default"]
            for variant, cases in by_variant.items()
        }

    @cached_property
    def variants(self) -> dict[tuple[str, ...], str]:
        """Each variant is named by as few of its differences as tell it from every other."""

        def name(own: list[str]) -> str:
            rivals, telling = [other for other in self.differences.values() if other is not own], []
            for phrase in own:
                if any(phrase not in other for other in rivals):
                    rivals = [other for other in rivals if phrase in other]
                    telling.append(phrase)
            return ", ".join(telling or own)

        return {variant: name(own) for variant, own in self.differences.items()}

    def varies(self, condition: str) -> bool:
        return len({getattr(case.conditions, condition) for case in self.cases}) > 1

    @property
    def _usual_source(self) -> bool:
        return self.source in (*PAPER_SOURCES, "file")


def experiments_of(records: Iterable[Record], paper: bool = False) -> list[Experiment]:
    """Sort `records` into experiments.

    `paper` counts the solve alone, and adds the authors' figures. Each machine's cases stay together.
    """
    records = list(records)
    experiments, names = [], shown_names(records)
    for of_problem in _by_problem(records):
        newest = {str(record.environment.get("machine") or ""): record.created for record in of_problem}
        cases = sorted(
            _cases(of_problem, names, paper, every_limit=False),
            key=lambda case: (newest[case.conditions.machine], case.conditions.machine),
            reverse=True,
        )
        ordinary = [case for case in cases if case.conditions.lambda_min_factor == 1]
        first = of_problem[0]
        experiment = Experiment(first.problem, first.source, family_of(first), ordinary, paper)
        experiments.append(replace(experiment, cases=_with_published(ordinary)) if paper else experiment)
        experiments.append(replace(experiment, cases=list(_sweeps(cases, paper)), misjudged=True))
    return [experiment for experiment in experiments if experiment.cases]


def distinct_runs(records: Iterable[Record]) -> list[Run]:
    """Return the newest run for each choice of options, where every limit is such a choice."""
    records = list(records)
    names = shown_names(records)
    cases = (case for group in _by_problem(records) for case in _cases(group, names, False, every_limit=True))
    return [run for case in cases for run in case.runs.values()]


def _by_problem(records: Iterable[Record]) -> list[list[Record]]:
    oldest_first = sorted(records, key=lambda record: record.created)
    groups = grouped(oldest_first, lambda record: (record.problem, record.source))
    return [groups[key] for key in sorted(groups)]


def _cases(
    oldest_first: list[Record], names: dict[str, str], paper: bool, every_limit: bool
) -> Iterator[Case]:
    rows = by_conditions(oldest_first, every_limit)
    several_inners = {conditions: _with_several_inners(records) for conditions, records in rows.items()}
    # `auto` chooses anew for each equation, and is still one solver.
    named_throughout = set().union(*several_inners.values()) - {"auto"}
    for conditions, records in rows.items():
        named = named_throughout | several_inners[conditions]
        newest = {
            f"{record.solver}/{record.inner}"
            if record.inner and record.solver in named
            else names[record.solver]: record
            for record in _without_repeats(records)
        }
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
    offers = [(case, row) for case in cases for row in published_for(next(iter(case.runs.values())).record)]

    def fit(offer: tuple[Case, Published]) -> tuple[int, bool]:
        case, row = offer
        shared = sum(row.covers(run.record.solver, run.record.inner) for run in case.runs.values())
        return shared, case.conditions.backend == "tuned"

    by_row = grouped(offers, lambda offer: (offer[0].conditions.N, offer[1].origin))
    chosen = [max(candidates, key=fit) for candidates in by_row.values()]
    return [replace(case, published=tuple(row for owner, row in chosen if owner is case)) for case in cases]


def _sweeps(cases: list[Case], paper: bool) -> Iterator[Case]:
    """Yield the cases with a misjudged λmin, and the same solvers' runs with the true one."""
    for sweep in grouped(cases, lambda case: case.conditions.apart_from(*_TOLD)).values():
        spectra = {case.conditions.spectrum for case in sweep if case.conditions.lambda_min_factor != 1}
        swept = {name for case in sweep if case.conditions.lambda_min_factor != 1 for name in case.runs}
        if not swept:
            continue
        beside = {
            name: run
            for case in sweep
            for name, run in case.runs.items()
            if name == NEEDS_NO_ESTIMATE and name not in swept
        }
        for case in sweep:
            own = {name: run for name, run in case.runs.items() if name in swept}
            if own and case.conditions.spectrum in spectra:
                published = published_for_misjudged(next(iter(own.values())).record) if paper else []
                yield Case(case.conditions, own | beside, tuple(published))
