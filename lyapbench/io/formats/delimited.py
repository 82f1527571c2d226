"""Tables of numbers in text: CSV, or columns between blanks, with either decimal mark."""

import io
import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.errors import InputError
from lyapbench.io.formats.foreign import WRAPPED_VECTOR
from lyapbench.io.formats.header import COMMENT, cells_of, has_labels, header_in, is_unit, uncommented
from lyapbench.io.formats.headings import is_remark, names_ports, numbers_rows
from lyapbench.io.formats.stored import Stored, complex_values
from lyapbench.io.formats.text import check_last_value, parse_number, plain_table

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

_Lines = dict[int, str]  # The text of each line that is not blank, by its number in the file.
_Rows = dict[int, list[str]]  # The cells of such lines.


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
    if not (start := _START.match(text)):
        return None
    try:
        table, delimiter, mark = _parsed(_lines(start[0]), label)
    except InputError:
        return None
    (count, width), number = table.values.shape, start[0].count("\n") + 1
    parts, row_names, has_point = [table.values], list(table.row_names), text.find(".", start.end()) >= 0
    for block in re.compile(rf"(?s:.{{1,{_BLOCK_CHARACTERS}}}).*\n?").finditer(text, start.end()):
        values = None if table.numbers else _plain_block(block[0], delimiter, mark)
        if values is None or values.shape[1] != width:
            longer, _, mark = _parsed(_lines(start[0]) | _lines(block[0], number), label)
            if not np.array_equal(longer.values[:count], table.values):
                return None
            values = longer.values[count:]
            row_names += longer.row_names[count:]
        if table.as_decimals is not None or (mark == "," and has_point):
            return None
        parts.append(values)
        number += block[0].count("\n")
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
            frame = pandas.read_csv(io.BytesIO(content), sep=gap, header=None, dtype=float, na_filter=False)
            return frame.to_numpy()
    return plain_table(block, delimiter.strip(" ") or None)


def _lines(text: str, first_number: int = 1) -> _Lines:
    return {at: line for at, line in enumerate(text.split("\n"), first_number) if line.strip(' \t,;|"')}


def _parsed(filled: _Lines, label: str) -> tuple[Stored, str, str]:
    """Return the table, its delimiter and its decimal mark."""
    lines = {number: line for number, line in filled.items() if not COMMENT.match(line)}
    start = [*lines][_start_of_data([*lines.values()], label)]
    above = [line for number, line in filled.items() if number < start]
    titles = [lines.pop(number) for number in [*lines] if number < start]
    last = uncommented(above[-1]) if above else ""
    heading = titles[-1] if titles else last * has_labels(re.split(r"[\s,]+", last))
    settled = _delimiter([*lines.values()], heading)
    delimiter = settled or ","
    rows = {number: cells_of(line, delimiter) for number, line in lines.items()}
    names, units = header_in(above[-3:], lines[start], [*rows.values()], delimiter)
    are_whole = delimiter != " " and len({line.count(delimiter) for line in lines.values()}) == 1
    if are_whole or len(names) > len(rows[start]):  # Then a short line ends in empty cells.
        width = max(map(len, [names, *rows.values()]))
        rows = {number: row + [""] * (width - len(row)) for number, row in rows.items()}
    columns, title = [*zip(*rows.values(), strict=False)], defaultdict(str, enumerate(names))
    filled_at = [at for at, cells in enumerate(columns) if any(cells)] or [0]
    words = [at for at in filled_at if len(filled_at) > 1 and _are_words(columns[at])]
    # Inside the table, an empty column without a name may stand for zeros, and its cells are refused.
    empty = [at for at, cells in enumerate(columns) if not any(cells)]
    unused = {*words, *(at for at in empty if title[at] or not filled_at[0] < at < filled_at[-1])}
    used = [at for at in range(len(rows[start])) if at not in unused]
    kept = {number: [cell for at, cell in enumerate(row) if at not in unused] for number, row in rows.items()}
    naming = max(words, key=lambda at: names_ports(title[at]), default=-1)
    mark = _decimal_mark(kept, delimiter, label)
    table = Stored(
        _values(kept, mark, label),
        label,
        from_text=True,
        is_table=True,
        heading=heading,
        names=tuple(names[at] for at in used if names),
        units=tuple(units[at] for at in used if names),
        numbers=() if used == [*range(len(used))] else tuple(at + 1 for at in used),
        row_names=columns[naming] if words else (),
        row_names_heading=title[naming],
        left_out=tuple(title[at] for at in sorted(unused) if title[at]),
        empty=tuple(title[at] for at in empty if title[at] and not is_remark(title[at])),
        as_decimals=None if settled else np.array([[float(".".join(row))] for row in rows.values()]),
    )
    return table, delimiter, mark


