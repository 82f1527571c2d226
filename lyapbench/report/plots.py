"""The plots of an experiment: convergence, time against N, peak memory and the sweep over maxmem."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lyapbench.bench.records import Record
from lyapbench.problems.catalog import PUBLISHED_MAXMEM
from lyapbench.report.cases import Case, Experiment, grouped, in_solver_order
from lyapbench.report.plot_style import add_legend, literal, new_figure, plain_log_ticks, solver_styles
from lyapbench.report.rows import distinguishing_text

_MOST_POINTS = 150
_UNCONVERGED: dict[str, Any] = {"markerfacecolor": "white"}
_GUIDE: dict[str, Any] = {"color": "#444444", "linestyle": ":", "linewidth": 1.2}
_PLAIN: dict[str, Any] = {"linestyle": "--", "alpha": 0.5}


@dataclass(frozen=True)
class Plot:
    """`kind` is convergence, scaling, memory or maxmem. `label` tells it from others of its kind."""

    kind: str
    label: str
    figure: Figure


def plots_of(experiment: Experiment) -> Iterator[Plot]:
    """Every plot that the experiment has the data for."""
    yield from _convergence_plots(experiment)
    yield from _scaling_plots(experiment)
    yield from _memory_plots(experiment)
    yield from _maxmem_plots(experiment)


def _convergence_plots(experiment: Experiment) -> Iterator[Plot]:
    """The largest problem comes first, as it has the most checks to show."""
    for sweep in reversed(_groups(experiment, "maxmem", "backend")):
        # A sweep over maxmem has a plot of its own; here its best-covered budget stands for it.
        budgets = grouped(sweep, lambda case: case.conditions.maxmem)
        cases = budgets[max(budgets, key=lambda size: (len(_runs(budgets[size])), size == PUBLISHED_MAXMEM))]
        runs = [run for run in _runs(cases) if _checks(run) or _is_measured(run, run.residual)]
        if not runs:
            continue
        label = distinguishing_text(experiment, cases[0].conditions, without=("backend",))
        figure, (by_matvecs, by_time) = new_figure(f"{experiment.problem}, {label}", 2, share_y=True)
        drawn = {(run.solver, run.backend) for run in runs}
        for run in runs:
            _draw_history(by_time, experiment, run, "seconds", run.time_s)
            # The back ends count alike, so one line shows both.
            repeats_tuned = run.backend == "plain" and (run.solver, "tuned") in drawn
            if run.matvecs is not None and not repeats_tuned:
                _draw_history(by_matvecs, experiment, run, "matvecs", run.matvecs)
        for axes, name in ((by_matvecs, "matvecs"), (by_time, "time (s)")):
            _label_log_x(axes, name)
            axes.set_yscale("log")
            axes.minorticks_off()
            axes.axhline(cases[0].conditions.tol, **_GUIDE)
        by_matvecs.set_ylabel("scaled residual")
        add_legend(figure, _legend(experiment, runs) | {"tol": Line2D([], [], **_GUIDE)})
        yield Plot("convergence", label, figure)


def _draw_history(axes: Axes, experiment: Experiment, run: Record, key: str, end: float | None) -> None:
    """The solver's estimates as a line, and the true residual as a marker at its end."""
    checks = [check for check in _checks(run) if check[key] > 0]
    points = [check[key] for check in checks], [check["estimate"] for check in checks]
    axes.plot(*points, **_style(experiment, run, marker="." if len(checks) == 1 else ""))
    if end and run.residual:
        axes.plot([end], [run.residual], **_style(experiment, run, markersize=7))
        if checks:  # the gap is the work after the last check, such as a second pass
            gap = [checks[-1][key], end], [checks[-1]["estimate"], run.residual]
            axes.plot(*gap, **_style(experiment, run, marker="", linestyle=":", linewidth=0.9))


def _checks(run: Record) -> list[dict[str, float]]:
    checks = [check for check in run.history if check["estimate"] > 0]
    stride = len(checks) // _MOST_POINTS + 1
    return checks[::-stride][::-1]  # thinned from the end, so that the last check stays


def _scaling_plots(experiment: Experiment) -> Iterator[Plot]:
    for cases in _groups(experiment, "N", "backend"):
        runs = [run for run in _runs(cases) if _is_measured(run, run.time_s)]
        sizes = sorted({run.N for run in runs})
        if len(sizes) < 2:
            continue
        label = distinguishing_text(experiment, cases[0].conditions, without=("N", "backend"))
        figure, (axes,) = new_figure(", ".join(filter(None, (experiment.problem, label))), 1)
        _draw_series(axes, experiment, runs, lambda run: run.N, lambda run: run.time_s)
        _label_log_x(axes, "N")
        _label_log_y(axes, "time (s)")
        add_legend(figure, _legend(experiment, runs))
        yield Plot("scaling", label, figure)


