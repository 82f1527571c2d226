"""Which layout an experiment gets: the first that suits its sizes and fits the page."""

from collections.abc import Iterator

from lyapbench.report.comparison import ranking
from lyapbench.report.comparison.case_labels import distinguishing_text
from lyapbench.report.comparison.equal_error import contests
from lyapbench.report.comparison.experiments import Case, Experiment
from lyapbench.report.tables import footnotes
from lyapbench.report.tables.by_size import misjudged_table, tables_by_size
from lyapbench.report.tables.by_solver import table_by_solver, tables_by_tol
from lyapbench.report.tables.layout import Section, Table
from lyapbench.report.tables.rows import without_run_column
from lyapbench.report.tables.text_plot import misjudged_plots


def section_of(
    experiment: Experiment, width: int | None = None, paper_layout: bool = False, flat: bool = False
) -> Section:
    """`width` is in characters. With `paper_layout`, even one size gets a column for each solver.

    `flat` is for a format whose headers have one line, so that each column must name its quantity.
    """
    cases = [] if experiment.misjudged else contests(experiment)
    by_tol = any(case.conditions.equal_error for case in cases)
    brief = not (paper_layout or experiment.paper or experiment.misjudged or experiment.varies("N"))
    if by_tol:
        layouts = [tables_by_tol(experiment), tables_by_tol(experiment, headed=True)]
    else:
        layouts = list(_layouts(experiment, brief))
    if flat:
        layouts = [[table.flattened() for table in layout] for layout in layouts]
    if not (brief or by_tol):  # the tables name the winners, but cannot say what a win is worth
        cases = [case for case in cases if ranking.standing(case).error_caveat]
    size_above = brief or experiment.misjudged or (by_tol and not experiment.varies("N"))
    return Section(
        experiment.title,
        footnotes.shared_conditions(experiment, with_size=size_above),
        tuple(_first_to_fit(layouts, width)),
        tuple(_verdicts(experiment, cases)),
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
    narrowest = layouts[-1]
    on_its_side = [[table.turned()] for table in narrowest if not table.headings]
    for layout in layouts + on_its_side:
        fitted = [fitting for table in layout if (fitting := table.fitted(width))]
        if len(fitted) == len(layout):
            return fitted
    return [panel for table in narrowest for panel in table.panels(width or 0)]


def _verdicts(experiment: Experiment, cases: list[Case]) -> Iterator[str]:
    for case in cases:
        sentence = ranking.verdict(case)
        if len(experiment.cases) == 1:
            yield sentence
        elif len(case.runs) > 1:
            label = distinguishing_text(experiment, case.conditions, () if experiment.varies("N") else ("N",))
            preposition = "At" if case.conditions.equal_error else "With"
            yield f"{preposition} {label}, {sentence[0].lower()}{sentence[1:]}"
