"""Two ways to read the tables of some records."""

from lyapbench.report.comparison.experiments import experiments_of
from lyapbench.report.tables.layouts import section_of
from lyapbench.report.tables.render import render_tables


def column(records, header, paper=False):
    """Our cells under `header` in the first table of the one experiment, from the top."""
    (experiment,) = experiments_of(records, paper)
    table = section_of(experiment).tables[0]
    return [row.cell(header) for row in table.rows if not row.published]


def words(records, **options):
    """The text of the tables, without their rules and with single spaces."""
    return " ".join(word for word in render_tables(records, **options).split() if not word.startswith("--"))
