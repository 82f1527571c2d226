"""The report's answers: who is fastest and who is smallest, in a case and on a problem."""

from dataclasses import dataclass

from lyapbench.report.comparison import cells, ranking
from lyapbench.report.comparison.experiments import Case, Experiment
from lyapbench.report.comparison.labels import condition_text, varying


@dataclass(frozen=True)
class Winner:
    name: str
    detail: str = ""


@dataclass(frozen=True)
class Answer:
    conditions: list[str]
    fastest: Winner
    smallest: Winner


def answer_for(experiment: Experiment, case: Case, brief: bool = False) -> Answer:
    """If `brief`, the case is named by its equation and budget alone."""
    conditions = case.conditions
    names = varying(experiment, also=("N", "tol") if brief else ("N",))
    if brief:
        names = [name for name in names if name in ("N", "columns", "tol", "maxmem")]
    parts = [f"{name} {condition_text(experiment, conditions, name)}" for name in names if name != "columns"]
    if conditions.columns > 1:
        parts.insert(1, f"{conditions.columns} columns")
    return Answer(parts, _fastest(case), _smallest(case))


def _fastest(case: Case) -> Winner:
    ranked = ranking.by_time(case)
    if not ranked:
        return Winner("none", "no solver met tol")
    if lead := ranking.lead(case):
        margin = f", {lead}× as fast as {ranked[1].name}"
    else:
        margin = "" if ranked[1:] else ", the only one to meet tol" if len(case.runs) > 1 else ", ran alone"
    caveat = ", over budget" if ranked[0].over_budget else ""
    return Winner(ranked[0].name_and_method, f"{cells.seconds(ranked[0])} s{margin}{caveat}")


def _smallest(case: Case) -> Winner:
    run = ranking.smallest(case)
    if run is None:
        return Winner("not measured" if ranking.fastest(case) else "none")
    megabytes = f"{cells.significant(run.megabytes(run.vectors or 0))} MB"
    parts = [megabytes] if run.swamped else [f"{run.vectors:.0f} vectors", megabytes]
    parts += ["over budget"] * run.over_budget + ["without set-up"] * run.lacks_setup_memory
    return Winner(run.name_and_method, ", ".join(parts))
