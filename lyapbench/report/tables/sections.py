"""Builds the section of an experiment, in one of two layouts: a row for each size, or one for each run."""

from lyapbench.report.comparison.equal_error import contests
from lyapbench.report.comparison.experiments import Experiment
from lyapbench.report.tables import footnotes
from lyapbench.report.tables.as_latex import PAGE_WIDTH
from lyapbench.report.tables.by_size import misjudged_table, tables_by_size
from lyapbench.report.tables.by_solver import table_by_solver, tables_by_tol
from lyapbench.report.tables.layout import Section, Table
from lyapbench.report.tables.rows import without_run_column
from lyapbench.report.tables.text_plot import misjudged_plots

_MOST_FLOATS = 3  # In LaTeX, a table of the paper's layout may be cut into this many parts.


def section_of(experiment: Experiment, width: int | None = None, format: str = "html") -> Section:
    """Return the tables and notes of `experiment`, for a page that is `width` characters wide.

    Several sizes get the paper's layout, with a column for each solver, if that fits. In LaTeX,
    one size does too. Otherwise each run has a row. Markdown's headers have one line, so there each column
    names its quantity.
    """
    paper_layout, flat, headed = format == "latex", format == "markdown", format == "text"
    cases = [] if experiment.misjudged else contests(experiment)
    by_tol = any(case.conditions.equal_error for case in cases)
    brief = not (paper_layout or experiment.paper or experiment.misjudged or experiment.varies("N"))

    def fitted(tables: list[Table]) -> list[Table]:
        return [(table.flattened() if flat else table).thinned(width) for table in tables]

    if experiment.misjudged:
        tables = fitted([misjudged_table(experiment)])
    elif by_tol:
        tables = fitted(tables_by_tol(experiment, headed))
    else:
        tables = [] if brief else tables_by_size(experiment)
        narrow = headed and not experiment.varies("backend")
        tables = fitted([without_run_column(table) if narrow else table for table in tables])
        is_scattered = paper_layout and any(len(table.cut(PAGE_WIDTH)) > _MOST_FLOATS for table in tables)
        if is_scattered or not (tables and all(table.fits(width) for table in tables)):
            tables = fitted([table_by_solver(experiment, brief, headed)])
    size_above = brief or experiment.misjudged or (by_tol and not experiment.varies("N"))
    return Section(
        experiment.title,
        footnotes.shared_conditions(experiment, with_size=size_above),
        tuple(panel for table in tables for panel in table.panels(width)),
        footnotes.MARKS,
        footnotes.remarks(experiment),
        tuple(misjudged_plots(experiment, width)) if experiment.misjudged and width else (),
    )
