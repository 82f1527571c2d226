"""Text as editors, spreadsheets and Fortran programs write it."""

import io
import re

import charset_normalizer
import numpy as np

from lyapbench.arrays import Floats
from lyapbench.errors import InputError
from lyapbench.io.formats.sources import TOO_LARGE, Source, damaged
from lyapbench.machine.memory import require_memory

# The first that fits is taken. Left to choose among all encodings, the library misreads a lone "µm".
_ENCODINGS = ["utf_8", "utf_16", "cp1252"]
_PLAIN_CHARACTERS = {"\r\n": "\n", "\r": "\n", "−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "}
_PLAIN_CHARACTERS |= {"．": ".", "－": "-"}  # East Asian keyboards type these wide forms.
_INVISIBLE_CHARACTERS = "\ufeff\u200b\x1a"
# Fortran writes 1.0D-05, and drops the letter before three digits: 1.0-100.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d)|(?<=\d)(?=[+-]\d{3}$)")
_ENDS_IN_EXPONENT = re.compile(r"\.\d+[eEdD][+-]\d\d+$")


def decode(source: Source) -> str:
    """Return the text of `source`, with plain line ends, spaces and minus signs."""
    require_memory(4 * source.size, f"reading {source.label}", TOO_LARGE)
    text = as_text(source.read())
    if not text or "\0" in text:
        raise InputError(
            f"{source.label} is damaged, or in a binary format that lyapbench does not read. "
            "Save it as .mat, .mtx, .npz, .npy, or .csv in UTF-8."
        )
    return text


def as_text(content: bytes) -> str:
    """Decode bytes as `decode` does, such as the start of a file. What is no text gives ""."""
    # The default threshold is meant for prose, and a table is mostly digits and punctuation.
    matches = charset_normalizer.from_bytes(content, cp_isolation=_ENCODINGS, threshold=1)
    return plain_text(str(min(matches, key=lambda match: _ENCODINGS.index(match.encoding), default="")))


def plain_text(text: str) -> str:
    """Return the text with plain line ends, spaces and minus signs."""
    for written, plain in (_PLAIN_CHARACTERS | dict.fromkeys(_INVISIBLE_CHARACTERS, "")).items():
        text = text.replace(written, plain)
    return text


def parse_number(word: str) -> float | None:
    """Return the number that `word` spells, also with a Fortran exponent, or None if it spells none."""
    if "_" in word:  # Python would read a label such as 1_2 as 12.
        return None
    try:
        return float(word)
    except ValueError:
        pass
    try:
        return float(_FORTRAN_EXPONENT.sub("e", word))
    except ValueError:
        return None


def plain_table(text: str, delimiter: str | None = None, comments: str | None = None) -> Floats | None:
    """Read a table quickly with NumPy. Return None if it has anything but numbers in the usual spelling."""
    body = io.BytesIO(text.encode().replace(b"D", b"e").replace(b"d", b"e"))
    try:
        return np.loadtxt(body, delimiter=delimiter, comments=comments, quotechar='"', ndmin=2)
    except ValueError:
        return None


def check_last_value(text: str, label: str) -> None:
    """Refuse a text that ends inside its last value, which shows if the values before it have exponents."""
    if text[-1].isspace():
        return
    values = [word for word in re.split(r"[\s,;]+", text[-1000:]) if "." in word][-9:]
    has_exponent = [_ENDS_IN_EXPONENT.search(value) is not None for value in values]
    if has_exponent == [True] * 8 + [False] and text.endswith(values[-1]):
        raise damaged(label, f"it ends in the middle of the value {values[-1]!r}, without a line end")
