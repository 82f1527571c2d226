"""The precision that a matrix was saved with, which only its values can tell.

A file of doubles may hold what was once text, or single precision.
"""

from typing import NamedTuple

import numpy as np

from lyapbench.arrays import Floats

_SAMPLE_SIZE = 2000
_MOST_DIGITS = 15  # Text with more digits than these holds a double as it was.
_MOST_AMONG_DOUBLES = 12  # A double that was never rounded may have more digits than these by chance.
_FEWEST_DIGITS = 3  # Shorter values, such as 2 and -0.25, are exact and not rounded.
_USUAL_LENGTH = 5  # If half of the values have this many digits, it is the format that has cut them off.
_SINGLE_DIGITS = 7
_SPARE_PLACES = 1000  # A value that ends in three zeros, or in ten bits of zeros, was short before rounding.


class Precision(NamedTuple):
    """Values with so many `digits`, in text or else in single precision.

    `finest` is the place of the last decimal, which matters if all values end there. `is_usual` says that
    most values use their digits, and `is_mixed` that some have more, from arithmetic after the rounding.
    """

    digits: int
    is_text: bool
    finest: float
    is_usual: bool
    is_mixed: bool

    @property
    def name(self) -> str:
        return f"{self.digits} digits" if self.is_text else "single precision"

    def units(self, values: Floats) -> Floats:
        """Return the unit in the last place of each value, which is twice its possible error."""
        sizes = np.abs(values)
        if not self.is_text:
            return np.spacing(sizes.astype(np.float32)).astype(float) * (sizes > 0)
        decades = np.floor(np.log10(np.maximum(sizes, np.finfo(float).tiny)))
        return np.maximum(10.0 ** (decades + 1 - self.digits), self.finest) * (sizes > 0)

    def errors(self, values: Floats) -> Floats:
        """Return how far each value may be off. Among mostly short values, only the long ones are."""
        units = self.units(values)
        if self.is_usual:
            return units / 2
        spare = _SPARE_PLACES if self.is_text else 1024
        places = np.divide(np.abs(values), units, out=np.zeros(len(units)), where=units > 0)
        return units / 2 * (np.rint(places) % spare != 0)


SINGLE = Precision(_SINGLE_DIGITS, is_text=False, finest=0.0, is_usual=True, is_mixed=False)


def sample_of(values: Floats) -> Floats:
    """Return as many of the nonzero values as `precision_of` needs."""
    values = values[values != 0]
    # Every so many values could all lie on one diagonal of a banded matrix, so they are drawn at random.
    return np.random.default_rng(0).choice(values, min(len(values), _SAMPLE_SIZE), replace=False)


def precision_of(values: Floats, diagonal: Floats) -> Precision | None:
    """Return the coarsest precision that explains a matrix's `values`, or None if they are exact doubles.

    The `diagonal` sets the least number of digits, since averaging with the transpose leaves it alone.
    """
    values = np.abs(sample_of(values))
    if not len(values):
        return None
    text = _text_precision(values, np.abs(sample_of(diagonal)))
    with np.errstate(over="ignore"):
        is_single = np.array_equal(values.astype(np.float32), values)
    if not is_single or (text and not text.is_mixed and text.digits <= _SINGLE_DIGITS):
        return text
    long_share = np.mean(SINGLE._replace(is_usual=False).errors(values) > 0)
    return SINGLE._replace(is_usual=bool(long_share > 0.5)) if long_share else None


def _text_precision(values: Floats, diagonal: Floats) -> Precision | None:
    (digits, exponents), of_diagonal = _digits(values), _digits(diagonal)[0]
    is_mixed = any(float(f"{value:.14e}") != value for value in values[digits > _MOST_AMONG_DOUBLES].tolist())
    most = _MOST_AMONG_DOUBLES if is_mixed else _MOST_DIGITS
    is_cut = digits <= most
    if np.mean(is_cut) < 0.5:
        return None
    count = max(
        np.quantile(digits[is_cut], 0.9, method="higher"), of_diagonal[of_diagonal <= most].max(initial=0)
    )
    if count < _FEWEST_DIGITS:
        return None
    finest = 10.0 ** (exponents + 1 - np.minimum(digits, count))[is_cut].min()
    is_usual = np.median(digits[is_cut]) >= min(_USUAL_LENGTH, count)
    return Precision(int(count), True, finest, bool(is_usual), bool(is_mixed))


def _digits(values: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Return each value's significant digits up to 15, and its decimal exponent."""
    parts = [f"{value:.14e}".partition("e") for value in values.tolist()]
    digits = [len(mantissa.replace(".", "").rstrip("0")) for mantissa, _, _ in parts]
    return np.array(digits, dtype=int), np.array([int(exponent) for _, _, exponent in parts], dtype=int)
