"""The report's answers: who is fastest and who is smallest, in a case and on a problem."""

from dataclasses import dataclass

from lyapbench.report.comparison import cells, ranking
from lyapbench.report.comparison.case_labels import phrase, varying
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

    If `brief`, the case is named by its equation and budget alone.
    """
    conditions = case.conditions
    names = varying(experiment, also=("N", "tol") if brief else ("N",))
    if brief:
        names = [name for name in names if name in ("N", "columns", "tol", "maxmem")]
    parts = [phrase(experiment, conditions, name) for name in names if name != "columns"]
    if conditions.columns > 1:
        parts.insert(1, f"{conditions.columns} columns")
    return Answer(parts, _fastest(case), _smallest(case))


def _fastest(case: Case) -> Winner:
    result = ranking.standing(case)
    leader, runner_up, lead = result.leader, result.runner_up, result.lead
    if leader is None:
        return Winner("none", f"no solver {case.requirement}")
    name, parts = leader.name_and_method, [f"{cells.seconds(leader)} s"]
    if runner_up and lead:
        parts.append(f"{cells.ratio_text(lead, '×')} as fast as {runner_up.name}")
        if not result.is_decided:
            name = f"{name} or {runner_up.name_and_method}"
            parts[0] = f"undecided: {leader.name} took {parts[0]}"
    elif len(case.finishers) == 1:
        parts.append(f"the only one that {case.requirement}" if len(case.runs) > 1 else "ran alone")
    parts += ["over budget"] * leader.over_budget
    if best := result.more_exact:
        parts.append(f"but its error is {cells.error(leader)}, against {cells.error(best)} for {best.name}")
    elif leader.error is not None:
        parts.append(f"error {cells.error(leader)}")
    return Winner(name, ", ".join(parts))


def _smallest(case: Case) -> Winner:
    run = ranking.smallest(case)
    if run is None:
        return Winner("not measured" if ranking.fastest(case) else "none")
    megabytes = f"{cells.significant(run.megabytes(run.vectors or 0))} MB"
    parts = [megabytes] if run.swamped else [f"{run.vectors:.0f} vectors", megabytes]
    parts += ["over budget"] * run.over_budget + ["without set-up"] * run.lacks_setup_memory
    return Winner(run.name_and_method, ", ".join(parts))
