"""The report's answers: who is fastest and who is smallest, in a case and on a problem."""

from dataclasses import dataclass

from lyapbench.report.comparison import cells, ranking
from lyapbench.report.comparison.experiments import Case, Experiment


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
    """Return who is fastest and smallest in `case`.

    If `brief`, the case is named with its tol, since no table stands beside it.
    """
    label = experiment.label(case.conditions, also=("N", "tol") if brief else ("N",))
    return Answer(label.split(", "), _fastest(case), _smallest(case))


def _fastest(case: Case) -> Winner:
    if not (ranked := ranking.by_time(case)):
        return Winner("none", "no solver met tol")
    leader = ranked[0]
    parts = [f"{cells.seconds(leader)} s"]
    # `auto` and the solver that it chose are no rivals.
    rivals = (
        run for run in ranked[1:] if (run.method, run.record.inner) != (leader.method, leader.record.inner)
    )
    if rival := next(rivals, None):
        parts.append(f"{rival.name} takes {cells.time_ratio(rival, leader)} times as long")
    elif len(ranked) == 1:
        parts.append("the only one that met tol" if len(case.runs) > 1 else "ran alone")
    parts += ["over budget"] * leader.over_budget
    if leader.error is not None:
        parts.append(f"error {cells.error(leader)}")
    return Winner(leader.name_and_method, ", ".join(parts))


def _smallest(case: Case) -> Winner:
    if not (runs := ranking.smallest(case)):
        return Winner("not measured" if ranking.fastest(case) else "none")
    run = runs[0]
    megabytes = f"{cells.significant(run.megabytes(run.vectors or 0))} MB"
    parts = [megabytes] if run.swamped else [f"{run.vectors:.0f} vectors", megabytes]
    parts += ["over budget"] * run.over_budget
    return Winner(", ".join(run.name for run in runs), ", ".join(parts))
