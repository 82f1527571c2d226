"""The plots of an experiment. Each kind draws figures of the runs against each other, or against a sweep."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lyapbench.report.comparison.conditions import grouped
from lyapbench.report.comparison.experiments import Case, Experiment
from lyapbench.report.comparison.runs import Run
from lyapbench.report.plots.saving import Plot
from lyapbench.report.plots.style import GUIDE, Palette, log_axis, new_figure

_MOST_POINTS = 150
_AXIS_LABELS = {
    "total_s": "time with set-up (s)",
    "total_vectors": "peak vectors with set-up",
    "peak_vectors": "peak vectors without set-up",
    "relative_error": "relative error of X",
    "lambda_min_factor": "λmin as given / true λmin",
}
# A dotted line shows the limit on these figures.
_LIMITS = {"total_vectors": "maxmem", "peak_vectors": "maxmem", "residual": "tol"}


@dataclass(frozen=True)
class Kind:
    """Each of the `panels` has two keys of a record, as x and y. A line joins runs that differ in `swept`."""

    name: str
    caption: str
    panels: tuple[tuple[str, str], ...]
    swept: str = ""


KINDS = (
    Kind("overview", "Time against memory. Lower left is better.", (("total_vectors", "total_s"),)),
    Kind(
        "work-precision",
        "The solvers that ran at several tols. Read across at the error that you need: left is better.",
        (("total_s", "relative_error"), ("total_vectors", "relative_error")),
        "tol",
    ),
    Kind(
        "convergence",
        "How the residual falls. The marker is recomputed from the returned factor.",
        (("matvecs", "residual"), ("total_s", "residual")),
    ),
    Kind("scaling", "Time and matvecs against N.", (("N", "total_s"), ("N", "matvecs")), "N"),
    Kind(
        "memory",
        "Memory against N. If there is an E, the Lanczos solvers' set-up holds its factor.",
        (("N", "total_vectors"), ("N", "peak_vectors")),
        "N",
    ),
    Kind(
        "maxmem",
        "What a larger budget buys.",
        (("maxmem", "total_s"), ("maxmem", "matvecs"), ("maxmem", "peak_vectors")),
        "maxmem",
    ),
)
MISJUDGED = Kind(
    "misjudged",
    "The true residual against the error in λmin. A point above the dotted line misses tol.",
    (("lambda_min_factor", "residual"),),
    "lambda_min_factor",
)


def plots_of(experiment: Experiment, palette: Palette) -> Iterator[Plot]:
    """Yield every plot that the experiment has the data for. Within a kind, the most telling comes first."""
    problem = experiment.problem + (" morwiki" if experiment.source == "morwiki" else "")
    for kind in [MISJUDGED] if experiment.misjudged else KINDS:
        for runs, case in sorted(_groups(experiment, kind), key=_most_telling_first):
            label = experiment.label(case.conditions, without=[kind.swept])
            title = ", ".join(filter(None, (runs[0].record.problem_title, label)))
            yield Plot(problem, kind.name, label, kind.caption, partial(_draw, kind, title, palette, runs))


def _groups(experiment: Experiment, kind: Kind) -> Iterator[tuple[list[Run], Case]]:
    """Yield the runs of each plot of this kind, and one of their cases."""
    for cases in grouped(experiment.cases, lambda case: case.conditions.apart_from(kind.swept)).values():
        if runs := _shown(kind, [run for case in cases for run in case.runs.values()]):
            yield runs, cases[0]


def _most_telling_first(group: tuple[list[Run], Case]) -> tuple[float, ...]:
    runs, case = group
    return -len(runs), -case.conditions.N, case.conditions.tol


def _shown(kind: Kind, runs: list[Run]) -> list[Run]:
    """Return the runs with a point to draw. A sweep shows only the solvers that were swept."""
    drawn = [
        run
        for run in runs
        if any(_point(run, panel) for panel in kind.panels) or (kind.name == "convergence" and _checks(run))
    ]
    return [run for series in _series(drawn) if len(series) > 1 or not kind.swept for run in series]


def _draw(kind: Kind, title: str, palette: Palette, runs: list[Run]) -> Figure:
    limit = next((_LIMITS[key] for panel in kind.panels for key in panel if key in _LIMITS), "")
    legend = palette.legend(runs, limit)
    if kind.name == "convergence":
        legend["line: solver's estimate"] = Line2D([], [], color=GUIDE["color"])
        legend["marker: true residual"] = Line2D([], [], color=GUIDE["color"], linestyle="", marker="o")
    figure, panels = new_figure(title, legend, len(kind.panels))
    for axes, panel in zip(panels, kind.panels, strict=True):
        for series in _series(runs):
            points = [(*point, run) for run in series if (point := _point(run, panel))]
            axes.plot(*list(zip(*points, strict=True))[:2], **palette.style(series[0], marker=""))
            for x, y, run in points:
                axes.plot(x, y, **palette.style(run))
            if kind.name == "convergence":
                _draw_history(axes, palette, series[0], panel)
        for which, key, draw_line in zip("xy", panel, (axes.axvline, axes.axhline), strict=True):
            if key in _LIMITS and limit == kind.swept:
                axes.plot(*[sorted({run.record.maxmem for run in runs})] * 2, **GUIDE)
            elif key in _LIMITS:
                draw_line(getattr(runs[0].record, limit), **GUIDE)
            log_axis(axes, which, _AXIS_LABELS.get(key, key))
    return figure


def _draw_history(axes: Axes, palette: Palette, run: Run, panel: tuple[str, str]) -> None:
    """Draw the solver's estimates, and a dotted line for the work after the last, such as a second pass."""
    key, start = ("matvecs", 0) if panel[0] == "matvecs" else ("seconds", run.record.setup_s or 0)
    points = [(start + check[key], check["estimate"]) for check in _checks(run) if check[key] > 0]
    if points:
        axes.plot(*zip(*points, strict=True), **palette.style(run, marker="_" if len(points) == 1 else ""))
    if points and (end := _point(run, panel)):
        gap = zip(points[-1], end, strict=True)
        axes.plot(*gap, **palette.style(run, marker="", linestyle=":", linewidth=0.9))


def _checks(run: Run) -> list[dict[str, float]]:
    checks = [check for check in run.record.history if check["estimate"] > 0]
    stride = len(checks) // _MOST_POINTS + 1
    return checks[::-stride][::-1]  # The checks are thinned from the end, so that the last check stays.


def _point(run: Run, panel: tuple[str, str]) -> tuple[float, float] | None:
    """Return the run's place in the panel, if both figures were measured and a log axis can show them."""
    x, y = (getattr(run.record, key) or 0 for key in panel)
    return (x, y) if min(x, y) > 0 and run.record.status != "failed" else None


def _series(runs: list[Run]) -> list[list[Run]]:
    return list(grouped(runs, lambda run: run.name).values())
