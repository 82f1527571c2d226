"""The one projection of a large model, which `reduce` and `compact` share. Everything is collective.

The basis is built at real s, where it spans what ADI's factor would. It is checked at s = iω, at frequencies
that did not build it: on the real axis the error is far smaller than that of a step response, and at iω it is
not. Where a check fails, the basis is enlarged and the neighbourhood is checked again. The last check is
whole, and adds nothing.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lyapbench.arrays import EPSILON, Floats
from lyapbench.equation.split_matrix import applied
from lyapbench.machine.ranks import collective
from lyapbench.machine.stages import report_stage
from lyapbench.models.full import FullModel
from lyapbench.models.projection.basis import Basis
from lyapbench.models.projection.coolings import STARTS, Coolings, ResidualNorms
from lyapbench.models.projection.sampling import Allowed, Errors, Sample, Sampler
from lyapbench.models.projection.span import span_of
from lyapbench.models.small import Cooling
from lyapbench.operators.plain.pencil import BLOCK
from lyapbench.solvers.adi.shifts import spacing
from lyapbench.solvers.request import Request
from lyapbench.solvers.solver import Solver

# These are fractions of the allowed error. The sweep adds vectors until the error at a real s is below the
# first, and a check until that at iω is below the second. Once a check has failed, it also mends what is
# above the third, so that the next check passes.
_LEFT_BY_SWEEP, _LEFT_BY_CHECK, _MENDED_FROM = 0.003, 0.1, 0.4
# If each shift of the sweep finds this multiple of the allowed error, the first check passes as a rule.
_SWEEP_SHORTFALL = 3.0
# The sweep's shifts are between these multiples as dense in log s as ADI's.
_CLOSENESS = 0.4, 1.25
_STEADY_REDUCTION = 1e-3  # The solves for the steady states lower their residuals by this factor.
# Mending ends when so many rounds in a row have not halved the error, and this many more for each film.
_PATIENCE, _PATIENCE_PER_FILM = 3, 2
_GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples spread the frequencies of successive checks evenly.


class Projection:
    """Projects the `full` model on a `basis` that grows until it passes the check.

    Only frequencies within `band` matter, and `keeps_uniform` is passed to the basis. It starts with the
    solutions at the lowest frequency and the weakest cooling, with the relative error `steady_accuracy` in
    each port's own response. `steady` is the sample there. `capped` says that max_matvecs is spent.
    """

    def __init__(
        self,
        request: Request,
        full: FullModel,
        steady_accuracy: float,
        band: tuple[float, float] = (0.0, math.inf),
        keeps_uniform: bool = False,
    ) -> None:
        self._request, self.full, self._rounds, self.capped = request, full, 0, False
        self.basis, self._sampler = Basis(full, keeps_uniform), Sampler(request, full)
        report_stage("solving for the steady state")
        fastest = self._sampler.solves(tuple(film.high for film in full.films)).top
        with self._sampler.uncooled.systems.looking_ahead():
            self.span = span_of(full, self._sampler.uncooled, fastest, band)
            self.coolings, self._sampler.slowest = Coolings(full.films, self.span.faint), self.span.slowest
            self.steady, errors = self._sampler.sample(
                self.basis,
                self.span.lowest,
                self.coolings.weakest,
                Allowed(steady_accuracy),
                1,
                _STEADY_REDUCTION,
            )
        self._enlarge(self.steady, errors, until=1)
        self._residuals = ResidualNorms(full, self.basis, self.span.slowest) if full.films else None
        self._suspects: list[Cooling] = []  # The searches have found the projection worst at these coolings.

    @property
    def notes(self) -> list[str]:
        """The notes for the user on the solves."""
        return self._sampler.notes

    def require_enough_digits(self, least: float, tol: float) -> float:
        """Refuse the model if the rounding of K could change a response by tol, at any s from `least` on.

        Otherwise return the largest such change, relative to a port's own response.
        """
        insulation, pencil = self.full.insulation, self.full.form.pencil
        if not insulation.digits:
            return 0.0
        links = None if insulation.links is None else applied(insulation.links, pencil.ranks)
        changes = np.zeros(2)
        for cooling in dict.fromkeys([self.coolings.weakest, self.coolings.strongest]):
            for s in dict.fromkeys(max(omega, least) for omega in self.span.frequencies(0.5)):
                states = self.basis.states(s, cooling)
                own = np.sum(self.basis.model.ports * states, axis=0)
                x = np.ascontiguousarray(pencil.to_given(self.basis.combined(states)).T)
                energies = [
                    insulation.doubts @ x**2,
                    np.sum(x * links.product(x) if links else 0 * x, axis=0),
                ]
                changes = np.maximum(changes, np.max(pencil.ranks.sum(np.array(energies)) / own, axis=1))
        if (change := float(collective(np.sum)(changes))) > tol:
            size = f"by {change:.0e} of itself" if change < 0.5 else "altogether"
            effect = f"That could change a response {size}, where {tol:g} is allowed."
            raise insulation.refusal(effect, is_leak=bool(changes[0] > min(changes[1], tol)))
        return change

    def build(self, allowed: Allowed, solver: Solver) -> None:
        """Add the vectors that the allowed error is expected to need, without checking.

        They come from shifted solves, unless another `solver` than auto or adi is to compute Gramians for
        them.
        """
        if solver.name in ("auto", "adi"):
            self._sweep(allowed)
        elif self._may_add():
            self._add_gramians(allowed, solver)

    def check(self, allowed: Allowed) -> list[Sample]:
        """Enlarge the basis until a whole check finds no more than the allowed error, or that stops falling.

        Return the samples of the last check.
        """
        shortfalls: list[float] = []
        while True:
            order, trigger = len(self.basis), math.inf if _is_stuck(shortfalls, _PATIENCE) else 1.0
            samples = []
            for omega, cooling in self._points(self._new_frequencies(), is_whole=True):
                samples.append(self._checked(omega, cooling, allowed, trigger))
                trigger = trigger if len(self.basis) == order else _MENDED_FROM
            if len(self.basis) == order:
                return samples
            shortfalls.append(max(sample.shortfall for sample in samples))
            self._mend(allowed, [sample for sample in samples if sample.shortfall > 1])

    def _sweep(self, allowed: Allowed) -> None:
        """Add solutions at real shifts, from the top of the spectrum down, as ADI would space them."""
        span, cooling = self.span, self.coolings.middle

        def enlarged_at(shift: float) -> Sample:
            report_stage(f"building the basis at s = {shift:.1e}, with {len(self.basis)} vectors so far")
            sample, errors = self._sampler.sample(self.basis, shift, cooling, allowed, _LEFT_BY_SWEEP)
            self._enlarge(sample, errors, until=_LEFT_BY_SWEEP)
            return sample

        shift, closeness = min(span.highest, self._sampler.solves(cooling).top), None
        if math.isfinite(span.instant) and span.highest > shift and self._may_add():
            enlarged_at(span.highest)
        while shift > max(span.lowest, span.slowest) and self._may_add():
            sample = enlarged_at(shift)
            # With steps of π²/c in log s, the error at the next shift falls like exp(−c). ADI's c suits the
            # worst case, so it is corrected by the error that the last step has left.
            of_adi = math.pi**2 / spacing(max(sample.accuracy, EPSILON))
            correction = math.log(max(sample.shortfall, EPSILON) / _SWEEP_SHORTFALL)
            closeness = of_adi if closeness is None else closeness + correction
            closeness = min(max(closeness, _CLOSENESS[0] * of_adi), _CLOSENESS[1] * of_adi)
            shift /= math.exp(math.pi**2 / closeness)

    def _mend(self, allowed: Allowed, failed: Sequence[Sample]) -> None:
        """Check again near the samples that have `failed`, and enlarge the basis, until none fails."""
        shortfalls: list[float] = []
        patience = _PATIENCE + _PATIENCE_PER_FILM * len(self.full.films)
        while failed and self._may_add() and not _is_stuck(shortfalls, patience):
            reach, order = math.sqrt(self.span.step), len(self.basis)
            bad = [abs(sample.s) for sample in failed]
            near = [
                omega
                for omega in self._new_frequencies()
                if any(omega / reach <= each <= omega * reach for each in bad)
            ]
            samples = [
                self._checked(*point, allowed, _MENDED_FROM) for point in self._points(near, is_whole=False)
            ]
            failed = [sample for sample in samples if sample.shortfall > 1 and len(self.basis) > order]
            shortfalls.append(max((sample.shortfall for sample in failed), default=0))

    def _new_frequencies(self) -> list[float]:
        """Return the frequencies of another round, which lie between those of the earlier ones."""
        self._rounds += 1
        return self.span.frequencies(self._rounds * _GOLDEN % 1)

    def _checked(self, omega: float, cooling: Cooling, allowed: Allowed, trigger: float) -> Sample:
        """Sample at iω, and enlarge the basis if the error is over `trigger` times the allowed one."""
        report_stage(f"checking order {len(self.basis)} at ω = {omega:.1e}")
        sample, errors = self._sampler.sample(self.basis, 1j * omega or 0.0, cooling, allowed, _MENDED_FROM)
        if sample.shortfall > trigger and self._may_add():
            self._enlarge(sample, errors, until=_LEFT_BY_CHECK)
        return sample

    def _points(self, frequencies: Sequence[float], is_whole: bool) -> list[tuple[float, Cooling]]:
        """Pair each frequency with the cooling at which the basis seems worst there, grouped by cooling.

        A whole check also takes the weakest, the strongest and a random cooling, at all frequencies.
        """
        coolings, points = self.coolings, defaultdict[Cooling, list[float]](list)
        if is_whole or not self._residuals:
            for cooling in coolings.weakest, coolings.strongest, *coolings.drawn(1, self._rounds):
                points[cooling] = list(frequencies)
        for omega in frequencies:
            for cooling in self._suspects_at(omega):
                points[cooling] += [omega] * (omega not in points[cooling])
        return [(omega, cooling) for cooling, its_frequencies in points.items() for omega in its_frequencies]

    def _suspects_at(self, omega: float) -> list[Cooling]:
        """Search for the coolings at which the residual is largest at this frequency."""
        if not self._residuals or len(self.basis) == self.full.equation.size:
            return []
        report_stage(f"searching for the worst cooling at ω = {omega:.1e}")
        turn = len(self._suspects)
        starts = [*self._suspects[-STARTS:], *self.coolings.drawn(STARTS, 1000 + turn)]
        self._suspects.append(self._residuals.suspect(omega, self.coolings, starts, turn + self._rounds))
        return self._suspects[-1:]

    def _may_add(self) -> bool:
        """Say whether the basis may still grow, and set `capped` if max_matvecs is spent."""
        self.capped |= self._request.matvecs_left <= 0
        return not self.capped and len(self.basis) < self.full.equation.size

    def _enlarge(self, sample: Sample, errors: Errors, until: float) -> None:
        """Add vectors until no more than this multiple of the allowed error is left at the sample."""
        if sample.shortfall > until and (weights := collective(errors.lacking)(until)).size:
            vectors = self.full.form.pencil.rotate(
                errors.vectors, weights, errors.vectors[: weights.shape[1]]
            )
            self.basis.add(vectors, abs(sample.s), sample.cooling)

    def _add_gramians(self, allowed: Allowed, solver: Solver) -> None:
        """Add the columns of a factor of the Gramian of all ports, which spans those of B and of Cᵀ."""
        request, pencil, cooling = self._request, self.full.form.pencil, self.coolings.middle
        own: Floats = np.abs(np.diag(self.steady.response))
        accuracy = max(float(np.min(allowed.at(own) / own)), EPSILON)
        joint = request.equation.with_(B=(self.full.ports.vectors / np.sqrt(own)[:, None]).T)
        answer = solver.solve(
            replace(request, equation=joint, tol=accuracy, max_matvecs=request.matvecs_left)
        )
        joint.drop_standard_form()
        self.capped = answer.capped
        for first in range(0, len(answer.factor), BLOCK):
            vectors = pencil.from_given(answer.factor[first : first + BLOCK])
            stiffnesses, masses = (np.diag(pencil.gram(vectors, matrix)) for matrix in (pencil.A, pencil.E))
            self.basis.add(vectors, float(np.median(stiffnesses / masses)), cooling)


def _is_stuck(shortfalls: Sequence[float], patience: int) -> bool:
    """Say whether the last `patience` rounds have all failed to halve the error of the rounds before."""
    return len(shortfalls) > patience and min(shortfalls[-patience:]) > min(shortfalls[:-patience]) / 2
