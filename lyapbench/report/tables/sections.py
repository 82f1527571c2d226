"""Which layout an experiment gets: the first that suits its sizes and fits the page."""

from collections.abc import Iterator

from lyapbench.report.comparison import ranking
from lyapbench.report.comparison.experiments import Experiment
from lyapbench.report.comparison.labels import distinguishing_text
from lyapbench.report.tables import footnotes
from lyapbench.report.tables.by_size import misjudged_table, tables_by_size
from lyapbench.report.tables.by_solver import table_by_solver
from lyapbench.report.tables.layout import Section, Table
from lyapbench.report.tables.rows import without_run_column
from lyapbench.report.tables.text_plot import misjudged_plots


def section_of(experiment: Experiment, width: int | None = None, paper_layout: bool = False) -> Section:
    """`width` is in characters. With `paper_layout`, even one size gets a column for each solver."""
    brief = not (paper_layout or experiment.paper or experiment.misjudged or experiment.varies("N"))
    return Section(
        experiment.title,
        footnotes.shared_conditions(experiment, with_size=brief or experiment.misjudged),
        tuple(_first_to_fit(list(_layouts(experiment, brief)), width)),
        tuple(_verdicts(experiment)) if brief else (),
        footnotes.MARKS,
        footnotes.remarks(experiment),
        tuple(misjudged_plots(experiment, width)) if experiment.misjudged and width else (),
    )


def _layouts(experiment: Experiment, brief: bool) -> Iterator[list[Table]]:
    """From the best to the narrowest."""
    if experiment.misjudged:
        yield [misjudged_table(experiment)]
        return
    if not brief and (tables := tables_by_size(experiment)):
        yield tables
        if experiment.paper and not experiment.varies("backend"):
            yield list(map(without_run_column, tables))
    yield [table_by_solver(experiment, brief)]
    if len(experiment.cases) > 1 or not brief:
        yield [table_by_solver(experiment, brief, headed=True)]


def _first_to_fit(layouts: list[list[Table]], width: int | None) -> list[Table]:
    (narrowest,) = layouts[-1]
    on_its_side = [] if narrowest.headings else [[narrowest.turned()]]
    for layout in layouts + on_its_side:
        fitted = [fitting for table in layout if (fitting := table.fitted(width))]
        if len(fitted) == len(layout):
            return fitted
    return narrowest.panels(width or 0)


def _verdicts(experiment: Experiment) -> Iterator[str]:
    if len(experiment.cases) == 1:
        yield ranking.verdict(experiment.cases[0])
        return
    for case in experiment.cases:
        if len(case.runs) > 1:
            label, sentence = distinguishing_text(experiment, case.conditions, ("N",)), ranking.verdict(case)
            yield f"With {label}, {sentence[0].lower()}{sentence[1:]}"
