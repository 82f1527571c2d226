"""What the heading of a table's column says about it."""

import re
from collections.abc import Sequence

_NUMBER = r"(?:id|idx|index|indices|ind|label|no|nr|num|number|nummer|tag)s?"
_ROW = r"(?:node|dof|eq|eqn|equation|unknown|vertex|point|grid|row|knoten|zeile|noeud|nœud|ligne|nodo|nodi)s?"
_NUMBERS_ROWS = re.compile(rf"(?:global|matrix)?(?:(?:{_ROW}|n){_NUMBER}|{_ROW}|{_NUMBER}|i|ii|irow)")
_NUMBERS_COLUMNS = re.compile(rf"(?:matrix)?(?:(?:col|column|spalte|colonne)s?(?:{_NUMBER})?|j|jj|[ij]col)")
_VALUES = re.compile(r"(?:val|value|entry|entries|data|v|vv|s)s?")
_LOAD = re.compile(r"[bfqu]\d*|[bf][xyz]|.*(?:load|force|input|source|heat|flux|rhs|power|last).*")


def is_frame_index(name: str) -> bool:
    """The column that pandas and R add, as it is written at first and after being read back."""
    return re.fullmatch(r"|#|Unnamed: \d+", name, re.IGNORECASE) is not None


def numbers_rows(name: str) -> bool:
    return is_frame_index(name) or _NUMBERS_ROWS.fullmatch(_plain(name)) is not None


def numbers_columns(name: str) -> bool:
    return _NUMBERS_COLUMNS.fullmatch(_plain(name)) is not None


def is_coordinate(name: str) -> bool:
    return re.fullmatch(r"[xyz](?:coord|coordinate)?", _plain(name)) is not None


def is_load(name: str) -> bool:
    return _LOAD.fullmatch(_plain(name)) is not None


def is_values(name: str) -> bool:
    return _VALUES.fullmatch(_plain(name)) is not None


def triplet_order(names: Sequence[str]) -> list[int] | None:
    """Where the row, the column and the value stand, if three headings name the first two."""
    plain = [_plain(name) for name in names]
    if plain[:2] == ["r", "c"]:
        plain[:2] = "row", "col"
    rows = [place for place, name in enumerate(plain) if _NUMBERS_ROWS.fullmatch(name)]
    columns = [place for place, name in enumerate(plain) if numbers_columns(name)]
    if len(names) != 3 or len(rows) != 1 or len(columns) != 1:
        return None
    return [rows[0], columns[0], 3 - rows[0] - columns[0]]


def _plain(name: str) -> str:
    """Without case, punctuation and units: `Node No. [-]` is `nodeno`."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name.lower())
