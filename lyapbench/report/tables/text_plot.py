"""The sweep over a misjudged λmin as a plot in characters, for a terminal."""

import math
from collections.abc import Iterator
from string import ascii_lowercase

from lyapbench.report.comparison.case_labels import condition_text, distinguishing_text
from lyapbench.report.comparison.conditions import grouped
from lyapbench.report.comparison.experiments import Case, Experiment

_WIDEST = 80
_TICK_WIDTH = len("1e-10 ")
_TOL, _OVERLAP = "|", "#"


def misjudged_plots(experiment: Experiment, width: int) -> Iterator[tuple[str, list[str]]]:
    """Yield each sweep's caption and lines. A line shows one factor, on a log axis of the true residual."""
    letters = _letters(experiment.solvers)
    sweeps = grouped(experiment.cases, lambda case: case.conditions.apart_from("lambda_min_factor"))
    for cases in sweeps.values():
        if len(cases) > 1 and (lines := _lines(experiment, cases, letters, min(width, _WIDEST))):
            where = distinguishing_text(experiment, cases[0].conditions, without=("lambda_min_factor",))
            key = [f"{letter} {name}" for name, letter in letters.items()]
            key += [f"{_OVERLAP} several"] * (_OVERLAP in "".join(lines))
            yield f"True residual by factor, {where}: {', '.join(key)}, {_TOL} tol", lines


def _lines(experiment: Experiment, cases: list[Case], letters: dict[str, str], width: int) -> list[str]:
    tol = cases[0].conditions.tol
    residuals = [
        {name: run.record.residual for name, run in case.runs.items() if run.record.residual}
        for case in cases
    ]
    factors = [condition_text(experiment, case.conditions, "lambda_min_factor") for case in cases]
    margin = max(map(len, factors)) + 2
    length = width - margin - _TICK_WIDTH
    if not any(residuals) or length < _TICK_WIDTH:
        return []
    powers = [math.log10(value) for row in residuals for value in (tol, *row.values())]
    low = math.floor(min(powers))
    decades = max(1, math.ceil(max(powers)) - low)

    def place(power: float) -> int:
        return 1 + round((power - low) / decades * (length - 1))

    lines, limit = [], place(math.log10(tol))
    for factor, row in zip(factors, residuals, strict=True):
        marks = {limit: _TOL}
        for name, residual in row.items():
            # Rounding must not put a run on the line, or on its wrong side.
            spot = place(math.log10(residual))
            spot = min(spot, limit - 1) if residual <= tol else max(spot, limit + 1)
            marks[spot] = _OVERLAP if spot in marks else letters[name]
        drawn = "".join(marks.get(spot, " ") for spot in range(max(marks) + 1))
        lines.append(f"{factor:>{margin - 2}}  {drawn}")
    axis = labels = " " * margin
    for power in range(low, low + decades + 1, math.ceil(_TICK_WIDTH * decades / (length - 1))):
        axis = axis.ljust(margin + place(power), "-") + "+"
        labels = labels.ljust(margin + place(power) - 1) + f"1e{power}"
    return [*lines, axis.ljust(margin + length + 1, "-"), labels]


def _letters(solvers: list[str]) -> dict[str, str]:
    """Return for each solver the first letter of its name that is still free."""
    letters: dict[str, str] = {}
    for name in solvers:
        free = (each for each in name + ascii_lowercase if each in ascii_lowercase)
        letters[name] = next((each for each in free if each not in letters.values()), "?")
    return letters