def _start_of_data(lines: list[str], label: str) -> int:
    """Return the place of the first line of values, among lines that are no comments."""
    start = next((at for at, line in enumerate(lines) if _share_of_numbers(line) == 1), None)
    if start is None:  # Every line has words. A header may have numbers too, but only inside its names.
        tests = _has_number_cell, _share_of_numbers
        start = next((at for has_values in tests for at, line in enumerate(lines) if has_values(line)), None)
    elif start + 1 < len(lines) and _is_pandas_heading(lines[start], lines[start + 1]):
        start += 1
    elif start and _is_spoilt_row(lines[start - 1], lines[start]):
        start -= 1
    if start is None:
        raise InputError(
            f"{label} holds no table of numbers, and is in no other format that lyapbench reads. "
            "Save the matrix as .mat, .mtx, .npz, .npy or .csv."
        )
    # A named line below the header, such as `junction,n/a`, must be refused, and not skipped like units.
    *above, first = (re.split(r"[,;\t]", line.replace('"', "")) for line in lines[: start + 1])
    headers = [at for at, row in enumerate(above) if any(map(numbers_rows, filter(None, row)))]
    header = max(headers, default=start)
    for at, row in enumerate(above[header + 1 :], header + 1):
        if len(row) == len(above[header]) == len(first) > 1 and any(map(_is_name, row, first)):
            return at
    return start


def _is_name(cell: str, below: str) -> bool:
    return not is_unit(cell.strip()) and _share_of_numbers(below) < 1


def _words(line: str) -> list[str]:
    return [word for word in re.split(r"""[\s,;|"'’]+""", line.partition(" # ")[0]) if word]


def _share_of_numbers(line: str) -> float:
    words = _words(line)
    # Without their points, thousands such as 1.234.567 parse too.
    numbers = [word for word in words if parse_number(word.replace(".", "")) is not None]
    return (len(numbers) + sum(1 for word in words if _COMPLEX.fullmatch(word))) / max(len(words), 1)


def _has_number_cell(line: str, delimiters: str = ",;|\t") -> bool:
    """Say whether some cell holds only numbers, if the line is split at the characters `delimiters`."""
    cells = re.split(f"[{delimiters}]", line)
    return any(_share_of_numbers(cell) == 1 and cell == cell.strip(",") for cell in cells)


def _is_spoilt_row(line: str, following: str) -> bool:
    """Say whether `line` is a first row with a cell such as NA, which must not be skipped as a heading."""
    words, share = _words(line), _share_of_numbers(line)
    is_row = share > 0.5 or (share > 0 and any(map(_MISSING.fullmatch, words)))
    return is_row and len(words) >= len(_words(following)) and not numbers_rows(words[0])


def _is_pandas_heading(line: str, following: str) -> bool:
    """Say whether `line` is like `,0,1,2`, and the `following` line starts with its row's number."""
    corner, *names = re.split(r"[,;\t]", line.replace('"', "").rstrip())
    are_numbers = all(map(str.isdecimal, names)) and len(set(names)) == len(names)
    return not corner and are_numbers and following[0] not in ",;\t"


