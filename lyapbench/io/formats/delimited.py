"""Tables of numbers in text: CSV, or columns between blanks, with either decimal mark."""

import csv
import io
import re
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.errors import InputError
from lyapbench.io.formats.foreign import WRAPPED_VECTOR
from lyapbench.io.formats.header import Heading, column_names, has_labels, is_unit
from lyapbench.io.formats.headings import names_ports, numbers_rows
from lyapbench.io.formats.stored import Stored, complex_values
from lyapbench.io.formats.text import check_last_value, parse_number, plain_table

# A spreadsheet's failed formula, such as #N/A or #DIV/0!, is no comment.
_COMMENT = re.compile(r'[ \t"]*(#(?!N/A|[A-Z/0]+[!?])|%|!|//|```)')
_MISSING = re.compile(r"#.+|n/?a|null|none", re.IGNORECASE)
_CELL_OVER_LINES = re.compile(r'"(?<![^,;\t\n]")[^"\n]*\n[^"]*"(?![^,;\t\n])')
_START = re.compile(r"(?s:.{16384})(?:.*\n){8}")  # This much of a long table shows its layout.
_BLOCK_CHARACTERS = 1 << 20
_AS_ZEROS = bytes.maketrans(b"123456789.", b"0" * 10)
# A count with so many digits is no load, so they are decimals.
_SURELY_DECIMALS = 9
_NUMBERED_LABEL = re.compile(r"(\d+) ?\((?![mkM]?[NWJK]\b).+\)")  # Motor-CAD writes `1 (Coil)`.
_DECIMAL_COMMA = re.compile(r"[+-]?\d+(?:,(\d+)([eEdD][+-]?\d+)?|[eEdD][+-]?\d+)?")
_COMPLEX = re.compile(r"\(?[\d.eE+\- ]*\d[ij]\)?")
# The blank in 1 234 groups thousands, and a comma after a letter is part of a label.
_GAP_OTHER_THAN_TAB = re.compile(r"(?<![^\W\d]),\s|\d(?! \d{3}\b) +[+-]?\d")
# These patterns match a number with thousands separators, for each decimal mark.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,' ’]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.' ’]\d{3})+(,\d*)?"),
}


class _Line(NamedTuple):
    number: int
    text: str


def read_delimited(text: str, label: str) -> Stored:
    """Return a table's columns of numbers and their headings. Their meaning is decided once N is known."""
    if '"' in text:
        text = _CELL_OVER_LINES.sub(lambda cell: cell[0].replace("\n", " "), text)
    table = _read_in_blocks(text, label) or _parsed(_lines(text), label)[0]
    check_last_value(text, label)
    return table


def _read_in_blocks(text: str, label: str) -> Stored | None:
    """Read a long table in the layout of its start, or return None if the rest may change that layout.

    A library reads the blocks of plain numbers. Any other is parsed cell by cell, together with the start.
    """
    if not (found := _START.match(text)):
        return None
    start = _lines(found[0])
    try:
        table, first_line, delimiter, mark = _parsed(start, label)
    except InputError:
        return None
    body = sum(len(line) + 1 for line in found[0].split("\n")[: first_line - 1])
    has_point = text.find(".", body) >= 0
    if table.as_decimals is not None or (mark == "," and has_point):
        return None
    (count, width), place, number = table.values.shape, found.end(), found[0].count("\n") + 1
    parts, row_names = [table.values], list(table.row_names)
    while place < len(text):
        end = text.find("\n", place + _BLOCK_CHARACTERS) + 1 or len(text)
        block = text[place:end]
        values = None if table.numbers else _plain_block(block, delimiter, mark)
        if values is None or values.shape[1] != width:
            longer, _, _, mark = _parsed(start + _lines(block, number), label)
            is_alike = np.array_equal(longer.values[:count], table.values) and longer.numbers == table.numbers
            if not is_alike or (mark == "," and has_point):
                return None
            values = longer.values[count:]
            row_names += longer.row_names[count:]
        parts.append(values)
        place, number = end, number + block.count("\n")
    return replace(table, values=np.concatenate(parts), row_names=tuple(row_names))


