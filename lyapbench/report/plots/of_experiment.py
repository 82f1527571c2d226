"""The plots of an experiment: convergence, scaling, memory, and the sweeps over tol, maxmem and λmin."""

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lyapbench.problems.catalog import PUBLISHED_MAXMEM
from lyapbench.report.comparison.conditions import grouped
from lyapbench.report.comparison.experiments import Case, Experiment
from lyapbench.report.comparison.runs import Run
from lyapbench.report.plots.saving import Plot
from lyapbench.report.plots.style import (
    CHARACTER_INCHES,
    GUIDE,
    Palette,
    literal,
    log_axis,
    new_figure,
    setup_legend,
)

_MOST_POINTS = 150
_TIME = "time with set-up (s)"
_MEMORY = "peak memory (vectors of length N)"

Point = tuple[float | None, float | None, Run]
Drawing = Callable[[str, Palette, list[Case]], Figure]


def plots_of(experiment: Experiment, boldest: Collection[str] = ()) -> Iterator[Plot]:
    """Yield every plot that the experiment has the data for. Within a kind, the largest N comes first."""
    palette = Palette(experiment.solvers, boldest)
    problem = experiment.problem + (" morwiki" if experiment.source == "morwiki" else "")

    def plots(kind: str, draw: Drawing, groups: Iterable[list[Case]], *on_axes: str) -> Iterator[Plot]:
        for cases in filter(None, groups):
            label = experiment.label(cases[0].conditions, without=on_axes)
            title = ", ".join(filter(None, (experiment.problem, label)))
            yield Plot(problem, kind, label, partial(draw, title, palette, cases))

    if experiment.misjudged:
        sweeps = _groups(experiment, "lambda_min_factor")
        yield from plots("misjudged", _misjudged, map(_with_residual, sweeps), "lambda_min_factor")
        return
    tols = map(_of_several_tols, reversed(_groups(experiment, "tol", "backend")))
    yield from plots("work-precision", _work_precision, tols, "tol", "backend")
    budgets, sizes = _groups(experiment, "maxmem", "backend"), _groups(experiment, "N", "backend")
    yield from plots("convergence", _convergence, map(_with_history, reversed(budgets)), "backend")
    yield from plots("scaling", _scaling, map(_of_several_sizes, sizes), "N", "backend")
    if measured := _keeping(experiment.cases, lambda run: run.has(run.vectors)):
        yield Plot(problem, "memory", "", partial(_memory, experiment, palette, measured))
    yield from plots("maxmem", _maxmem, map(_of_several_budgets, budgets), "maxmem", "backend")


def _of_several_tols(cases: list[Case]) -> list[Case]:
    graded = _keeping(cases, lambda run: run.has(run.error))
    has_curve = any(len(series) > 1 for series in grouped(_runs(graded), _series_of).values())
    return graded if has_curve else []


def _work_precision(title: str, palette: Palette, cases: list[Case]) -> Figure:
    runs = _runs(cases)
    figure, (by_time, by_memory) = new_figure(title, palette.legend(runs, "maxmem"), panels=2, height=4.0)
    by_memory.sharey(by_time)
    by_memory.tick_params(labelleft=False)
    _draw_series(by_time, palette, [(run.seconds, run.error, run) for run in runs])
    _draw_series(by_memory, palette, [(run.vectors, run.error, run) for run in runs])
    by_memory.axvline(cases[0].conditions.maxmem, **GUIDE)
    log_axis(by_time, "x", _TIME, most_ticks=5)
    log_axis(by_memory, "x", "peak vectors with set-up", most_ticks=5)
    log_axis(by_time, "y", "relative error of X", most_ticks=8)
    return figure


def _with_history(sweep: list[Case]) -> list[Case]:
    """A sweep over maxmem has a plot of its own; here its best-covered budget stands for it."""
    budgets = grouped(sweep, lambda case: case.conditions.maxmem)
    cases = budgets[max(budgets, key=lambda size: (len(_runs(budgets[size])), size == PUBLISHED_MAXMEM))]
    return _keeping(cases, lambda run: bool(_checks(run)) or run.has(run.record.residual))


def _convergence(title: str, palette: Palette, cases: list[Case]) -> Figure:
    runs = _runs(cases)
    legend = palette.legend(runs, "tol") | {
        "line: solver's estimate": Line2D([], [], color=GUIDE["color"]),
        "marker: true residual": Line2D([], [], color=GUIDE["color"], linestyle="", marker="o"),
    }
    figure, (by_matvecs, by_time) = new_figure(title, legend, panels=2)
    by_time.sharey(by_matvecs)
    by_time.tick_params(labelleft=False)
    tuned = {run.name for run in runs if run.record.backend == "tuned"}
    for run in runs:
        _draw_history(by_time, palette, run, "seconds", run.record.setup_s or 0, run.seconds)
        # The back ends count alike, so one line shows both.
        if run.record.matvecs is not None and not (run.record.backend == "plain" and run.name in tuned):
            _draw_history(by_matvecs, palette, run, "matvecs", 0, run.record.matvecs)
    for axes, name in ((by_matvecs, "matvecs"), (by_time, _TIME)):
        log_axis(axes, "x", name, most_ticks=5)
        axes.axhline(cases[0].conditions.tol, **GUIDE)
    log_axis(by_matvecs, "y", "scaled residual")
    return figure