def _delimiter(lines: list[str], heading: str) -> str | None:
    """Return the character between cells, or None if that is open. A blank stands for any white space."""
    bare = [re.sub(r'"[^"]*"', "0", line.partition("#")[0]).strip() for line in lines]
    for delimiter in ";|\t":
        # A mark that sets no number apart is part of a label.
        parts_numbers = any(delimiter in line and _has_number_cell(line, delimiter) for line in bare)
        if parts_numbers and not (delimiter == "\t" and any(map(_GAP_OTHER_THAN_TAB.search, bare))):
            return delimiter
    if not any("," in line for line in bare):
        return " "
    words = [_DECIMAL_COMMA.fullmatch(word) for line in bare for word in line.split()]
    pairs = [*filter(None, words)]
    if len(pairs) < len(words) or (len(words) == len(lines) and any('"' in line for line in lines)):
        return ","
    if len(words) > len(lines) or not all("," in line for line in bare):
        return " "
    # Each line is like 1,5, which is one number with a decimal comma, or two whole numbers.
    if any(re.match(r"-0,|.*,0\d", pair[0]) for pair in pairs):  # No whole number is written -0 or 05.
        return " "
    names = cells_of(heading, ",")
    # A heading like `load, in W` is one name.
    if len(names) == 2 and (", " not in heading or has_labels(names)):
        return ","
    if any(pair[2] or len(pair[1]) >= _SURELY_DECIMALS for pair in pairs) or len(names) == 1:
        return " "
    return "," if len(names) == 2 else None


def _are_words(cells: tuple[str, ...]) -> bool:
    """Say whether a column holds names. One may be `1st floor`, but cells like `5 W` are values."""
    is_named = any(cell[:1].isalpha() for cell in cells) or all(map(_NUMBERED_LABEL.fullmatch, cells))
    are_values = (_share_of_numbers(cell) == 1 or cell.upper() in ("NA", "N/A") for cell in cells)
    return is_named and all(any(map(str.isalpha, cell)) for cell in cells) and not any(are_values)


def _decimal_mark(rows: _Rows, delimiter: str, label: str) -> str:
    with_comma = [(number, cell) for number, row in rows.items() for cell in row if "," in cell]
    if not all(_GROUPED["."].fullmatch(cell) for _, cell in with_comma):
        return ","
    if not with_comma or any("." in cell for row in rows.values() for cell in row):
        return "."
    if delimiter == ";":  # Spreadsheets choose the semicolon where the comma is the decimal mark.
        return ","
    raise InputError(
        f"{label}, line {with_comma[0][0]}: the comma in {with_comma[0][1]!r} may mark decimals or "
        "thousands. Save the numbers with a decimal point and without thousands separators."
    )


def _values(rows: _Rows, mark: str, label: str) -> Floats:
    values, first, width = [], min(rows), len(rows[min(rows)])
    for number, row in rows.items():
        values.append([_value(cell, mark, f"{label}, line {number}") for cell in row])
        if len(row) != width:
            advice = "If the missing values are 0, fill in zeros. If the file is cut short, copy it again."
            advice += f" If line {first} gives the size, remove it." * (len(values) == 2 and len(row) > width)
            advice += f" {WRAPPED_VECTOR}" * (number == max(rows) and width > max(len(row), 3))
            raise InputError(
                f"{label}, line {number}: {len(row)} values, but line {first} has {width}. {advice}"
            )
    return np.array(values)


def _value(cell: str, mark: str, where: str) -> float:
    digits = re.sub(rf"[^\d+\-{mark}]", "", cell) if _GROUPED[mark].fullmatch(cell) else cell
    if (value := parse_number(digits.replace(mark, "."))) is not None and (mark == "." or "." not in digits):
        return value
    if _COMPLEX.fullmatch(cell):
        raise complex_values(where)
    if not cell:
        raise InputError(f"{where}: a cell is empty. If such cells are 0, fill in zeros.")
    fault = "is not a number" if value is None else "has a decimal point, while others have a decimal comma"
    raise InputError(f"{where}: {cell[:40]!r} {fault}. Correct it, or put # before a line without data.")