def _plain_block(block: str, delimiter: str, mark: str) -> Floats | None:
    if block.isspace() or mark == delimiter:
        return None
    block = block.replace(mark, ".").replace(delimiter + "\n", "\n")
    # pandas is four times as fast as NumPy, but slow to load, and it drops the digits beyond a double's.
    if len(block) >= _BLOCK_CHARACTERS and b"0" * 17 not in (content := block.encode()).translate(_AS_ZEROS):
        import pandas

        gap = r"\s+" if delimiter == " " else delimiter
        with suppress(ValueError):
            return pandas.read_csv(
                io.BytesIO(content), sep=gap, header=None, dtype=float, na_filter=False
            ).values
    return plain_table(block, delimiter.strip(" ") or None)


def _lines(text: str, first_number: int = 1) -> list[_Line]:
    return [_Line(*line) for line in enumerate(text.split("\n"), first_number) if line[1].strip(' \t,;|"')]


def _parsed(filled: list[_Line], label: str) -> tuple[Stored, int, str, str]:
    """Return the table, the number of its first line of values, the delimiter and the decimal mark."""
    headings, lines = _headings_and_data(filled)
    if not lines:
        raise InputError(
            f"{label} holds no table of numbers, and is in no other format that lyapbench reads. "
            "Save the matrix as .mat, .mtx, .npz, .npy or .csv."
        )
    titles = [line.text for line in headings if not _COMMENT.match(line.text)]
    heading = titles[-1] if titles else ""
    if not heading and headings and has_labels(re.split(r"[\s,]+", _uncommented(headings[-1].text))):
        heading = _uncommented(headings[-1].text)
    settled = _delimiter(lines, heading)
    delimiter = settled or ","
    rows = [_cells(line.text, delimiter) for line in lines]
    as_decimals = None if settled else np.array([[float(".".join(row))] for row in rows])
    if delimiter != " " and len({line.text.count(delimiter) for line in lines}) == 1:
        width = max(map(len, rows))  # The lines are whole, so a short row ends in empty cells.
        rows = [row + [""] * (width - len(row)) for row in rows]
    names = _names(headings, lines[0].text, rows, delimiter)
    words, unused = _unused_columns(rows, names)
    titled = _cells(heading, delimiter)
    titled = titled if names and titled[: len(names)] == names else names
    left_out = {place: name for place, name in enumerate(titled) if place in unused or place >= len(names)}
    naming = [place for place in words if names and names_ports(names[place])] or words
    row_names = tuple(row[naming[0]] for row in rows) if words else ()
    row_names_heading = names[naming[0]] if words and names else ""
    numbers = tuple(place + 1 for place in range(len(rows[0])) if place not in unused)
    names, *rows = ([cell for at, cell in enumerate(row) if at not in unused] for row in [names, *rows])
    mark = _decimal_mark(rows, lines, delimiter, label)
    table = Stored(
        _values(rows, lines, mark, label),
        label,
        from_text=True,
        is_table=True,
        heading=heading,
        names=tuple(names),
        numbers=numbers if unused else (),
        row_names=row_names,
        row_names_heading=row_names_heading,
        left_out=tuple(filter(None, left_out.values())),
        empty=tuple(name for place, name in left_out.items() if name and place not in words),
        as_decimals=as_decimals,
    )
    return table, lines[0].number, delimiter, mark


def _headings_and_data(filled: list[_Line]) -> tuple[list[_Line], list[_Line]]:
    """Split the lines into those above the data, comments included, and those of the data."""
    lines = [line for line in filled if not _COMMENT.match(line.text)]
    start = next((place for place, line in enumerate(lines) if _share_of_numbers(line.text) == 1), None)
    if start is None:  # Every line has words. A header may have numbers too, but only inside its names.
        starts = [at for at, line in enumerate(lines) if _has_number_cell(line.text, "[,;|\t]")]
        start = min(
            starts or [at for at, line in enumerate(lines) if _share_of_numbers(line.text)],
            default=len(lines),
        )
    elif len(lines) > start + 1 and _is_pandas_heading(lines[start].text, lines[start + 1].text):
        start += 1
    elif start and _is_spoilt_row(lines[start - 1].text, lines[start].text):
        start -= 1
    if start == len(lines):
        return [], []
    start = _start_below_header(lines, start)
    return filled[: filled.index(lines[start])], lines[start:]