def _memory_plots(experiment: Experiment) -> Iterator[Plot]:
    cases = [case for case in experiment.cases if any(_has_peak(run) for run in case.runs.values())]
    if not cases:
        return
    figure, (axes,) = new_figure(experiment.problem, 1, height=max(2.8, 1.2 + 0.36 * len(cases)))
    for row, case in enumerate(cases):
        axes.plot([case.conditions.maxmem] * 2, [row - 0.5, row + 0.5], **_GUIDE)
        runs = list(filter(_has_peak, case.runs.values()))
        for index, run in enumerate(runs):
            offset = 0.7 * (index + 0.5) / len(runs) - 0.35  # solvers with equal peaks must all show
            axes.plot([run.peak_vectors or 0], [row + offset], **_style(experiment, run))
    labels = [literal(distinguishing_text(experiment, case.conditions), 70) for case in cases]
    axes.set_yticks(range(len(cases)), labels, fontsize=9)
    axes.set_ylim(len(cases) - 0.5, -0.5)
    _label_log_x(axes, "peak memory (vectors of length N)")
    entries = _legend(experiment, list(filter(_has_peak, _runs(cases))), lines=False)
    add_legend(figure, entries | {"maxmem": Line2D([], [], **_GUIDE)})
    yield Plot("memory", "", figure)


def _maxmem_plots(experiment: Experiment) -> Iterator[Plot]:
    for cases in _groups(experiment, "maxmem", "backend"):
        measured = [run for run in _runs(cases) if _is_measured(run, run.time_s)]
        series = grouped(measured, lambda run: (run.solver, run.backend)).values()
        runs = [run for sweep in series if len(sweep) > 1 for run in sweep]
        if not runs:
            continue
        label = distinguishing_text(experiment, cases[0].conditions, without=("maxmem", "backend"))
        figure, panels = new_figure(f"{experiment.problem}, {label}", 3, height=3.2)
        quantities: dict[str, Callable[[Record], float | None]] = {
            "time (s)": lambda run: run.time_s,
            "matvecs": lambda run: run.matvecs,
            "peak memory (vectors)": lambda run: run.peak_vectors,
        }
        for axes, (name, quantity) in zip(panels, quantities.items(), strict=True):
            _draw_series(axes, experiment, runs, lambda run: run.maxmem, quantity)
            axes.set(xlabel="maxmem", ylabel=name, ylim=(0, 1.05 * axes.get_ylim()[1]))
        budgets = sorted({run.maxmem for run in runs})
        panels[-1].plot(budgets, budgets, **_GUIDE)
        add_legend(figure, _legend(experiment, runs) | {"maxmem": Line2D([], [], **_GUIDE)})
        yield Plot("maxmem", label, figure)


def _draw_series(
    axes: Axes,
    experiment: Experiment,
    runs: list[Record],
    x: Callable[[Record], float],
    y: Callable[[Record], float | None],
) -> None:
    """One line for each solver and back end."""
    for series in grouped(runs, lambda run: (run.solver, run.backend)).values():
        points = [(x(run), value, run) for run in sorted(series, key=x) if (value := y(run))]
        line = [point[0] for point in points], [point[1] for point in points]
        axes.plot(*line, **_style(experiment, series[0], marker=""))
        for position, value, run in points:
            axes.plot([position], [value], **_style(experiment, run))


def _legend(experiment: Experiment, runs: list[Record], lines: bool = True) -> dict[str, Artist]:
    styles = solver_styles(experiment.solvers)
    entries: dict[str, Artist] = {
        solver: Line2D([], [], **styles[solver], linestyle="-" if lines else "")
        for solver in in_solver_order(run.solver for run in runs)
    }
    if lines and any(run.backend == "plain" for run in runs):
        entries["plain back end"] = Line2D([], [], color="#444444", **_PLAIN)
    if any(run.status != "converged" for run in runs):
        entries["not converged"] = Line2D([], [], color="#444444", linestyle="", marker="o", **_UNCONVERGED)
    return entries


def _style(experiment: Experiment, run: Record, **changes: Any) -> dict[str, Any]:
    dashes = _PLAIN if run.backend == "plain" else {}
    filling = {} if run.status == "converged" else _UNCONVERGED
    return solver_styles(experiment.solvers)[run.solver] | dashes | filling | changes


def _label_log_x(axes: Axes, name: str) -> None:
    axes.set_xlabel(name)
    if axes.dataLim.x1 > 0:  # a peer alone leaves the matvec panel empty
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis)


def _label_log_y(axes: Axes, name: str) -> None:
    axes.set(ylabel=name, yscale="log")
    plain_log_ticks(axes.yaxis)


def _groups(experiment: Experiment, *free: str) -> list[list[Case]]:
    """The cases that differ only in the `free` conditions."""
    return list(grouped(experiment.cases, lambda case: case.conditions.apart_from(*free)).values())


def _runs(cases: list[Case]) -> list[Record]:
    return [run for case in cases for run in case.runs.values()]


def _is_measured(run: Record, figure: float | None) -> bool:
    """Whether a log axis can show it."""
    return run.status != "failed" and figure is not None and figure > 0


def _has_peak(run: Record) -> bool:
    return _is_measured(run, run.peak_vectors)
