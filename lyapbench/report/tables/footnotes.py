"""The words around an experiment's tables: the conditions its rows share, and how to read its figures."""

from collections.abc import Callable, Iterator

from lyapbench.report.comparison import cells
from lyapbench.report.comparison.case_labels import condition_text, distinguishing_text
from lyapbench.report.comparison.conditions import grouped
from lyapbench.report.comparison.equal_error import contests, tol_sweeps
from lyapbench.report.comparison.experiments import NEEDS_NO_ESTIMATE, Case, Experiment
from lyapbench.report.comparison.published import CREDITS
from lyapbench.report.comparison.ranking import listed, standing
from lyapbench.report.comparison.run_figures import OVERHEAD_MEGABYTES, Run
from lyapbench.report.comparison.solver_names import follows_paper
from lyapbench.solvers.registry import SOLVERS

MARKS = {
    cells.MISSED_MARK: "tol-missed: it stopped on its estimate; the true residual is above tol.",
    cells.CAPPED_MARK: "stopped at the limit on matvecs or time, before it converged.",
    cells.SPREAD_MARK: "after a time, half its range; after a ratio, its 95% confidence interval.",
    cells.UNDECIDED_MARK: "undecided: the samples are too few or too scattered to tell which is faster.",
    cells.BOUND_MARK: "an upper bound, since the reference is not exact enough to tell more.",
    cells.OVER_BUDGET_MARK: "over budget: the run holds more than maxmem vectors and its work space.",
    cells.NO_SETUP_MARK: "without set-up, which this older record lacks; it cannot beat a total.",
}
_REASON_LENGTH = 300
_TIME, _MEMORY = ("time", "time (s)"), ("memory", "peak", "peak memory", "peak vectors")


def shared_conditions(experiment: Experiment, with_size: bool) -> str:
    """Return the line above the tables, which names the conditions that all their rows share."""
    first = experiment.cases[0].conditions
    unremarkable = {"threads": "?", "ranks": "1", "spectrum": "default"}
    parts = [
        f"{name} {text}"
        for name in (
            *(["N"] if with_size else []),
            "tol",
            "maxmem",
            "backend",
            "threads",
            "ranks",
            "spectrum",
        )
        if not experiment.varies(name)
        and (text := condition_text(experiment, first, name)) != unremarkable.get(name)
    ]
    columns = {run.record.column for run in experiment.runs}
    if not experiment.varies("columns") and first.columns > 1:
        parts.append(f"{first.columns} columns of B")
    elif len(columns) == 1 and columns != {1}:
        parts.append(f"column {columns.pop()} of B")
    processors = {str(run.record.environment.get("cpu") or "") for run in experiment.runs}
    if len(processors) == 1:
        parts.extend(filter(None, processors))
    return ", ".join(parts)


def remarks(experiment: Experiment) -> dict[str, tuple[str, ...]]:
    """Return each note with the quantities that it explains, which are named as in the tables' headers."""
    topics: list[tuple[Callable[[Experiment], Iterator[str]], tuple[str, ...]]] = [
        (_sweep, ()),
        (_choices, ()),
    ]
    if not experiment.misjudged:
        topics = [(_inexact_leaders, ("fastest", "vs.")), (_choices, ())]
        topics += [(_convention, _TIME + _MEMORY), (_overhead, _MEMORY)]
    topics += [(_norm, ("residual",)), (_errors, ("error",)), (_failures, ()), (_variants, ("variant",))]
    topics += [(_credits, ("run",))]
    return {note: quantities for topic, quantities in topics for note in topic(experiment)}


def _sweep(experiment: Experiment) -> Iterator[str]:
    timed = "leave set-up out" if experiment.paper else "include set-up"
    yield f"The solver was told a lambda_min that many times the true one. Times {timed}."
    beside = [run for run in experiment.runs if run.name == NEEDS_NO_ESTIMATE]
    if beside:
        once = all(run.record.lambda_min_factor == 1 for run in beside)
        yield f"{NEEDS_NO_ESTIMATE} needs no estimate{', so its one run stands in every row' * once}."


def _inexact_leaders(experiment: Experiment) -> Iterator[str]:
    def names(case: Case) -> tuple[str, str] | None:
        result = standing(case)
        best = result.more_exact
        return (result.leader.name, best.name) if result.leader and best else None

    for pair, cases in grouped(contests(experiment), names).items():
        if pair:
            where = f" ({_places(experiment, cases)})" if len(experiment.cases) > 1 else ""
            yield f"{pair[0]} is the fastest{where}, but with over ten times the error of {pair[1]}."


def _choices(experiment: Experiment) -> Iterator[str]:
    for name in experiment.solvers:
        choices = _cases_by(experiment, name, lambda run: run.choice)
        made = [
            choice if len(choices) == 1 else f"{choice} ({_places(experiment, cases)})"
            for choice, cases in choices.items()
        ]
        if made:
            yield f"{name} {'picked' if name.startswith('auto') else 'used inner'} {', '.join(made)}."


def _convention(experiment: Experiment) -> Iterator[str]:
    if experiment.paper:
        yield "As in the paper, time and memory are of the solve alone, without set-up."
        return
    time_only = any(run.lacks_setup_memory for run in experiment.runs)
    unit = "" if all(run.swamped for run in experiment.runs) else "; memory is in vectors of 8N bytes"
    yield f"{'Time includes' if time_only else 'Time and memory include'} set-up{unit}."


