"""Records in, tables out, in each format of `lyapbench table`."""

import shutil
from collections.abc import Iterable

from lyapbench.bench.records import Record
from lyapbench.errors import unknown_name
from lyapbench.report.comparison.experiments import Experiment, experiments_of
from lyapbench.report.data_frame import as_csv
from lyapbench.report.tables import FORMATS, as_latex, as_markdown, as_text
from lyapbench.report.tables.left_out_section import left_out_section
from lyapbench.report.tables.sections import section_of

_MARKDOWN_WIDTH = 130  # A browser shows this many characters of cells without scrolling.
_NARROWEST = 20  # Below this many characters, wrapping helps nobody.


def render_tables(
    records: Iterable[Record],
    format: str = "text",
    paper: bool = False,
    width: int | None = None,
    left_out: Iterable[Record] = (),
) -> str:
    """Return the tables of each problem, without a final newline.

    `paper` counts the solve alone and adds the authors' figures. Text fits `width`, or else the terminal.
    """
    if format not in FORMATS:
        raise unknown_name("table format", format, FORMATS)
    records = list(records)
    if not records:
        return ""
    if format == "csv":
        return as_csv(records, paper)
    experiments = _each_run_once(experiments_of(records, paper))
    width = max(width or shutil.get_terminal_size().columns, _NARROWEST)
    table_width = {"text": width, "markdown": _MARKDOWN_WIDTH, "latex": None}[format]
    sections = [section_of(experiment, table_width, format) for experiment in experiments]
    sections += filter(None, [left_out_section(left_out, records)])
    if format == "text":
        return as_text.render(sections, width)
    return as_latex.render(sections) if format == "latex" else as_markdown.render(sections)


def _each_run_once(experiments: list[Experiment]) -> list[Experiment]:
    """Runs with the true λmin need no tables of their own where a sweep shows them all."""
    swept = {id(run.record) for experiment in experiments if experiment.misjudged for run in experiment.runs}
    return [
        each
        for each in experiments
        if each.misjudged or any(id(run.record) not in swept for run in each.runs)
    ]
