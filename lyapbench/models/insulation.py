"""Where heat leaves a model through K itself, as far as K's digits can tell.

Conduction makes each row of K sum to zero, so a row's sum is a leak to the ambient. Rounding the entries
leaves a false leak in every row, often of one sign. Only a sum above its row's rounding is real, and it is
known no better than that rounding. This is the one rule for `reduce` and `compact`. Everything is collective.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lyapbench.arrays import EPSILON, Floats, Indices, Matrix
from lyapbench.equation.equation import Equation
from lyapbench.equation.floating import WRITTEN, bodies_of, classified
from lyapbench.equation.precision import Precision, precision_of, sample_of
from lyapbench.equation.symmetry import with_scaled_rows
from lyapbench.errors import InputError
from lyapbench.machine.ranks import Ranks

_ASSEMBLY = 8 * EPSILON  # Summing in double precision leaves up to this fraction of a row's magnitudes.
_LONG_ASSEMBLY = 1e-12  # Up to this fraction of the diagonal, a negative leak is no sign of lost digits.
_SUMS_IN_SINGLE = 4  # Entries that were summed in single precision are off by this many roundings.
_TYPED_DIGITS = 5  # Entries with up to so many digits count as rounded only if several rows show it.
_SEVERAL_ROWS = 3
_CONVINCING_ROWS = 8  # So many unlike rows do not all sum to exactly zero by chance.
# Arithmetic after the rounding hides the digits. They then show as tiny negative leaks in at least the first
# fraction of the rows, and the rounding is taken to be the second multiple of the largest of those.
_NEGATIVE_SHARE, _BEYOND_SEEN = 0.1, 2


class Answers(NamedTuple):
    """What the caller says about K's row sums.

    With `insulated`, no heat leaves a row whose sum is within its rounding. With `exact`, nothing is rounded.
    `has_films` says that the cooling is given apart from K, so that a K which may be insulated is so.
    """

    insulated: bool = False
    exact: bool = False
    has_films: bool = False


class Insulation(NamedTuple):
    """`labels` numbers each unknown's body, and `floats` marks the insulated bodies.

    `false_leaks` are to be taken off K's diagonal. K has only the `digits` that this text names, so each
    row's true leak may then still be off by its entry of `doubts`. The rounding of the conductances can
    change xᵀKx by up to xᵀ·links·x. If nothing is rounded, `links` is None.
    """

    labels: Indices
    floats: Any
    false_leaks: Floats
    doubts: Floats
    links: Matrix | None = None
    digits: str = ""
    is_assumed: bool = False  # The films have settled that a body is insulated, which its digits left open.

    def refusal(self, effect: str, is_leak: bool = True) -> InputError:
        """Return the error for rounding that has this `effect`, through the leaks or the conductances."""
        cause = (
            "whose rounding can hide or fake a leak to the ambient"
            if is_leak
            else "which is too few, as it soon is for thin elements"
        )
        answers = (
            ", or leave the cooling out of it and give that to `compact` as a film. If the body is insulated "
            "wherever a row sums to zero within those digits, give --insulated (insulated=True)"
        )
        return InputError(
            f"the conductance matrix has only {self.digits}, {cause}. {effect} Save it with more digits"
            f"{answers * is_leak}. If its entries are exact as they stand, give --exact (exact=True)."
        )


def insulation_of(equation: Equation, given: Matrix, answers: Answers) -> Insulation:
    """Apply the rule to the entries of the equation's A. `given` has its values before any scaling.

    Under MPI, the model counts as one body.
    """
    K, ranks = equation.entries, equation.ranks
    leaks, diagonal = K @ np.ones(K.shape[1]), K.diagonal(equation.first_row)
    one_body = np.zeros(equation.rows, dtype=int)
    bodies = bodies_of(K) if ranks.count == 1 else classified(one_body, leaks, diagonal, ranks)
    labels, assembly = bodies.labels, _ASSEMBLY * (abs(K) @ np.ones(K.shape[1]))

    def anywhere(rows: Any) -> Any:
        """Say for each body whether it has one of these `rows`."""
        return ranks.sum(np.bincount(labels, rows, len(bodies.floats)).astype(float)) > 0

    rounding, links, digits, count = np.zeros(len(leaks)), None, "", math.inf
    if not answers.exact and (found := _rounding(equation, given, leaks, assembly)):
        errors, digits, count = found
        rounding = errors.sum(axis=1)
        links = _on_diagonal(rounding, equation) - errors
    if answers.insulated:
        rounding = np.where(bodies.is_tight[labels] & (not digits), WRITTEN * diagonal, rounding)
    # A body whose rows all sum to zero in full precision needs no question, whatever its entries look like.
    is_zero = ~anywhere(np.abs(leaks) > assembly)
    is_zero |= bodies.floats & ~anywhere(np.abs(leaks) > _LONG_ASSEMBLY * diagonal) & (not digits)
    rounding = rounding * ~is_zero[labels]
    is_false = (np.abs(leaks) <= rounding + assembly) & (rounding > 0)
    is_within = ~anywhere(~is_false & (np.abs(leaks) > assembly)) & anywhere(is_false)
    floats = is_zero | is_within | (bodies.floats & (not answers.exact))
    if (floats & ~is_zero).any() and not digits:  # The leaks cancel as only rounding makes them.
        rounding, digits = np.maximum(rounding, np.abs(leaks) * (floats & ~is_zero)[labels]), "a few digits"
    is_false |= floats[labels]
    # With fewer digits, even a strong cooling fits within the rounding, so films alone do not settle it.
    is_meant = answers.has_films and count > _TYPED_DIGITS
    is_settled = (answers.insulated & is_false) | (is_meant & floats[labels])
    is_assumed = bool(is_meant and np.any(floats & ~is_zero))
    return Insulation(labels, floats, leaks * is_false, rounding * ~is_settled, links, digits, is_assumed)


def insulation_by_products(leaks: Floats, diagonal: Floats, ranks: Ranks) -> Insulation:
    """Return what row sums alone tell of an A that is a function. The model counts as one body."""
    bodies, zeros = classified(np.zeros(len(leaks), dtype=int), leaks, diagonal, ranks), np.zeros(len(leaks))
    return Insulation(bodies.labels, bodies.floats, zeros, zeros)


def without_false_leaks(equation: Equation, insulation: Insulation) -> Equation:
    """Return the equation with the false leaks taken off the diagonal of its A."""
    if not any(equation.ranks.gather(bool(insulation.false_leaks.any() or insulation.floats.any()))):
        return equation
    K = equation.A
    diagonal = K.diagonal(equation.first_row)
    # A lumped capacity without any conductance still needs an entry, which is far too small to matter.
    corrections = EPSILON**2 * (diagonal.max(initial=0) or 1.0) * (diagonal == 0) - insulation.false_leaks
    return equation.with_(
        A=K + (_on_diagonal(corrections, equation) if sparse.issparse(K) else np.diag(corrections))
    )


def _on_diagonal(values: Floats, equation: Equation) -> Matrix:
    """Return this rank's rows of the diagonal matrix with these values."""
    rows = np.arange(equation.rows, dtype=np.int32)
    return sparse.csr_array((values, (rows, equation.first_row + rows)), (equation.rows, equation.size))


