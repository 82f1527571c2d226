"""The overview plot: time against memory, with a panel for each problem."""

import math
from collections.abc import Collection
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lyapbench.report.comparison.experiments import Case, Experiment
from lyapbench.report.comparison.ranking import headline_case
from lyapbench.report.comparison.runs import Run
from lyapbench.report.plots.saving import Plot
from lyapbench.report.plots.style import (
    GUIDE,
    LEGEND_LINE_INCHES,
    Palette,
    add_legend,
    add_panel,
    literal,
    log_axis,
    own_vectors,
    setup_legend,
)

MOST_PANELS = 12  # More panels would be too small to read on the first screen.
_WIDTH_INCHES = 6.0
_LEGEND_COLUMNS = 3
_PANELS_INCHES = (3.4, 4.2, 5.0, 5.4)  # These are the heights of one to four rows of panels.
_ROOM = 1.35  # An axis reaches beyond its points by this factor.


def overview_plot(experiments: list[Experiment], boldest: Collection[str] = ()) -> Plot | None:
    """Return the plot of each problem's headline case. The solvers in `boldest` are drawn on top."""
    cases = [(experiment.name, headline_case(experiment)) for experiment in experiments]
    shown = [(name, case) for name, case in cases if _placed(case)][:MOST_PANELS]
    return Plot("", "overview", "", partial(_draw, shown, boldest)) if shown else None


def _draw(cases: list[tuple[str, Case]], boldest: Collection[str]) -> Figure:
    runs = [run for _, case in cases for run in _placed(case)]
    palette = Palette((run.name for run in runs), boldest)
    legend = palette.legend(runs, "maxmem", lines=False) | setup_legend(runs)
    columns = 1 if len(cases) == 1 else 2 if len(cases) in (2, 3, 4) else 3
    rows = math.ceil(len(cases) / columns)
    below = 0.15 + LEGEND_LINE_INCHES * math.ceil(len(legend) / _LEGEND_COLUMNS)
    height = _PANELS_INCHES[rows - 1] + below
    figure = Figure(figsize=(_WIDTH_INCHES, height))
    figure.subplots_adjust(
        left=0.12, right=0.975, top=1 - 0.28 / height, bottom=(below + 0.5) / height, wspace=0.33, hspace=0.48
    )
    for index, (name, case) in enumerate(cases):
        axes = add_panel(figure, rows, columns, index)
        axes.set_title(literal(name, 60 // columns), fontsize=10, fontweight="bold", y=1, pad=4)
        _draw_case(axes, palette, case, most_ticks=7 - columns)
    figure.supxlabel("peak memory (vectors of length N)", y=below / height, fontsize=10)
    figure.supylabel("time with set-up (s)", x=0.005, y=(1 + below / height) / 2, fontsize=10)
    add_legend(figure, legend, loc="lower center", ncols=_LEGEND_COLUMNS, columnspacing=0.5)
    return figure


def _draw_case(axes: Axes, palette: Palette, case: Case, most_ticks: int) -> None:
    runs = _placed(case)
    vectors, seconds = [run.vectors or 0 for run in runs], [run.seconds or 0 for run in runs]
    for run, y in zip(runs, seconds, strict=True):
        palette.draw_memory(axes, run, y)
    axes.axvline(case.conditions.maxmem, **GUIDE)
    vectors += [case.conditions.maxmem, *map(own_vectors, runs)]
    axes.set_xlim(min(vectors) / _ROOM, max(vectors) * _ROOM)
    margin = _ROOM * (max(seconds) / min(seconds)) ** 0.05
    axes.set_ylim(min(seconds) / margin, max(seconds) * margin)
    axes.tick_params(labelsize=9, pad=2)
    log_axis(axes, "x", most_ticks=most_ticks - 1)
    log_axis(axes, "y", most_ticks=most_ticks)


def _placed(case: Case) -> list[Run]:
    runs = case.finishers if case.conditions.equal_error else case.runs.values()
    return [run for run in runs if run.has(run.seconds) and run.has(run.vectors)]