def _overhead(experiment: Experiment) -> Iterator[str]:
    unbounded = (
        name for name in experiment.solvers if follows_paper(name) and not SOLVERS[name].keeps_budget
    )
    yield from (f"{name} ignores maxmem." for name in unbounded)
    measured = [run for run in experiment.runs if run.vectors is not None]
    if swamped := [run.record.N for run in measured if run.swamped]:
        yield f"At N {max(swamped):,} fixed overhead swamps a count of vectors, so memory is in MB."
    by_setup = (
        run
        for run in measured
        if run.over_budget and run.excess_vectors - run.setup_vectors <= run.overhead_vectors
    )
    if largest := max(by_setup, key=lambda run: run.setup_vectors, default=None):
        yield (
            f"Set-up can put a run over budget, since Lanczos factorises E: at N {largest.record.N:,}, "
            f"{largest.name} holds {largest.solver_vectors:.0f} vectors, and its set-up "
            f"{largest.setup_vectors:.0f} more."
        )
    if any(run.adi_allowance for run in measured):
        yield (
            "With iterative solves, adi's budget also allows its factor and twice the size of A and E. "
            "With several columns, the factor counts three times."
        )
    excused = [run for run in measured if run.excess_vectors > 0 and not (run.swamped or run.over_budget)]
    if excused:
        run = min(excused, key=lambda run: run.record.N)
        size = f"{run.overhead_vectors:.0f} vectors at N {run.record.N:,}"
        yield f"Fixed overhead of up to {OVERHEAD_MEGABYTES} MB ({size}) is not over budget."


def _norm(experiment: Experiment) -> Iterator[str]:
    weighted = [run for run in experiment.runs if run.residuals_differ]
    # Older records do not tell, but the problems that are read from files have a mass matrix.
    older = [run for run in experiment.runs if run.record.unweighted_residual is None and run.record.residual]
    if weighted or (older and experiment.family and experiment.family.sources):
        plain = [run.record.unweighted_residual or 0 for run in weighted if run.converged]
        reach = f"; unweighted, a converged run has up to {cells.scientific(max(plain))}" if plain else ""
        yield f"The residual and tol are in the norm weighted by the mass matrix E{reach}."
    elif any(run.record.residual is not None for run in experiment.runs):
        perhaps = ", weighted by E if there is one" if older and experiment.source == "file" else ""
        yield f"The residual is relative, in the Frobenius norm{perhaps}."


def _errors(experiment: Experiment) -> Iterator[str]:
    graded = any(run.error is not None for run in experiment.runs)
    if graded:
        yield "The error is that of X against a reference, relative and in the residual's norm."
    if not experiment.misjudged and any(case.conditions.equal_error for case in contests(experiment)):
        yield (
            "At equal error, each solver has the loosest of its tols that reaches the figure. "
            "One that missed it shows its best run."
        )

    def reason(run: Run) -> str | None:
        older = graded and run.ended and run.error is None
        return run.no_reference or ("the record is from before errors were measured" if older else None)

    for text in filter(None, dict.fromkeys(map(reason, experiment.runs))):
        cases = [case for case in experiment.cases if text in map(reason, case.runs.values())]
        where = "" if len(cases) == len(experiment.cases) else f" ({_places(experiment, cases)})"
        yield f"Error not measured{where}: {_shortened(text).rstrip('.')}."


def _failures(experiment: Experiment) -> Iterator[str]:
    def reason(run: Run) -> str:
        return _shortened(run.record.error or "no reason was recorded") * (run.record.status == "failed")

    for name in experiment.solvers:
        for error, cases in _cases_by(experiment, name, reason).items():
            yield f"{name} failed ({_places(experiment, cases)}): {error}"


def _variants(experiment: Experiment) -> Iterator[str]:
    if not experiment.varies("variant"):
        return
    for variant, name in experiment.variants.items():
        if others := [phrase for phrase in experiment.differences[variant] if phrase not in name.split(", ")]:
            yield f"The runs with {name} also have {', '.join(others)}."
    if experiment.varies("machine"):
        yield "Times from different machines do not compare."


def _credits(experiment: Experiment) -> Iterator[str]:
    origins = {row.origin for case in experiment.cases for row in case.published}
    yield from (credit for origin, credit in CREDITS.items() if origin in origins)
    if origins and experiment.family and experiment.family.footnote:
        yield experiment.family.footnote
    if experiment.paper and not origins:
        yield "The paper has no figures for this input at this N, tol and maxmem."


def _shortened(text: str) -> str:
    return text if len(text) <= _REASON_LENGTH else text[:_REASON_LENGTH] + " ..."


def _cases_by(experiment: Experiment, name: str, text: Callable[[Run], str]) -> dict[str, list[Case]]:
    """Return the cases in which there is a `text` on this solver's run, by that text."""
    cases = (case for case in experiment.cases if name in case.runs and text(case.runs[name]))
    return grouped(cases, lambda case: text(case.runs[name]))


def _places(experiment: Experiment, cases: list[Case]) -> str:
    """Name the `cases` briefly, as in `N 371, tol 1e-6; N 5,177, tols 1e-3 and 1e-6`."""

    def place(sweep: list[Case]) -> str:
        if len(sweep) == 1:
            return distinguishing_text(experiment, sweep[0].conditions)
        tols = listed([cells.tolerance(case.conditions.tol) for case in sweep])
        return f"{distinguishing_text(experiment, sweep[0].conditions, without=('tol',))}, tols {tols}"

    return "; ".join(map(place, tol_sweeps(cases)))
