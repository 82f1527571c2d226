"""Matrix Market text.

scipy.io.mmread stops at the first odd character of a value, so it takes 1.5D-03 for 1.5, and it allocates
whatever the header claims. Here NumPy's strict parser reads the entries.
"""

import re

from lyapbench.errors import InputError
from lyapbench.io.formats.counted_entries import DATA_LINE, Header, read_entries
from lyapbench.io.formats.sources import damaged
from lyapbench.io.formats.stored import Stored, complex_values

_BANNER = re.compile(
    r"^[ \t]*%+[ \t]*matrix ?market[ \t]+(?=matrix|vector)(.*)", re.IGNORECASE | re.MULTILINE
)
_MIRROR_SIGNS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def is_matrix_market(text: str) -> bool:
    """Say whether a Matrix Market banner stands near the start of the text."""
    return _BANNER.search(text, 0, 1 << 16) is not None


def read_matrix_market(text: str, label: str) -> Stored:
    """Return the matrix in `text`, with a symmetric one completed. `label` names the file in messages."""
    return read_entries(text, _header(text, label), label)


def _header(text: str, label: str) -> Header:
    banner = _BANNER.search(text)
    assert banner is not None
    _, layout, field, symmetry = [*banner[1].lower().split(), "", "", "", ""][:4]
    if field == "complex":
        raise complex_values(label)
    known_field = field in ("real", "double", "integer", "unsigned-integer", "pattern")
    if (
        layout not in ("coordinate", "array")
        or not known_field
        or (symmetry or "general") not in _MIRROR_SIGNS
    ):
        raise InputError(
            f"{label} has the unknown banner {banner[0].strip()[:80]!r}. "
            "Expected is one like '%%MatrixMarket matrix coordinate real general'."
        )
    sparse, mirror_sign = layout == "coordinate", _MIRROR_SIGNS[symmetry or "general"]
    size_line = DATA_LINE.search(text, banner.end())
    words = size_line[1].split() if size_line else []
    if (
        not size_line
        or len(words) != 2 + sparse
        or not all(re.fullmatch(r"\d{1,30}", word) for word in words)
    ):
        expected = "rows, columns and entries" if sparse else "rows and columns"
        raise damaged(label, f"the line with its {expected} reads {' '.join(words)[:60]!r}")
    rows, columns = int(words[0]), int(words[1])
    if mirror_sign and rows != columns:
        raise damaged(label, f"its header calls a {rows}×{columns} matrix {symmetry}")
    dense_entries = rows * (rows + mirror_sign) // 2 if mirror_sign else rows * columns
    entries = int(words[2]) if sparse else dense_entries
    return Header(
        (rows, columns), entries, size_line.end(), sparse, mirror_sign, is_pattern=field == "pattern"
    )
