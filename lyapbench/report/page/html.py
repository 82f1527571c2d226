"""The self-contained HTML report: no scripts, and nothing loaded from elsewhere."""

import base64
import re
from collections.abc import Iterable
from typing import Any

import jinja2

from lyapbench.bench.records import Record
from lyapbench.io.inert import printable
from lyapbench.report.comparison.conditions import grouped
from lyapbench.report.comparison.experiments import Experiment, experiments_of
from lyapbench.report.comparison.runs import spellings
from lyapbench.report.plots.of_experiment import plots_of
from lyapbench.report.plots.profiles import profile_plots
from lyapbench.report.plots.saving import Plot, figure_bytes
from lyapbench.report.plots.style import Palette
from lyapbench.report.tables.layouts import section_of
from lyapbench.report.tables.model import WORDS
from lyapbench.report.tables.notes import left_out_section

_MACHINE_KEYS = "machine", "cpu", "cores", "memory_bytes", "os", "blas", "blas_kernel", "python", "lyapbench"


class Page:
    """A page gives each experiment's tables, and its first plot of each kind. `plots` holds them all.

    `left_out` are the runs that suites skipped, and plots emphasise the solver `boldest`.
    """

    def __init__(
        self, records: list[Record], left_out: Iterable[Record] = (), boldest: str | None = None
    ) -> None:
        self._records, self._left_out = records, left_out
        self._experiments = sorted(experiments_of(records), key=_place)
        runs = [run for experiment in self._experiments for run in experiment.runs]
        bold = {run.name for run in runs if boldest in (run.name, *spellings(run.record))}
        palette = Palette((run.name for run in runs), bold)
        self._profiles = profile_plots(self._experiments, palette)
        self._plots = [list(plots_of(experiment, palette)) for experiment in self._experiments]
        self.plots = [*self._profiles, *(plot for plots in self._plots for plot in plots)]

    def html(self) -> str:
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("lyapbench.report.page", "."),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
        )
        templates.filters |= {"printable": printable, "data_uri": _data_uri}
        beside_authors = sorted(experiments_of(self._records, paper=True), key=_place)
        return templates.get_template("page.html.jinja").render(
            problems=list(map(_problem, self._experiments, beside_authors, self._plots)),
            profiles=self._profiles,
            left_out=left_out_section(self._left_out, self._records),
            machines=_machines(self._records),
            words=WORDS,
        )


def _place(experiment: Experiment) -> tuple[bool, ...]:
    """A user's own problems come first, and then the paper's."""
    family = experiment.family
    return family is not None, experiment.misjudged, not (family and family.published)


def _problem(experiment: Experiment, beside_authors: Experiment, plots: list[Plot]) -> dict[str, Any]:
    firsts = [first for first, *_ in grouped(plots, lambda plot: plot.kind).values()]
    remarks = (
        f"{run.name}, N {run.record.N:,}: {note}" for run in experiment.runs for note in run.record.notes
    )
    return {
        "section": section_of(experiment),
        "published": any(case.published for case in beside_authors.cases) and section_of(beside_authors),
        "plots": firsts,
        "more_plots": len(plots) - len(firsts),
        "remarks": list(dict.fromkeys(remarks)),
    }


def _machines(records: list[Record]) -> list[str]:
    """Return a line for each machine and set of versions."""

    def facts(record: Record) -> str:
        return ", ".join(f"{key} {value}" for key in _MACHINE_KEYS if (value := record.environment.get(key)))

    lines = []
    for machine, runs in grouped(records, facts).items():
        tables = [each for run in runs if isinstance(each := run.environment.get("packages"), dict)]
        versions = sorted({f"{name} {version}" for table in tables for name, version in table.items()})
        newest = max(run.created for run in runs)[:10]
        lines.append(", ".join(filter(None, [machine, *versions, newest and f"last run on {newest}"])))
    return lines


def _data_uri(plot: Plot) -> str:
    """Return the plot as an image's address.

    As an image, an SVG can neither run a script nor clash with another's ids.
    """
    svg = figure_bytes(plot.figure, "svg").decode()
    compact = re.sub(r">\n\s*<", "><", re.sub(r"<!--.*?-->", "", svg, flags=re.DOTALL))
    return "data:image/svg+xml;base64," + base64.b64encode(compact.encode()).decode()
