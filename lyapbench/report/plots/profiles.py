"""Performance profiles after Dolan and Moré, which compare solvers across all the cases of a report."""

import math
from collections import defaultdict
from functools import partial

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from lyapbench.report.comparison.experiments import Case, Experiment
from lyapbench.report.comparison.runs import in_solver_order
from lyapbench.report.plots.saving import Plot
from lyapbench.report.plots.style import Palette, log_axis, new_figure

_ROOM = 2  # The axis reaches this factor beyond the largest finite ratio.
_CAPTION = (
    "The share of its cases in which a solver met tol within a factor of the best one. Higher is better. "
    "The legend counts the cases, since curves over different ones compare only roughly."
)


def profile_plots(experiments: list[Experiment], palette: Palette) -> list[Plot]:
    """Return the plot of the profiles, if several cases have rivals in them. A run is in one case only."""
    cases = [case for each in experiments if not each.misjudged for case in each.cases if len(case.runs) > 1]
    return [Plot("", "profiles", "", _CAPTION, partial(_draw, cases, palette))] * (len(cases) > 1)


def ratios_to_best(cases: list[Case], key: str) -> dict[str, list[float]]:
    """Return each solver's figure `key` over the best in each case. It is infinite if the run missed tol."""
    ratios = defaultdict(list)
    for case in cases:
        figures = {
            name: getattr(run.record, key) if run.converged else math.inf for name, run in case.runs.items()
        }
        measured = {name: figure for name, figure in figures.items() if figure}
        for name, figure in measured.items():
            ratios[name].append(figure if figure == math.inf else figure / min(measured.values()))
    return ratios


def _draw(cases: list[Case], palette: Palette) -> Figure:
    legend = {
        f"{name} ({sum(name in case.runs for case in cases)})": Line2D([], [], **palette.solver_style(name))
        for name in in_solver_order(name for case in cases for name in case.runs)
    }
    figure, panels = new_figure(f"Performance profiles over {len(cases)} cases", legend, panels=2)
    for axes, key, quantity in zip(panels, ("total_s", "total_vectors"), ("time", "memory"), strict=True):
        ratios = ratios_to_best(cases, key)
        finite = {name: sorted(filter(math.isfinite, own)) for name, own in ratios.items()}
        end = _ROOM * max((own[-1] for own in finite.values() if own), default=1)
        for name, own in finite.items():
            shares = [count / len(ratios[name]) for count in (*range(len(own) + 1), len(own))]
            axes.step(
                [1, *own, end], shares, where="post", markevery=[len(own)], **palette.solver_style(name)
            )
        axes.set(ylim=(-0.03, 1.03), ylabel="share of its cases")
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        log_axis(axes, "x", f"{quantity} with set-up / the best")
    return figure