def _rounding(
    equation: Equation, given: Matrix, leaks: Floats, assembly: Floats
) -> tuple[Matrix, str, int] | None:
    """Return how far rounding can have moved each entry of the equation's A, and the precision.

    The result is None if the entries show no rounding. `assembly` is that of double precision in the `leaks`.
    """
    ranks = equation.ranks
    diagonal, given_diagonal = (A.diagonal(equation.first_row) for A in (equation.A, given))
    values = given.data if sparse.issparse(given) else given.ravel()
    samples = (np.concatenate(ranks.gather(sample_of(part))) for part in (values, given_diagonal))
    if precision := precision_of(*samples):
        errors = sparse.csr_array(given, copy=True)
        errors.data = precision.errors(errors.data) * (1 if precision.is_text else _SUMS_IN_SINGLE)
        scales = np.divide(
            diagonal, np.abs(given_diagonal), out=np.zeros(len(diagonal)), where=given_diagonal != 0
        )
        errors = with_scaled_rows(errors, scales)
        if _is_rounded(precision, given_diagonal, np.abs(leaks) - assembly, errors.sum(axis=1), ranks):
            return errors, precision.name, precision.digits
    shares = np.divide(-leaks, diagonal, out=np.zeros(len(leaks)), where=diagonal > 0)
    shares = shares[(shares > _LONG_ASSEMBLY) & (shares < WRITTEN)]
    if ranks.total(len(shares)) < _NEGATIVE_SHARE * equation.size:
        return None
    seen = max(ranks.gather(shares.max(initial=0)))
    count = round(1 - math.log10(seen))
    return _BEYOND_SEEN * seen * abs(sparse.csr_array(equation.A)), f"about {count} digits", count


def _is_rounded(
    precision: Precision, diagonal: Floats, leaks: Floats, rounding: Floats, ranks: Ranks
) -> bool:
    """Tell entries that were rounded from those of a typed network, by the sizes of the rows' `leaks`."""
    is_false = (leaks > 0) & (leaks <= rounding)
    if precision.is_mixed:  # A row whose diagonal has all digits was not rounded, so its leak is real.
        places = np.abs(diagonal[is_false]) / precision.units(diagonal[is_false])
        is_false[is_false] = np.abs(places - np.rint(places)) <= _ASSEMBLY * places
    false_rows = ranks.total(is_false.sum())
    if precision.digits <= _TYPED_DIGITS or precision.is_mixed:
        return false_rows >= _SEVERAL_ROWS
    exact_rows = ranks.total(len(np.unique(diagonal[(leaks <= 0) & (rounding > 0)])))
    return false_rows > 0 or (precision.is_usual and exact_rows < _CONVINCING_ROWS)
