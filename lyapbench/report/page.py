"""The self-contained HTML report: no scripts, and nothing loaded from elsewhere."""

import base64
import re
from collections.abc import Sequence
from typing import Any

import jinja2

from lyapbench.bench.records import Record
from lyapbench.report.cases import Experiment, grouped
from lyapbench.report.layout import printable
from lyapbench.report.plot_style import figure_bytes
from lyapbench.report.plots import Plot
from lyapbench.report.sections import section_of

_TABLE_WIDTH = 116  # characters that fit across the page
_PLOT_TEXTS = {
    "convergence": (
        "Residual against matvecs and time",
        "Lines are the solvers' own estimates. Each ends, dotted, at the true residual of its factor.",
    ),
    "scaling": ("Time against N", "The solve alone, without set-up. For a capped run it is a lower bound."),
    "memory": ("Peak memory against the budget", "Measured above the loaded problem, the factor included."),
    "maxmem": ("Sweep over maxmem", "What a larger budget buys."),
}
_ENVIRONMENT_LABELS = {
    "machine": "Machine",
    "cpu": "CPU",
    "cores": "Cores",
    "memory_bytes": "Memory",
    "os": "System",
    "blas": "BLAS",
    "blas_kernel": "BLAS kernel",
    "python": "Python",
    "lyapbench": "lyapbench",
}


def render_page(experiments: Sequence[Experiment], plots: Sequence[tuple[Experiment, Plot]]) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("lyapbench.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["printable"] = printable
    records = [record for experiment in experiments for record in experiment.records]
    problems = [
        {
            "section": section_of(experiment, paper=True),
            "galleries": _galleries([plot for owner, plot in plots if owner is experiment]),
            "remarks": _remarks(experiment),
        }
        for experiment in experiments
    ]
    return templates.get_template("page.html.jinja").render(
        problems=problems,
        table_width=_TABLE_WIDTH,
        run_count=len(records),
        statuses={status: len(runs) for status, runs in grouped(records, lambda run: run.status).items()},
        newest=max(record.created for record in records)[:10],
        machines=_machines(records),
    )


def _galleries(plots: list[Plot]) -> list[dict[str, Any]]:
    return [
        {
            "title": _PLOT_TEXTS[kind][0],
            "explanation": _PLOT_TEXTS[kind][1],
            "images": [{"label": plot.label, "uri": _data_uri(plot)} for plot in of_kind],
        }
        for kind, of_kind in grouped(plots, lambda plot: plot.kind).items()
    ]


def _data_uri(plot: Plot) -> str:
    """As an image, an SVG can neither run a script nor clash with another's ids."""
    svg = figure_bytes(plot.figure, "svg").decode()
    compact = re.sub(r">\n\s*<", "><", re.sub(r"<!--.*?-->", "", svg, flags=re.DOTALL))
    return "data:image/svg+xml;base64," + base64.b64encode(compact.encode()).decode()


def _remarks(experiment: Experiment) -> list[str]:
    remarks = (f"{run.solver}, N {run.N:,}: {note}" for run in experiment.records for note in run.notes)
    return list(dict.fromkeys(remarks))


def _machines(records: list[Record]) -> list[dict[str, str]]:
    def identity(record: Record) -> tuple[tuple[str, str], ...]:
        known = ((key, record.environment.get(key)) for key in _ENVIRONMENT_LABELS)
        return tuple((_ENVIRONMENT_LABELS[key], _fact(key, value)) for key, value in known if value)

    return [
        dict(facts) | {"Packages": _packages(runs) or "not recorded", "Runs": str(len(runs))}
        for facts, runs in grouped(records, identity).items()
    ]


def _fact(key: str, value: Any) -> str:
    if key == "memory_bytes" and isinstance(value, int) and value < 2**80:
        return f"{value / 2**30:.1f} GiB"
    return str(value)


def _packages(records: list[Record]) -> str:
    tables = (record.environment.get("packages") for record in records)
    versions = {
        f"{name} {version}" for table in tables if isinstance(table, dict) for name, version in table.items()
    }
    return ", ".join(sorted(versions))
