"""Finding a table's header: a line above it, be it a comment, that has a name for each column."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from lyapbench.io.formats.headings import is_coordinate, numbers_rows, starts_as, triplet_order

# A spreadsheet's failed formula, such as #N/A or #DIV/0!, is no comment.
COMMENT = re.compile(r'[ \t"]*(#(?!N/A|[A-Z/0]+[!?])|%|!|//|```)')
_UNIT = re.compile(r"[(\[].*[)\]]|-*|[mkM]?(?:m|N|W|Pa|K|J)(?:/\S+)?|[mµμun]?s|sec|min|h|(?:°|deg ?)[CF]")
_PROPERTY = re.compile(r"(?!Unnamed)[\w ]+(?::|\s=)(?:\s|$)")  # A property is like `Nodes: 30`.
_PROSE = re.compile(r"\s(?:and|at|by|for|in|of|on|per|the|with)\s")
# A word keeps the unit and the parameters that follow it, as in `Q (W) @ t=0`.
_WORD = re.compile(r"[^\s,;]+(?:\s+(?:\([^()]*\)|\[[^\[\]]*\]|@ \S+(?:, \S+=\S+)*))*")


def header_in(above: list[str], first: str, rows: list[list[str]], delimiter: str) -> tuple[list[str], ...]:
    """Return the names and the units of the columns, from the lines `above` the `first` one of the `rows`.

    A title or a line of units may have as many cells as the header. So a line that names a numbering or a
    coordinate is preferred, then one that is not all units, then one with an index, and then the last.
    """
    width, has_blanks, lines, fits = len(rows[0]), delimiter == " ", [], []
    may_be_wider = not has_blanks and first.rstrip(" ").endswith(delimiter)  # The last columns are empty.
    for at, line in enumerate(above):
        is_comment = bool(COMMENT.match(line)) and not re.match(r'"?#"?[,;\t]', line)
        text, is_last = uncommented(line) if is_comment else line.strip(), at == len(above) - 1
        cells = cells_of(text if is_comment else line, delimiter)
        if len(cells) == width - 1 and not is_comment:  # An index has no name, be it last or first.
            ends_empty = not has_blanks and line.rstrip(' "').endswith(delimiter)
            cells = [*cells, ""] if ends_empty else [""] * _has_row_names(first, rows) + cells
        lines.append((at, cells, is_comment))
        if ((is_comment or has_blanks) and _PROPERTY.match(text)) or re.fullmatch(r"\W*--\W*", text):
            continue
        for names in (cells, *_splits(text)):
            is_as_wide = len(names) == width or (may_be_wider and len(names) > width and names == cells)
            # A comment like `Nodes,30` states a property, and names no columns.
            is_remark = _is_prose(text, names) or (not is_last and any(map(str.isdecimal, names)))
            is_likely = (has_blanks or names == cells) and (is_last or not is_comment)
            if is_as_wide and not (is_comment and is_remark) and (is_likely or has_labels(names)):
                rank = has_labels([*filter(None, names)]), not all(map(is_unit, names)), "" in names
                fits.append((rank, at, names))
    _, header, names = max(fits, key=lambda fit: fit[:2], default=((), len(above), []))
    units = [
        cells
        for at, cells, is_comment in lines
        if (at != header and all(map(is_unit, cells))) or (at > header and not is_comment)
    ]
    return names, [" ".join(cells).strip() for _, *cells in zip_longest(names, *units, fillvalue="")]


def cells_of(line: str, delimiter: str) -> list[str]:
    """Split a line, without a comment or empty cells at its end. A blank stands for any white space."""
    line = re.sub(r"\s#\s.*", "", " ".join(line.split()) if delimiter == " " else line)
    [cells] = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    cells = [cell.strip().lstrip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def uncommented(line: str) -> str:
    """Return a comment without the mark that starts it."""
    return line.strip().lstrip("#%!/ ")


def _has_row_names(first: str, rows: list[list[str]]) -> bool:
    """Say whether the first column holds row names, which R's write.table quotes and gives no heading."""
    column = [row[0] if row else "" for row in rows]
    counts = len(rows) > 2 and any(column == [*map(str, range(base, base + len(rows)))] for base in (0, 1))
    return counts or (first.lstrip().startswith('"') and not first.rstrip().endswith('"'))


def is_unit(cell: str) -> bool:
    """Say whether the cell is a common unit, anything in brackets, a dash or empty."""
    return _UNIT.fullmatch(cell) is not None


def has_labels(names: Sequence[str]) -> bool:
    """Say whether these are surely the names of columns, and not the words of a title."""
    are_numbered = bool(names) and all(re.fullmatch(r"\w+\d", name) for name in names)
    return are_numbered or bool(triplet_order(names)) or any(map(_is_label, names))


def _is_label(name: str) -> bool:
    return numbers_rows(name) or is_coordinate(name) or starts_as(is_coordinate, name)


def _splits(text: str) -> Iterator[list[str]]:
    """Yield other ways to split a line into names, which may have several words, as `Node Number` has."""
    yield re.split(r"\s{2,}|\t", text)
    yield (words := _WORD.findall(text))
    names: list[str] = []
    for word in words:
        both = f"{names[-1]} {word}" if names else word
        if names and (numbers_rows(both) or (is_coordinate(both) and not numbers_rows(names[-1]))):
            names[-1] = both
        else:
            names.append(word)
    yield names
    count = next((place for place, name in enumerate(names) if not _is_label(name)), 0)
    if count and not _PROSE.search(text):  # After the labels, each name ends with its unit.
        yield [*names[:count], *re.split(r"(?<=[)\]])\s+(?![@(\[])", " ".join(names[count:]))]


def _is_prose(text: str, names: list[str]) -> bool:
    return _PROSE.search(text) is not None and (names == text.split() or len(names) == 1)
