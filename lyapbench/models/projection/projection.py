"""The one projection of a large model, which `reduce` and `compact` share. Everything is collective.

Call each column of B and each row of C a port, and let M = K + ΣhF + sE. If the Galerkin solution of Mx =
port leaves the residual rₐ for port a, then the transfer function from j to i is off by exactly rᵢᵀM⁻¹rⱼ. One
loose solve for each residual therefore measures the error, and its solutions are the vectors that the basis
lacks.

The basis is built at real s, where it spans what ADI's factor would. It is checked at s = iω, at frequencies
that did not build it: on the real axis the error is far smaller than that of a step response, and at iω it is
not. A check that fails adds its solutions to the basis, and a new one follows.
"""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lyapbench.arrays import EPSILON, Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.equation.split_matrix import row_terms
from lyapbench.machine.ranks import collective
from lyapbench.machine.stages import report_stage
from lyapbench.models.projection.basis import Basis
from lyapbench.models.projection.coolings import Cooling, Film, checked_coolings, middle_cooling
from lyapbench.models.projection.solves import Solves
from lyapbench.operators.base import Operator
from lyapbench.operators.plain.pencil import BLOCK
from lyapbench.solvers.adi.shifts import spacing
from lyapbench.solvers.request import Request
from lyapbench.solvers.solver import Solver

# These are fractions of the allowed error. The sweep adds vectors until the error at a real s is below the
# first, and a failed check until that at iω is below the second.
_LEFT_BY_SWEEP, _LEFT_BY_CHECK = 0.025, 0.25
# A solve may be off by this fraction of what is to be left. The check's solves have to measure, and no more.
_LEFT_BY_SOLVE = 0.2
# If each shift of the sweep finds this multiple of the allowed error, the first check passes as a rule.
_SWEEP_SHORTFALL = 1.0
# The sweep's shifts are between these multiples as dense in log s as ADI's.
_CLOSENESS = 0.4, 1.25
_CHECKS_PER_DECADE = 0.75
# Solves lower their residuals at least by the first factor, and those for the steady states by the second.
_REDUCTION, _STEADY_REDUCTION = 0.2, 1e-3
# Checking ends after the first number of failed checks, or when the second number in a row have not halved
# the error.
_MOST_CHECKS, _PATIENCE = 16, 3
_MARGIN = 3  # The checked frequencies pass the slowest and the fastest rate by this factor.
# Beyond the fastest rate, the response tends to its limit like 1/ω. It is checked once, this many times
# further out. The second factor is for a singular E, where the limit holds the feedthrough.
_FAR, _FAR_WITHOUT_CAPACITY = 1e2, 1e8
_INSTANT = 1e6  # A mode that is this many times faster than any of the full model has no capacity.
# A shift of this fraction of the fastest rate keeps an insulated body's M definite.
_ABOVE_ROUNDING = 1e4 * EPSILON
_DEVIATIONS = 4  # Rounding is random, and is allowed for with this many standard deviations.
_PLAIN_ROUNDING = 0.01  # Where ε·κ may be over this fraction of the allowed error, products get more bits.
_CAREFUL_GAIN = 2.0**-22  # A careful product rounds this much less than a plain one.
_GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples spread the frequencies of successive checks evenly.


class Allowed(NamedTuple):
    """A port's response may be off by `relative` times itself, but at most by its entry of `absolute`."""

    relative: float
    absolute: Floats | float = math.inf

    def at(self, responses: Floats) -> Floats:
        """Return the absolute error that each port may have, given the ports' own `responses`."""
        return np.minimum(self.relative * responses, self.absolute)


class Sample(NamedTuple):
    """The full model's response at one s and cooling, in matrices of size ports × ports."""

    s: complex
    cooling: Cooling
    response: np.ndarray  # This is the transfer function, but for the term rᵀM⁻¹r where s is not real.
    missed: np.ndarray  # This is rᴴ(K + ΣhF + |s|E)⁻¹r, which bounds that term within a factor of √2.
    rounding: Floats  # Rounding can have changed the response by this much.
    shortfall: float  # This is the largest error of a port, as a multiple of the allowed one.


