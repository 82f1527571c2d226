"""Text as editors, spreadsheets and Fortran programs write it."""

import codecs
import io
import re

import numpy as np

from lyapbench.arrays import Floats
from lyapbench.errors import InputError
from lyapbench.io.formats.sources import TOO_LARGE, Source, damaged
from lyapbench.machine.memory import require_memory

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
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
    if "\0" in text:
        raise InputError(
            f"{source.label} is damaged, or in a binary format that lyapbench does not read. "
            "Save it as .mat, .mtx, .npz, .npy or .csv."
        )
    return text


def as_text(content: bytes) -> str:
    """Decode any bytes as `decode` does, such as the start of a file whose format is not known yet."""
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # Digits are the same in every legacy code page; a wrong guess can garble comments only.
        text = content.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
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
        return np.loadtxt(body, delimiter=delimiter, comments=comments, ndmin=2)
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


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:64]
    if len(start) >= 2 and all(start[0::2]) and not any(start[1::2]):
        return "utf-16-le"
    if len(start) >= 2 and all(start[1::2]) and not any(start[0::2]):
        return "utf-16-be"
    return "utf-8"
