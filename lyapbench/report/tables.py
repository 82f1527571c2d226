"""Records in, tables out, in each format of `lyapbench table`."""

from collections.abc import Iterable

from lyapbench.bench.records import Record
from lyapbench.errors import unknown_name
from lyapbench.report import as_latex, as_markdown, as_text
from lyapbench.report.cases import experiments_of
from lyapbench.report.sections import section_of

_RENDERERS = {"text": as_text.render, "markdown": as_markdown.render, "latex": as_latex.render}
FORMATS = (*_RENDERERS, "csv")


def render_tables(records: Iterable[Record], format: str = "text", paper: bool = False) -> str:
    """The tables of each problem, without a final newline. `paper` adds the published figures."""
    if format not in FORMATS:
        raise unknown_name("table format", format, FORMATS)
    experiments = experiments_of(records)
    if not experiments:
        return ""
    if format == "csv":
        from lyapbench.report import as_csv  # pandas is slow to load, and only this format needs it

        return as_csv.render(experiments, paper)
    return _RENDERERS[format]([section_of(experiment, paper) for experiment in experiments])
