"""Records in, tables out: in each format of `lyapbench table`, of which text and Markdown are drawn here."""

import re
import shutil
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import replace

from tabulate import tabulate

from lyapbench.bench.records import Record
from lyapbench.errors import unknown_name
from lyapbench.io.inert import printable
from lyapbench.report.comparison.experiments import Experiment, experiments_of
from lyapbench.report.comparison.published import published_for
from lyapbench.report.data_frame import as_csv
from lyapbench.report.tables import FORMATS, as_latex
from lyapbench.report.tables.layouts import has_papers_solvers, section_of
from lyapbench.report.tables.model import WORDS, Section, Table
from lyapbench.report.tables.notes import left_out_section

_LONGEST_PROSE = 110  # Longer lines are hard to read, however wide the terminal.
_INLINE_MARKUP = re.compile(r"[\\`*_\[\]<|&~$#@]|:(?=//)|(?<=www)\.")
_BLOCK_MARKUP = re.compile(r"^(\d*)([>+=.)-])")


def render_tables(
    records: Iterable[Record], format: str = "text", paper: bool = False, left_out: Iterable[Record] = ()
) -> str:
    """Return the tables of each problem, without a final newline.

    `paper` counts the solve alone and adds the authors' figures.
    """
    if format not in FORMATS:
        raise unknown_name("table format", format, FORMATS)
    records = list(records)
    if not records:
        return ""
    if format == "csv":
        return as_csv(records, paper)
    sections = [section_of(each, as_printed=format == "latex") for each in _experiments(records, paper)]
    sections += filter(None, [left_out_section(left_out, records)])
    if format == "latex":
        return as_latex.render(sections)
    return "\n\n".join(map(_as_text if format == "text" else _as_markdown, sections))


def _experiments(records: list[Record], paper: bool) -> Iterator[Experiment]:
    """Yield the experiments to show. One that only repeats the paper stands beside it without being asked."""
    beside = experiments_of(records, paper=True)
    # Runs with the true λmin need no table of their own where a sweep shows them all.
    swept = {id(run.record) for each in beside if each.misjudged for run in each.runs}
    for experiment, with_authors in zip(experiments_of(records, paper), beside, strict=True):
        if not experiment.misjudged and all(id(run.record) in swept for run in experiment.runs):
            continue
        origins = ({row.origin for row in published_for(run.record)} for run in experiment.runs)
        if not paper and has_papers_solvers(experiment) and all("paper" in each for each in origins):
            cases = [
                replace(case, published=tuple(row for row in case.published if row.origin == "paper"))
                for case in with_authors.cases
            ]
            experiment = replace(with_authors, cases=cases)
        yield experiment


def _as_text(section: Section) -> str:
    width = shutil.get_terminal_size().columns
    parts = (
        part
        for table in section.tables
        for part in ([table] if sum(table.widths) + len(table.headers) - 1 <= width else table.halves())
    )
    tables = "\n\n".join("\n".join(_text_lines(part, width)) for part in parts)
    above, below = _prose([section.title, section.conditions], width), _prose(section.notes, width)
    return "\n".join(filter(None, [*above, tables, *below]))


def _text_lines(table: Table, width: int) -> Iterator[str]:
    sizes = table.widths
    gap = "  " if sum(sizes) + 2 * (len(sizes) - 1) <= width else " "
    columns = zip(table.headers, sizes, strict=True)
    template = gap.join(f"{{:{'<' if header in WORDS else '>'}{size}}}" for header, size in columns)
    yield from _prose([table.title], width)
    yield from (template.format(*texts) for texts in [*table.head, ["-" * size for size in sizes]])
    for heading, rows in table.groups.items():
        yield from _prose([heading and f"# {heading}"], width)
        yield from (template.format(*texts).rstrip() for row in rows for texts in table.lines(row))


def _prose(texts: list[str], width: int) -> list[str]:
    wrapper = textwrap.TextWrapper(min(width, _LONGEST_PROSE), "", "  ", break_on_hyphens=False)
    return [wrapper.fill(printable(text)) for text in texts if text]


def _as_markdown(section: Section) -> str:
    def escaped(text: str) -> str:
        return _INLINE_MARKUP.sub(r"\\\g<0>", printable(text))

    def paragraph(text: str) -> str:
        return _BLOCK_MARKUP.sub(r"\1\\\2", escaped(text))

    blocks = [f"## {escaped(section.title)}", paragraph(section.conditions)]
    for table in section.tables:
        body = []
        for heading, rows in table.groups.items():
            body += [[f"**{escaped(heading)}**", *[""] * (len(table.headers) - 1)]] if heading else []
            body += ([escaped(row.cell(header)) for header in table.headers] for row in rows)
        alignment = ["left" if header in WORDS else "right" for header in table.headers]
        drawn = tabulate(
            body, list(map(escaped, table.headers)), "pipe", disable_numparse=True, colalign=alignment
        )
        blocks += [table.title and f"**{escaped(table.title)}**", drawn]
    blocks.append("\n".join(f"- {paragraph(note)}" for note in section.notes))
    return "\n\n".join(filter(None, blocks))
