"""Performance profiles after Dolan and Moré, which compare solvers across all the cases of a report."""

import math
from collections import defaultdict
from collections.abc import Collection
from functools import partial

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from lyapbench.report.comparison import ranking
from lyapbench.report.comparison.experiments import Case, Experiment
from lyapbench.report.comparison.runs import in_solver_order
from lyapbench.report.plots.saving import Plot
from lyapbench.report.plots.style import Palette, log_axis, new_figure

_FEWEST_CASES = 2
_ROOM = 2  # The axis reaches this factor beyond the largest finite ratio.

Ratios = dict[str, list[float]]


def profile_plot(experiments: list[Experiment], boldest: Collection[str] = ()) -> Plot | None:
    """Return the profiles of time and memory, or None if too few cases have rivals in them."""
    cases = [case for experiment in experiments for case in experiment.cases if ranking.is_contest(case)]
    return Plot("", "profiles", "", partial(_draw, cases, boldest)) if len(cases) >= _FEWEST_CASES else None


def ratios_to_best(cases: list[Case]) -> tuple[Ratios, Ratios]:
    """Return each solver's time and memory in each case that it ran in, over those of the best there.

    A run that did not finish has an infinite ratio.
    """
    times: Ratios = defaultdict(list)
    memories: Ratios = defaultdict(list)
    for case in cases:
        fastest, smallest = ranking.fastest(case), ranking.smallest(case)
        for name, run in case.runs.items():
            finished = run in case.finishers
            times[name].append(_ratio(run.seconds, fastest.seconds) if finished and fastest else math.inf)
            if smallest:
                memories[name].append(_ratio(run.vectors, smallest[0].vectors) if finished else math.inf)
    return times, memories


def _ratio(figure: float | None, best: float | None) -> float:
    if figure is None or best is None:
        return math.inf
    return 1.0 if figure <= best else figure / best if best > 0 else math.inf


def _draw(cases: list[Case], boldest: Collection[str]) -> Figure:
    times, memories = ratios_to_best(cases)
    names = in_solver_order(times)
    palette = Palette(names, boldest)
    legend = {f"{name} ({len(times[name])})": Line2D([], [], **palette.solver_style(name)) for name in names}
    figure, panels = new_figure(f"Performance profiles over {len(cases)} cases", legend, panels=2, height=4.0)
    for axes, ratios, quantity in zip(panels, (times, memories), ("time", "memory"), strict=True):
        finite = {name: sorted(filter(math.isfinite, own)) for name, own in ratios.items()}
        end = _ROOM * max((own[-1] for own in finite.values() if own), default=1)
        for name, own in finite.items():
            shares = [count / len(ratios[name]) for count in (*range(len(own) + 1), len(own))]
            axes.step(
                [1, *own, end], shares, where="post", markevery=[len(own)], **palette.solver_style(name)
            )
        axes.set_ylim(-0.03, 1.03)
        log_axis(axes, "x", f"{quantity} with set-up / the best", most_ticks=5)
    panels[0].set_ylabel("share of the solver's cases")
    panels[0].yaxis.set_major_formatter(PercentFormatter(1))
    panels[1].tick_params(labelleft=False)
    return figure