def _draw_history(axes: Axes, palette: Palette, run: Run, key: str, start: float, end: float | None) -> None:
    """Draw the solver's estimates as a line, and the true residual as a marker at its end."""
    points = [(start + check[key], check["estimate"]) for check in _checks(run) if check[key] > 0]
    if points:
        axes.plot(*zip(*points, strict=True), **palette.style(run, marker="_" if len(points) == 1 else ""))
    if end and (residual := run.record.residual):
        axes.plot([end], [residual], **palette.style(run))
        if points:  # The gap is the work after the last check, such as a second pass.
            gap = zip(points[-1], (end, residual), strict=True)
            axes.plot(*gap, **palette.style(run, marker="", linestyle=":", linewidth=0.9))


def _checks(run: Run) -> list[dict[str, float]]:
    checks = [check for check in run.record.history if check["estimate"] > 0]
    stride = len(checks) // _MOST_POINTS + 1
    return checks[::-stride][::-1]  # The checks are thinned from the end, so that the last check stays.


def _of_several_sizes(cases: list[Case]) -> list[Case]:
    timed = _keeping(cases, lambda run: run.has(run.seconds))
    return timed if len({case.conditions.N for case in timed}) > 1 else []


def _scaling(title: str, palette: Palette, cases: list[Case]) -> Figure:
    figure, (axes,) = new_figure(title, palette.legend(_runs(cases)))
    _draw_series(axes, palette, [(run.record.N, run.seconds, run) for run in _runs(cases)])
    log_axis(axes, "x", "N")
    log_axis(axes, "y", _TIME)
    return figure


def _memory(experiment: Experiment, palette: Palette, cases: list[Case]) -> Figure:
    labels = [literal(experiment.label(case.conditions), 60) for case in cases]
    figure, (axes,) = new_figure(
        experiment.problem,
        palette.legend(_runs(cases), "maxmem", lines=False) | setup_legend(_runs(cases)),
        height=max(2.8, 1.2 + 0.36 * len(cases)),
        left=0.25 + CHARACTER_INCHES * max(map(len, labels)),
    )
    for row, case in enumerate(cases):
        axes.plot([case.conditions.maxmem] * 2, [row - 0.5, row + 0.5], **GUIDE)
        for index, run in enumerate(case.runs.values()):
            offset = 0.7 * (index + 0.5) / len(case.runs) - 0.35  # Solvers with equal peaks must all show.
            palette.draw_memory(axes, run, row + offset)
    axes.set_yticks(range(len(cases)), labels, fontsize=9)
    axes.set_ylim(len(cases) - 0.5, -0.5)
    log_axis(axes, "x", _MEMORY, most_ticks=5)
    return figure


def _of_several_budgets(cases: list[Case]) -> list[Case]:
    timed = (run for run in _runs(cases) if run.has(run.seconds))
    swept = [run for series in grouped(timed, _series_of).values() if len(series) > 1 for run in series]
    return _keeping(cases, lambda run: any(run is other for other in swept))


def _maxmem(title: str, palette: Palette, cases: list[Case]) -> Figure:
    runs = _runs(cases)
    figure, panels = new_figure(title, palette.legend(runs, "maxmem"), panels=3, height=3.2)
    quantities: dict[str, Callable[[Run], float | None]] = {
        _TIME: lambda run: run.seconds,
        "matvecs": lambda run: run.record.matvecs,
        "peak vectors without set-up": lambda run: run.solver_vectors,
    }
    for axes, (name, quantity) in zip(panels, quantities.items(), strict=True):
        _draw_series(axes, palette, [(run.record.maxmem, quantity(run), run) for run in runs])
        axes.set(xlabel="maxmem", ylabel=name, ylim=(0, 1.05 * axes.get_ylim()[1]))
    budgets = sorted({case.conditions.maxmem for case in cases})
    panels[-1].plot(budgets, budgets, **GUIDE)
    return figure


def _with_residual(cases: list[Case]) -> list[Case]:
    return _keeping(cases, lambda run: run.has(run.record.residual))


def _misjudged(title: str, palette: Palette, cases: list[Case]) -> Figure:
    figure, (axes,) = new_figure(title, palette.legend(_runs(cases), "tol"))
    points = [
        (case.conditions.lambda_min_factor, run.record.residual, run)
        for case in cases
        for run in case.runs.values()
    ]
    _draw_series(axes, palette, points)
    axes.axhline(cases[0].conditions.tol, **GUIDE)
    log_axis(axes, "x", "λmin as given / true λmin")
    log_axis(axes, "y", "true residual")
    return figure


def _draw_series(axes: Axes, palette: Palette, points: Iterable[Point]) -> None:
    """Draw one line for each solver and back end, through its points in the order given."""
    shown = [(x, y, run) for x, y, run in points if x and y]
    for series in grouped(shown, lambda point: _series_of(point[2])).values():
        x, y, runs = zip(*series, strict=True)
        axes.plot(x, y, **palette.style(runs[0], marker=""))
        for alike in grouped(series, lambda point: point[2].converged).values():
            x, y, runs = zip(*alike, strict=True)
            axes.plot(x, y, **palette.style(runs[0], linestyle=""))


def _series_of(run: Run) -> tuple[str, str]:
    return run.name, run.record.backend


def _groups(experiment: Experiment, *free: str) -> list[list[Case]]:
    """Return the groups of the cases that differ only in the `free` conditions."""
    return list(grouped(experiment.cases, lambda case: case.conditions.apart_from(*free)).values())


def _keeping(cases: list[Case], wanted: Callable[[Run], bool]) -> list[Case]:
    kept = (Case(case.conditions, {n: run for n, run in case.runs.items() if wanted(run)}) for case in cases)
    return [case for case in kept if case.runs]


def _runs(cases: list[Case]) -> list[Run]:
    return [run for case in cases for run in case.runs.values()]
