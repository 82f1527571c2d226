"""Two ways to read the tables of some records."""

from lyapbench.report.comparison.experiments import experiments_of
from lyapbench.report.tables.render import render_tables
from lyapbench.report.tables.sections import section_of


def columns(records, paper=False):
    """Every column of the one section in the paper's layout, by its header."""
    (experiment,) = experiments_of(records, paper)
    tables = section_of(experiment, format="latex").tables
    return {
        " ".join(column.header): tuple(
            cell for cell, published in zip(column.cells, table.published, strict=True) if not published
        )
        for table in reversed(tables)
        for column in table.columns
    }


def words(records, width=80, **options):
    return " ".join(render_tables(records, width=width, **options).split())