class Projection:
    """Projects the model of `form` with these films on a `basis` that grows until it passes the check.

    The rows of `ports` are in the pencil's order, and so are those of `floating`. These span K's null space
    as far as the ports reach it, and are None if K is definite. Only frequencies within `band` matter.
    `capped` says that max_matvecs is spent.
    """

    def __init__(
        self,
        request: Request,
        form: PencilForm,
        ports: Floats,
        films: Sequence[Film] = (),
        band: tuple[float, float] = (0.0, math.inf),
        floating: Floats | None = None,
    ) -> None:
        self._request, self.form, self._ports, self._films, self._band = request, form, ports, films, band
        self.basis, self._checks, self.capped = Basis(form, ports, films), 0, False
        self._floats = floating is not None
        if floating is not None and len(floating):
            self.basis.start_with_floating(floating)
        self._solves = Solves(request, form, len(ports), films, middle_cooling(films))
        self._fastest, self._notes = self._solves.top, list[str]()

    @property
    def notes(self) -> list[str]:
        """The notes for the user on the solves, under any cooling."""
        return list(dict.fromkeys([*self._solves.systems.notes, *self._notes]))

    @property
    def instant_rate(self) -> float:
        """The rate above which a mode of the basis stands for unknowns without capacity."""
        return math.inf if self.form.mass.is_definite else _INSTANT * self._fastest

    def add_steady_states(self, relative: float) -> Sample:
        """Add the solutions at the lowest frequency, with this `relative` error in each port's own response.

        Return the sample at that frequency.
        """
        report_stage("solving for the steady state")
        solves = self._solves
        with solves.systems.looking_ahead():
            return self._visit(solves, self._lowest(solves), Allowed(relative), 0.0, 1.0)

    def refine(self, allowed: Allowed, solver: Solver) -> list[Sample]:
        """Enlarge the basis until a check finds no more than the allowed error, or until that stops falling.

        Return the samples of the last check, of which the first is at the lowest frequency. The basis comes
        from shifted solves, unless another `solver` than auto or adi is to compute the Gramians for it.
        """
        if solver.name in ("auto", "adi"):
            self._sweep(allowed)
        else:
            self._add_gramians(allowed, solver)
        shortfalls: list[float] = []
        while True:
            is_stuck = (
                len(shortfalls) > _PATIENCE
                and min(shortfalls[-_PATIENCE:]) > min(shortfalls[:-_PATIENCE]) / 2
            )
            order, is_last = len(self.basis), is_stuck or len(shortfalls) == _MOST_CHECKS
            samples = list(self._check(allowed, may_add=not is_last))
            if len(self.basis) == order:
                return samples
            shortfalls.append(max(sample.shortfall for sample in samples))

    def _sweep(self, allowed: Allowed) -> None:
        """Add solutions at real shifts, from the top of the spectrum down, as ADI would space them."""
        solves = self._solves
        shift, lowest = (
            min(self._band[1], solves.top),
            max(self._lowest(solves), self._slowest(solves.cooling)),
        )
        if not self.form.mass.is_definite and self._band[1] > shift and self._may_add():
            self._visit(solves, self._highest(solves), allowed, _LEFT_BY_SWEEP, _LEFT_BY_SWEEP)
        closeness = None
        while shift > lowest and self._may_add():
            report_stage(f"building the basis at s = {shift:.1e}, with {len(self.basis)} vectors so far")
            sample = self._visit(solves, shift, allowed, _LEFT_BY_SWEEP, _LEFT_BY_SWEEP)
            # With steps of π²/c in log s, the error at the next shift falls like exp(−c). ADI's c suits the
            # worst case, so it is corrected by the error that the last step has left.
            own = np.diag(sample.response)
            of_adi = math.pi**2 / spacing(max(np.min(allowed.at(own) / own), EPSILON))
            correction = math.log(max(sample.shortfall, EPSILON) / _SWEEP_SHORTFALL)
            closeness = of_adi if closeness is None else closeness + correction
            closeness = min(max(closeness, _CLOSENESS[0] * of_adi), _CLOSENESS[1] * of_adi)
            shift /= math.exp(math.pi**2 / closeness)

    def _check(self, allowed: Allowed, may_add: bool) -> Iterator[Sample]:
        """Sample the full model at new frequencies and coolings, and add vectors where they lack."""
        self._checks += 1
        for number, cooling in enumerate(checked_coolings(self._films, self._checks)):
            solves = self._solves
            if cooling != solves.cooling:
                solves = Solves(self._request, self.form, len(self._ports), self._films, cooling)
                self._fastest = max(self._fastest, solves.top)

            def visit(omega: float, solves: Solves = solves) -> Sample:
                report_stage(f"check {self._checks} of order {len(self.basis)}, at ω = {omega:.1e}")
                return self._visit(
                    solves, 1j * omega if omega else 0.0, allowed, 1.0 if may_add else math.inf
                )

            frequencies = self._frequencies(solves, (self._checks + number) * _GOLDEN % 1)
            with solves.systems.looking_ahead():
                yield visit(self._lowest(solves))
            yield from map(visit, frequencies)
            self._notes += solves.systems.notes

    def _frequencies(self, solves: Solves, offset: float) -> list[float]:
        """Return a check's descending frequencies but the lowest, moved by `offset` times a step."""
        low = max(self._lowest(solves), self._slowest(solves.cooling) / _MARGIN)
        high, highest = min(self._band[1], _MARGIN * solves.top), self._highest(solves)
        if not low < high:
            return [highest]
        count = math.ceil(_CHECKS_PER_DECADE * math.log10(high / low))
        return [highest, *(high * (low / high) ** ((np.arange(count) + offset) / count))]

    def _lowest(self, solves: Solves) -> float:
        """Return the lowest frequency to sample, which is positive if a body floats."""
        return max(self._band[0], _ABOVE_ROUNDING * solves.top * self._floats)

    def _highest(self, solves: Solves) -> float:
        """Return the highest frequency to sample: far beyond the fastest rate, or the end of the band."""
        far = (_FAR if self.form.mass.is_definite else _FAR_WITHOUT_CAPACITY) * solves.top
        return max(min(self._band[1], far), self._lowest(solves))

    def _slowest(self, cooling: Cooling) -> float:
        """Return the projection's smallest positive rate. Below it, the error no longer changes."""
        stiffnesses, capacities, _ = self.basis.modes(cooling)
        decays = (stiffnesses > 0) & (capacities > 0)
        return float(np.min(stiffnesses[decays] / capacities[decays])) if decays.any() else self._fastest

    def _may_add(self) -> bool:
        """Say whether the basis may still grow, and set `capped` if max_matvecs is spent."""
        self.capped |= self._request.matvecs_left <= 0
        return not self.capped and len(self.basis) < self.form.equation.size

    def _visit(
        self, solves: Solves, s: complex, allowed: Allowed, trigger: float, left: float = _LEFT_BY_CHECK
    ) -> Sample:
        """Sample the full model at a real or imaginary s.

        If the error there is over `trigger` times the allowed one, add vectors until `left` times it remains.

        A `trigger` of zero marks the steady states, which are added even if max_matvecs is spent.
        """
        pencil, count, is_first = self.form.pencil, len(self._ports), not trigger
        states = self.basis.states(s, solves.cooling)
        own = collective(lambda: np.abs(np.sum(self.basis.loads * states, axis=0)))()
        x = self.basis.combined(np.hstack([states.real, states.imag]) if s.imag else states.real)
        accuracy = np.min(allowed.at(own) / own) if own.all() else allowed.relative
        is_careful = EPSILON * solves.top > _PLAIN_ROUNDING * accuracy * abs(s)
        r = self._residuals(x, s, solves.cooling, is_careful)
        direct, drift = pencil.products(self._ports, x), pencil.products(x, r)
        rounding = self._rounding(x, is_careful) if s.imag or not s else np.zeros((count, count))
        del x

        reduction = _STEADY_REDUCTION if is_first else _REDUCTION
        limits = np.tile(_LEFT_BY_SOLVE * left * allowed.at(own), len(r) // count)
        errors = solves.solved(abs(s), r, limits, _LEFT_BY_SOLVE * left * max(accuracy, EPSILON), reduction)
        missed = pencil.products(r, errors)
        missed = (missed + missed.T) / 2
        del r

        def on_small_matrices() -> tuple[Sample, Floats]:
            # `joined` takes the real and the imaginary rows to a complex column for each port.
            joined = np.kron([[1], [1j]], np.eye(count)) if s.imag else np.eye(count)
            response = direct @ joined + joined.T @ (drift if s.imag else drift + missed) @ joined
            limits = np.tile(allowed.at(np.abs(np.diag(response))), len(missed) // count)
            shortfall, weights = _lacking(missed, limits, count, left)
            sample = Sample(
                s, solves.cooling, response, joined.conj().T @ missed @ joined, rounding, shortfall
            )
            return sample, weights

        sample, weights = collective(on_small_matrices)()
        if sample.shortfall > trigger and weights.size and (is_first or self._may_add()):
            self.basis.add(pencil.rotate(errors, weights, errors[: weights.shape[1]]), abs(s), solves.cooling)
        with self.form.equation.ranks.together():
            self._request.record(sample.shortfall * accuracy, is_shown=False)
        return sample

    def _residuals(self, x: Floats, s: complex, cooling: Cooling, is_careful: bool) -> Floats:
        """Return the ports minus (K + ΣhF + sE)x.

        For an imaginary s, both x and the result hold all real parts, and then all imaginary parts.
        """
        pencil, count = self.form.pencil, len(self._ports)
        stiffness, r = self.basis.careful_stiffness if is_careful else pencil.A, np.zeros_like(x)
        r[:count] = self._ports
        self.form.equation.count(len(x))
        block, image = pencil.block(min(count, BLOCK)), pencil.block(min(count, BLOCK))
        real, imaginary = slice(count), slice(count, None)
        terms = [(real, imaginary, -s.imag), (imaginary, real, s.imag)] if s.imag else [(real, real, -s.real)]
        for part, inertial_part, factor in terms:
            for batch in pencil.packed(x[part], block):
                pencil.unpack(stiffness.apply(block, image), r[part][batch], -1.0, accumulate=True)
                pencil.unpack(pencil.E.apply(block, image), r[inertial_part][batch], factor, accumulate=True)
        self.basis.subtract_films(cooling, x, r)
        return r

    def _rounding(self, x: Floats, is_careful: bool) -> Floats:
        """Estimate what rounding in Kx can do to the response of each pair of ports.

        It grows as the grounding weakens.
        """
        form, count = self.form, len(self._ports)
        sums = np.einsum("ij,ij,j->i", x, x, form.stiffness_diagonal)
        # The terms xᵢ²kᵢᵢ round independently, and are taken to be spread like those of the first port.
        terms = x[0] ** 2 * form.stiffness_diagonal
        squares, total = form.pencil.ranks.sum(np.array([terms @ terms, terms.sum()]))
        sizes = np.sqrt(form.pencil.ranks.sum(sums).reshape(-1, count).sum(axis=0))
        spread = math.sqrt(squares * row_terms(form.equation.A, form.pencil.ranks)) / total if total else 1.0
        gain = _CAREFUL_GAIN if is_careful and not isinstance(form.equation.A, Operator) else 1.0
        return _DEVIATIONS * gain * EPSILON / 2 * spread * np.outer(sizes, sizes)

    def _add_gramians(self, allowed: Allowed, solver: Solver) -> None:
        """Add the columns of a factor of the Gramian of all ports, which spans those of B and of Cᵀ."""
        request, pencil, cooling = self._request, self.form.pencil, self._solves.cooling
        if not self._may_add():
            return
        own = np.sum(self.basis.loads * self.basis.states(0.0, cooling), axis=0)
        accuracy = max(float(np.min(allowed.at(own) / own)), EPSILON)
        joint = copy.copy(request.equation)
        joint.B, joint.columns = pencil.to_given(self._ports / np.sqrt(own)[:, None]).T, len(own)
        answer = solver.solve(
            replace(request, equation=joint, tol=accuracy, max_matvecs=request.matvecs_left)
        )
        request.equation.count(joint.matvecs - request.equation.matvecs)
        self.capped = answer.capped
        for first in range(0, len(answer.factor), BLOCK):
            vectors = pencil.from_given(answer.factor[first : first + BLOCK])
            stiffnesses, masses = (np.diag(pencil.gram(vectors, matrix)) for matrix in (pencil.A, pencil.E))
            self.basis.add(vectors, float(np.median(stiffnesses / masses)), cooling)


def _lacking(missed: Floats, limits: Floats, ports: int, left: float) -> tuple[float, Floats]:
    """Return the worst port's error over its limit, and weights for the vectors that the basis lacks.

    `missed` is the Gram matrix of the solutions' errors in the energy norm, with one row for each of the
    `ports`, or two at an imaginary s. The weights are its fewest principal directions that take every port's
    error below `left` times its entry of `limits`. Each combines the errors to a vector of norm one.
    """
    scale = np.divide(1, np.sqrt(limits), out=np.zeros(len(limits)), where=limits > 0)
    weighted = missed * scale * scale[:, None]
    sizes, directions = np.linalg.eigh(weighted)
    shares = (np.maximum(sizes, 0) * directions**2).reshape(-1, ports, len(sizes)).sum(axis=0)
    lacks = (np.cumsum(shares, axis=1).max(axis=0) > left) & (sizes > 4 * EPSILON * sizes[-1])
    shortfall = float(np.abs(np.diag(weighted)).reshape(-1, ports).sum(axis=0).max())
    return shortfall, (scale[:, None] * directions[:, lacks] / np.sqrt(sizes[lacks]))[:, ::-1]
