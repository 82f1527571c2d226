"""The self-contained HTML report: no scripts, and nothing loaded from elsewhere."""

import base64
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import jinja2

from lyapbench.bench.records import Record
from lyapbench.io.inert import printable
from lyapbench.report.comparison.conditions import grouped
from lyapbench.report.comparison.experiments import Experiment, experiments_of
from lyapbench.report.comparison.ranking import contests, headline_case, is_contest
from lyapbench.report.comparison.runs import spellings
from lyapbench.report.page.answers import answer_for
from lyapbench.report.page.machines import machines_of
from lyapbench.report.plots.of_experiment import plots_of
from lyapbench.report.plots.overview import MOST_PANELS, overview_plot
from lyapbench.report.plots.profiles import profile_plot
from lyapbench.report.plots.saving import Plot, figure_bytes
from lyapbench.report.tables.layouts import section_of
from lyapbench.report.tables.notes import left_out_section

_UNFOLDED_ROWS = 12
_PLOTS_OF_A_KIND = 14  # The problems share these, so that more sizes make the page no slower to build.
_PLOT_TEXTS = {
    "work-precision": (
        "Error against time and memory",
        "A point for each tol. Read across at the error that you need: further left is better.",
    ),
    "convergence": (
        "Residual against matvecs and time",
        "Lines are the solvers' own estimates. Each ends, dotted, at the true residual of its factor.",
    ),
    "scaling": ("Time against N", "With set-up. For a capped run it is a lower bound."),
    "memory": (
        "Peak memory against the budget",
        "A marker is the solver's own peak, its factor Z included. A bar adds the set-up, which for the "
        "Lanczos solvers holds a factor of E.",
    ),
    "maxmem": ("Sweep over maxmem", "What a larger budget buys."),
    "misjudged": ("True residual against the error in λmin", "A point above the dotted line misses tol."),
}


class Page:
    """A page gives the answers first, and then each experiment's details.

    `left_out` are the runs that suites skipped, and plots emphasise the solver `boldest`.
    """

    def __init__(
        self, records: list[Record], left_out: Iterable[Record] = (), boldest: str | None = None
    ) -> None:
        self._left_out = left_out_section(left_out, records)
        self._experiments = experiments_of(records)
        self._as_in_paper = experiments_of(records, paper=True)
        runs = (run for experiment in self._experiments for run in experiment.runs)
        bold = {run.name for run in runs if boldest in (run.name, *spellings(run.record))}
        # A sweep over a misjudged λmin is no contest.
        contested = [each for each in self._experiments if not each.misjudged]
        self._overview, self._profiles = overview_plot(contested, bold), profile_plot(contested, bold)
        self._plots = [list(plots_of(experiment, bold)) for experiment in self._experiments]

    @property
    def plots(self) -> list[Plot]:
        """These are all the plots, also those that the page leaves out."""
        return [
            *filter(None, [self._overview, self._profiles]),
            *(plot for plots in self._plots for plot in plots),
        ]

    def html(self) -> str:
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("lyapbench.report.page", "."),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        templates.filters |= {"printable": printable, "data_uri": _data_uri}
        runs = (run for experiment in self._experiments for run in experiment.runs)
        records = list({id(run.record): run.record for run in runs}.values())
        return templates.get_template("page.html.jinja").render(
            problems=[
                _problem(*parts, most_plots=max(2, _PLOTS_OF_A_KIND // len(self._plots)))
                for parts in zip(self._experiments, self._as_in_paper, self._plots, strict=True)
            ],
            left_out=self._left_out,
            overview=self._overview,
            profiles=self._profiles,
            most_panels=MOST_PANELS,
            unfolded_rows=_UNFOLDED_ROWS,
            statuses=Counter(record.status for record in records),
            newest=max(record.created for record in records)[:10],
            machines=machines_of(records),
        )


def _problem(
    experiment: Experiment, as_in_paper: Experiment, plots: list[Plot], most_plots: int
) -> dict[str, Any]:
    published = any(case.published for case in as_in_paper.cases)
    cases = [] if experiment.misjudged else list(filter(is_contest, contests(experiment)))
    several = experiment.varies("N") or any(case.conditions.equal_error for case in cases)
    return {
        "experiment": experiment,
        "headline": answer_for(experiment, headline_case(experiment), brief=True),
        "answers": [answer_for(experiment, case) for case in cases] if several else [],
        "section": section_of(experiment),
        "published": section_of(as_in_paper) if published else None,
        "galleries": [
            {
                "title": _PLOT_TEXTS[kind][0],
                "explanation": _PLOT_TEXTS[kind][1],
                "open": kind in ("work-precision", "misjudged"),
                "plots": of_kind[:most_plots],
                "more": len(of_kind[most_plots:]),
            }
            for kind, of_kind in grouped(plots, lambda plot: plot.kind).items()
        ],
        "remarks": _remarks(experiment),
    }


def _data_uri(plot: Plot) -> str:
    """Return the plot as an image's address.

    As an image, an SVG can neither run a script nor clash with another's ids.
    """
    svg = figure_bytes(plot.figure, "svg").decode()
    compact = re.sub(r">\n\s*<", "><", re.sub(r"<!--.*?-->", "", svg, flags=re.DOTALL))
    return "data:image/svg+xml;base64," + base64.b64encode(compact.encode()).decode()


def _remarks(experiment: Experiment) -> list[str]:
    remarks = (
        f"{run.name}, N {run.record.N:,}: {note}" for run in experiment.runs for note in run.record.notes
    )
    return list(dict.fromkeys(remarks))