def _start_below_header(lines: list[_Line], start: int) -> int:
    """Move the start of the data up to a named line that follows the header, such as `junction,n/a`.

    Such a line must be refused, and not skipped like a title or a line of units.
    """
    *above, first = (re.split(r"[,;\t]", line.text.replace('"', "")) for line in lines[: start + 1])
    headers = [at for at, cells in enumerate(above) if any(cell and numbers_rows(cell) for cell in cells)]
    for place in range(headers[-1] + 1, start) if headers else ():
        cells = zip(above[place], first, strict=False)
        has_name = any(not is_unit(cell.strip()) and _share_of_numbers(below) < 1 for cell, below in cells)
        if has_name and len(above[place]) == len(above[headers[-1]]) == len(first) > 1:
            return place
    return start


def _words(line: str) -> list[str]:
    return [word for word in re.split(r"""[\s,;|"'’]+""", line.partition(" # ")[0]) if word]


def _share_of_numbers(line: str) -> float:
    words = _words(line)
    # Without their points, thousands such as 1.234.567 parse too.
    numbers = [word for word in words if parse_number(word.replace(".", "")) is not None]
    return (len(numbers) + sum(1 for word in words if _COMPLEX.fullmatch(word))) / max(len(words), 1)


def _has_number_cell(line: str, delimiters: str) -> bool:
    """Say whether some cell holds only numbers, if the line is split at the pattern `delimiters`."""
    cells = re.split(delimiters, line)
    return any(_share_of_numbers(cell) == 1 and cell == cell.strip(",") for cell in cells)


def _is_spoilt_row(line: str, following: str) -> bool:
    """Say whether `line` is a first row with a cell such as NA, which must not be skipped as a heading."""
    words = _words(line)
    is_as_wide = len(words) >= len(_words(following))
    share = _share_of_numbers(line)
    is_row = share > 0.5 or (share > 0 and any(map(_MISSING.fullmatch, words)))
    return is_as_wide and is_row and not numbers_rows(words[0])


def _is_pandas_heading(line: str, following: str) -> bool:
    """Say whether `line` is like `,0,1,2`, and the `following` line starts with its row's number."""
    corner, *names = re.split(r"[,;\t]", line.replace('"', "").rstrip())
    are_numbers = all(map(str.isdecimal, names)) and len(set(names)) == len(names)
    return not corner and are_numbers and following[0] not in ",;\t"


def _delimiter(lines: list[_Line], heading: str) -> str | None:
    """Return the character between cells, or None if that is open. A blank stands for any white space."""
    bare = [re.sub(r'"[^"]*"', "0", line.text.partition("#")[0]).strip() for line in lines]
    for delimiter in ";|\t":
        # A mark that sets no number apart is part of a label.
        parts_numbers = any(delimiter in line and _has_number_cell(line, f"[{delimiter}]") for line in bare)
        if parts_numbers and not (delimiter == "\t" and any(map(_GAP_OTHER_THAN_TAB.search, bare))):
            return delimiter
    if not any("," in line for line in bare):
        return " "
    words = [_DECIMAL_COMMA.fullmatch(word) for line in bare for word in line.split()]
    pairs = [*filter(None, words)]
    if len(pairs) < len(words) or (len(words) == len(lines) and any('"' in line.text for line in lines)):
        return ","
    if len(words) > len(lines) or not all("," in line for line in bare):
        return " "
    # Each line is like 1,5, which is one number with a decimal comma, or two whole numbers.
    if any(re.match(r"-0,|.*,0\d", pair[0]) for pair in pairs):  # No whole number is written -0 or 05.
        return " "
    names = _cells(heading, ",")
    # A heading like `load, in W` is one name.
    if len(names) == 2 and (", " not in heading or has_labels(names)):
        return ","
    if any(pair[2] or len(pair[1]) >= _SURELY_DECIMALS for pair in pairs) or len(names) == 1:
        return " "
    return "," if len(names) == 2 else None


