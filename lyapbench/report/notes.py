"""The words around an experiment's tables: the conditions its rows share, and what the marks mean."""

from collections.abc import Iterator

from lyapbench.report import cells
from lyapbench.report.cases import Experiment, grouped
from lyapbench.report.rows import condition_text, distinguishing_text

_ERROR_LENGTH = 300
_MISSED = (
    f"{cells.MISSED_MARK} tol-missed: the solver stopped on its estimate; the true residual is above tol."
)
_CAPPED = "> stopped at the limit on matvecs or time, before it converged."
_STATUS_NOTES = {"tol-missed": _MISSED, "max-matvecs": _CAPPED, "timeout": _CAPPED}


def shared_conditions(experiment: Experiment) -> str:
    first = experiment.cases[0].conditions
    unremarkable = {"threads": "?", "ranks": "1"}
    parts = [
        f"{name} {text}"
        for name in ("tol", "maxmem", "backend", "threads", "ranks")
        if not experiment.varies(name)
        and (text := condition_text(experiment, first, name)) != unremarkable.get(name)
    ]
    columns = {record.column for record in experiment.records}
    if len(columns) == 1 and columns != {1}:
        parts.append(f"column {columns.pop()} of B")
    processors = {str(record.environment.get("cpu") or "") for record in experiment.records}
    if len(processors) == 1:
        parts.extend(filter(None, processors))
    return ", ".join(parts)


def footnotes(experiment: Experiment, paper: bool) -> tuple[str, ...]:
    statuses = {record.status for record in experiment.records}
    notes = [note for status, note in _STATUS_NOTES.items() if status in statuses]
    if any("±" in cells.seconds(record) for record in experiment.records):
        notes.append("± half the range of the repeats, around their median.")
    notes += [f"{name} ignores maxmem." for name in ("lanczos", "reference") if name in experiment.solvers]
    notes += [*_failures(experiment), *_variants(experiment)]
    if paper:
        notes += _paper_notes(experiment)
    return tuple(dict.fromkeys(notes))


def _failures(experiment: Experiment) -> Iterator[str]:
    failed = [
        (case, run) for case in experiment.cases for run in case.runs.values() if run.status == "failed"
    ]
    for (solver, error), runs in grouped(failed, lambda pair: (pair[1].solver, pair[1].error)).items():
        places = "; ".join(distinguishing_text(experiment, case.conditions) for case, _ in runs)
        reason = error or "no reason was recorded"
        if len(reason) > _ERROR_LENGTH:
            reason = reason[:_ERROR_LENGTH] + " ..."
        yield f"{solver} failed ({places}): {reason}"


def _variants(experiment: Experiment) -> Iterator[str]:
    if not experiment.varies("variant"):
        return
    common = set.intersection(*map(set, experiment.variants))
    for variant, letter in experiment.variants.items():
        differences = ", ".join(phrase for phrase in variant if phrase not in common)
        yield f"Variant {letter}: {differences or 'only what all variants share'}."


def _paper_notes(experiment: Experiment) -> list[str]:
    family = experiment.family
    if family is None or not any(case.published for case in experiment.cases):
        return ["The paper has no figures for this input at this N, tol and maxmem."]
    credit = "paper: Casulli, Hrobat and Kressner. Their times are from another machine."
    return [credit, family.footnote] if family.footnote else [credit]
