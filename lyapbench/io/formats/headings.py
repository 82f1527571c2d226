"""What the heading of a table's column says about it."""

import re
from collections.abc import Callable, Sequence

_NUMBER = r"(?:id|idx|index|indices|ind|label|no|nr|num|number|nummer|tag)s?"
_EQUATION = r"(?:dof|eq|eqn|equation|unknown|row|zeile|ligne)s?"
_NODE = r"(?:node|vertex|point|grid|knoten|noeud|nœud|nodo|nodi)s?"
_ROW = rf"(?:{_EQUATION}|component|direction|{_NODE})"
_NUMBERS_ROWS = re.compile(rf"(?:global|matrix)?(?:(?:{_ROW}|n){_NUMBER}|{_ROW}|{_NUMBER}|i|ii|irow|nodedof)")
_PLACE = r"(?:[ck]oor\w*?|loc|location|pos|position|node|point|points)"
_LENGTH = r"(?:[mcµμun]?m|in|inch|ft)"
_COORDINATE = re.compile(
    rf"(?:{_PLACE}?[xyz]{_PLACE}?|r{_PLACE}|radius|position|location|[ck]oor\w*|points[012]){_LENGTH}?"
)
_VALUES = r"(?:val|value|entry|entries|data|v|vv|s)s?"
_LOAD = re.compile(
    r"[bfqu]\d*|[bf][xyz]|[xyz](?:dir|comp).*|.*(?:load|force|input|source|heat|flux|rhs|power|last|kraft"
    r"|flow|pressure|traction|moment|displacement|velocity|acceleration|reaction|torque).*"
)
_PORT = r"(?:sensor|probe|output|input|port|channel|source|heater|load(?:case)?|thermocouple|monitor)s?"
_LOAD_UNIT = re.compile(r"[(\[/_]\s*[mkM]?(?:N|W|Pa|lbf)\b")


def _spelled(pattern: str) -> Callable[[str], bool]:
    """Return the test for a kind of heading, which ignores case, punctuation and units."""
    return lambda name: re.fullmatch(pattern, plain(name)) is not None


numbers_nodes = _spelled(rf"(?:global)?{_NODE}.*|n{_NUMBER}")
# Unknowns are rows of A, which nodes need not be.
numbers_equations = _spelled(rf".*{_EQUATION}.*")
numbers_columns = _spelled(rf"(?:matrix)?(?:(?:col|column|spalte|colonne)s?(?:{_NUMBER})?|j|jj|[ij]col)")
# A heading like `ID` or `No.` does not tell what is numbered.
is_counter = _spelled(rf"(?!index$){_NUMBER}")
# Such a column may say which input or output a line belongs to.
names_ports = _spelled(rf"{_PORT}(?:name|{_NUMBER})?")
# These general words name no input or output.
is_values = _spelled(_VALUES)
is_weights = _spelled(rf"{_VALUES}|(?:w|weight|factor|coef\w*|gain)s?")
is_remark = _spelled(r"(?:remark|comment|note|description)s?")
is_total = _spelled(r".*(?:total|sum|gesamt|mean|average).*")


def is_frame_index(name: str) -> bool:
    """Say whether the heading is that of the index that pandas and R add, also after being read back."""
    return re.fullmatch(r"|#|Unnamed: [\d.]+|(__index_)?level_\d_*", name, re.IGNORECASE) is not None


def numbers_rows(name: str) -> bool:
    """Say whether the heading is that of a numbering of nodes or unknowns, such as `Node ID` or `dof`."""
    return is_frame_index(name) or _NUMBERS_ROWS.fullmatch(plain(name)) is not None


def numbers_ports(name: str) -> bool:
    """Say whether the heading is like `sensor no.`, so that the numbers below it are surely no weights."""
    return re.fullmatch(_PORT + _NUMBER, plain(name)) is not None or (names_ports(name) and "#" in name)


def is_coordinate(name: str) -> bool:
    """Say whether the heading is that of a position, such as `x` or `Y Location (m)`."""
    is_distance = re.fullmatch(rf"(?i:r|s|distance|depth|(?:arc )?length)\W+{_LENGTH}\W*", name) is not None
    return is_distance or (_COORDINATE.fullmatch(plain(name)) is not None and not is_load(name))


def starts_as(is_label: Callable[[str], bool], name: str) -> bool:
    """Say whether more words follow a label: `x_undeformed` or `Node number of the load`, not `x_load`."""
    words = re.findall(r"[A-Z]?[^\W_A-Z]+|[A-Z]+(?![a-z])", name)
    by_two_words = len(words) > 2 and is_label("".join(words[:2]))
    return by_two_words or (len(words) > 1 and is_label(words[0]) and not is_load(name))


def is_load(name: str) -> bool:
    """Say whether the heading is that of a load, by its words or its unit, such as `Fx` or `left (W)`."""
    return bool(_LOAD.fullmatch(plain(name)) or _LOAD_UNIT.search(name))


def is_component(name: str) -> bool:
    """Say whether the heading names one component of a vector at a node, such as `Fx` or `Force Y (N)`."""
    word = plain(name)
    stands_apart = re.search(r"(?<![a-z])[a-z]?[xyz](?![a-z])|[XYZ](?![a-z])", name) is not None
    has_axis = re.search(r"^[xyz]|[xyz]$", word) is not None and not word.endswith("flux")
    return (has_axis and (stands_apart or is_load(name))) or re.fullmatch(r"[cr]f[123]", word) is not None


def triplet_order(names: Sequence[str]) -> list[int] | None:
    """Return the places of row, column and value among three headings, or None if they are others."""
    words = [plain(name) for name in names]
    if words[:2] == ["r", "c"]:
        words[:2] = "row", "col"
    rows = [place for place, name in enumerate(words) if _NUMBERS_ROWS.fullmatch(name)]
    columns = [place for place, name in enumerate(words) if numbers_columns(name)]
    if len(names) != 3 or len(rows) != 1 or len(columns) != 1:
        return None
    return [rows[0], columns[0], 3 - rows[0] - columns[0]]


def plain(name: str) -> str:
    """Return the heading without case, punctuation and units, so that `Node No. [-]` becomes `nodeno`."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name.lower())