def _cells(line: str, delimiter: str) -> list[str]:
    line = re.sub(r"\s#\s.*", "", line)
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split() if delimiter == " " else line.split(delimiter)
    cells = [cell.strip().lstrip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _names(headings: list[_Line], first: str, rows: list[list[str]], delimiter: str) -> list[str]:
    width, candidates = len(rows[0]), []
    for line in headings[-3:]:
        is_comment = bool(_COMMENT.match(line.text)) and not re.match(r'"?#"?[,;\t]', line.text)
        text = _uncommented(line.text) if is_comment else line.text
        cells = _cells(text, delimiter)
        if len(cells) == width - 1 and not is_comment:
            # An index in the last column has no name.
            if delimiter != " " and text.rstrip(' "').endswith(delimiter):
                cells = [*cells, ""]
            elif _has_row_names(first, rows):
                cells = ["", *cells]
        if delimiter != " " and first.rstrip(" ").endswith(delimiter):  # The last columns are empty.
            cells = cells[:width]
        candidates.append(Heading(text.strip(), cells, is_comment))
    return column_names(candidates, width, delimiter == " ")


def _uncommented(line: str) -> str:
    return line.strip().lstrip("#%!/ ")


def _has_row_names(first: str, rows: list[list[str]]) -> bool:
    """Say whether the first column holds row names, which R's write.table quotes and gives no heading."""
    if first.lstrip().startswith('"') and not first.rstrip().endswith('"'):
        return True
    column = [row[0] if row else "" for row in rows]
    return len(rows) > 2 and any(column == list(map(str, range(base, base + len(rows)))) for base in (0, 1))


def _unused_columns(rows: list[list[str]], names: list[str]) -> tuple[list[int], set[int]]:
    """Return the columns of words, and all columns that hold no values.

    An empty column counts only if it has a name or lies left of the table. Any other may stand for zeros.
    """
    width = min(map(len, rows))
    if width < 2:
        return [], set()
    words = [place for place in range(width) if _are_words([row[place] for row in rows])]
    filled = [place for place in range(width) if any(row[place] for row in rows)]
    empty = [
        at
        for at in range(width)
        if at not in filled and (at < min(filled, default=0) or (names and names[at]))
    ]
    return words, {*words, *empty}


def _are_words(cells: list[str]) -> bool:
    """Say whether a column holds names.

    One may be `1st floor`, but a column of cells like `5 W` has values.
    """

    def is_word(cell: str) -> bool:
        is_value = _share_of_numbers(cell) == 1 or cell.upper() in ("NA", "N/A")
        return any(map(str.isalpha, cell)) and not is_value

    is_named = any(cell[:1].isalpha() for cell in cells) or all(map(_NUMBERED_LABEL.fullmatch, cells))
    return is_named and all(map(is_word, cells))


def _decimal_mark(rows: list[list[str]], lines: list[_Line], delimiter: str, label: str) -> str:
    with_comma = [(line, cell) for line, row in zip(lines, rows, strict=True) for cell in row if "," in cell]
    if not with_comma:
        return "."
    if not all(_GROUPED["."].fullmatch(cell) for _, cell in with_comma):
        return ","
    if any("." in cell for row in rows for cell in row):
        return "."
    if delimiter == ";":  # Spreadsheets choose the semicolon where the comma is the decimal mark.
        return ","
    line, cell = with_comma[0]
    raise InputError(
        f"{label}, line {line.number}: the comma in {cell!r} may mark decimals or thousands. "
        "Save the numbers with a decimal point and without thousands separators."
    )


def _values(rows: list[list[str]], lines: list[_Line], mark: str, label: str) -> Floats:
    values = np.empty((len(rows), len(rows[0])))
    for place, (line, row) in enumerate(zip(lines, rows, strict=True)):
        numbers, where = [_cell_value(cell, mark) for cell in row], f"{label}, line {line.number}"
        if None in numbers:
            raise _no_number(row[numbers.index(None)], where)
        if (count := len(row)) != (width := len(rows[0])):
            advice = "If the missing values are 0, fill in zeros. If the file is cut short, copy it again."
            advice += f" If line {lines[0].number} gives the size, remove it." * (
                place == 1 and count > width
            )
            advice += f" {WRAPPED_VECTOR}" * (place == len(rows) - 1 and width > max(count, 3))
            raise InputError(f"{where}: {count} values, but line {lines[0].number} has {width}. {advice}")
        values[place] = numbers
    return values


def _no_number(cell: str, where: str) -> InputError:
    if _COMPLEX.fullmatch(cell):
        return complex_values(where)
    if not cell:
        return InputError(f"{where}: a cell is empty. If such cells are 0, fill in zeros.")
    is_mixed = parse_number(cell) is not None
    fault = "has a decimal point, while other cells have a decimal comma" if is_mixed else "is not a number"
    return InputError(f"{where}: {cell[:40]!r} {fault}. Correct it, or put # before a line without data.")


def _cell_value(cell: str, mark: str) -> float | None:
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(rf"[^\d+\-{mark}]", "", cell)
    if mark == "," and "." in cell:
        return None
    return parse_number(cell.replace(mark, "."))
