"""Samples of the full model, each of which measures a basis's error at one s and cooling. All is collective.

Call each column of B and each row of C a port, and let M = K + ΣhF + sE. If the Galerkin solution of Mx =
port leaves the residual rₐ for port a, then the transfer function from j to i is off by exactly rᵢᵀM⁻¹rⱼ. One
loose solve for each residual therefore measures the error, and its solutions are the vectors that the basis
lacks.
"""

import math
from typing import NamedTuple

import numpy as np

from lyapbench.arrays import EPSILON, Floats
from lyapbench.equation.split_matrix import row_terms
from lyapbench.machine.ranks import collective
from lyapbench.models.full import FullModel
from lyapbench.models.projection.basis import Basis
from lyapbench.models.projection.solves import Accuracy, Solves
from lyapbench.models.small import Cooling
from lyapbench.operators.base import Operator
from lyapbench.operators.plain.pencil import BLOCK
from lyapbench.solvers.request import Request

_LEFT_BY_SOLVE = 0.2  # A solve may be off by this fraction of the error that its sample is to resolve.
_REDUCTION = 0.2  # A solve lowers its residual at least by this factor.
_DEVIATIONS = 4  # Rounding is random, and is allowed for with this many standard deviations.
_PLAIN_ROUNDING = 0.01  # Where ε·κ may be over this fraction of the allowed error, products get more bits.
_CAREFUL_GAIN = 2.0**-22  # A careful product rounds this much less than a plain one.


class Allowed(NamedTuple):
    """A port's response may be off by `relative` times its scale, but at most by its entry of `absolute`."""

    relative: float
    absolute: Floats | float = math.inf

    def at(self, scales: Floats) -> Floats:
        """Return the absolute error that each port may have, given the ports' `scales`."""
        return np.minimum(self.relative * scales, self.absolute)


class Sample(NamedTuple):
    """The full model's response at one s and cooling, in matrices of size ports × ports."""

    s: complex
    cooling: Cooling
    response: np.ndarray  # This is the transfer function, but for the term rᵀM⁻¹r where s is not real.
    missed: np.ndarray  # This is rᴴ(K + ΣhF + |s|E)⁻¹r, which bounds that term within a factor of √2.
    rounding: Floats  # Rounding can have changed the response by this much.
    scales: Floats  # Each port's error is relative to its entry here.
    shortfall: float  # This is the largest error of a port, as a multiple of the allowed one.
    accuracy: float  # This is the smallest allowed error of a port, relative to its own response.


class Errors(NamedTuple):
    """The errors of the Galerkin solutions: a vector for each port, or two at an imaginary s.

    `energies` is their Gram matrix in the energy norm, and `limits` has the energy that each port may have.
    """

    vectors: Floats
    energies: Floats
    limits: Floats

    def lacking(self, left: float) -> Floats:
        """Return the fewest combinations that take each port's error below `left` times its limit.

        They are the columns of the result, and each combines the errors to a vector of norm one.
        """
        limits = np.tile(self.limits, len(self.energies) // len(self.limits))
        scale = np.divide(1, np.sqrt(limits), out=np.zeros(len(limits)), where=limits > 0)
        sizes, directions = np.linalg.eigh(self.energies * scale * scale[:, None])
        shares = (np.maximum(sizes, 0) * directions**2).reshape(-1, len(self.limits), len(sizes)).sum(axis=0)
        lacks = (np.cumsum(shares, axis=1).max(axis=0) > left) & (sizes > 4 * EPSILON * sizes[-1])
        return (scale[:, None] * directions[:, lacks] / np.sqrt(sizes[lacks]))[:, ::-1]


class Sampler:
    """Samples the `full` model. It keeps the `uncooled` solves, and those of the latest cooling.

    `slowest` is to be set to the model's smallest rate, once that is known.
    """

    def __init__(self, request: Request, full: FullModel) -> None:
        self._request, self._full, self._notes = request, full, list[str]()
        self.slowest = 0.0
        self.uncooled = self._latest = Solves(request, full, (0.0,) * len(full.films), request.inner)

    @property
    def notes(self) -> list[str]:
        """The notes for the user on the solves, under any cooling."""
        return list(dict.fromkeys([*self.uncooled.systems.notes, *self._notes, *self._latest.systems.notes]))

    def solves(self, cooling: Cooling) -> Solves:
        """Return the solves under this cooling. They take over the method that has served without films."""
        if not any(cooling):
            return self.uncooled
        if cooling != self._latest.cooling:
            self._notes += self._latest.systems.notes
            learnt = self.uncooled.systems.inner
            inner = learnt if self._request.inner == "auto" and learnt == "multigrid" else self._request.inner
            self._latest = Solves(self._request, self._full, cooling, inner)
        return self._latest

    def sample(
        self,
        basis: Basis,
        s: complex,
        cooling: Cooling,
        allowed: Allowed,
        resolved: float,
        reduction: float = _REDUCTION,
    ) -> tuple[Sample, Errors]:
        """Sample at a real or imaginary s, finely enough to see `resolved` times the allowed error."""
        pencil, measure, count = self._full.form.pencil, self._full.ports.measure, len(basis.ports)
        states = basis.states(s, cooling)
        own = collective(lambda: np.sum(basis.model.ports * states, axis=0))()
        states = np.hstack([states.real, states.imag]) if s.imag else states.real
        limits = allowed.at(measure.scales(own, cooling))
        accuracy = float(np.min(limits / np.abs(own))) if own.all() else allowed.relative
        is_careful = EPSILON * self.uncooled.top > _PLAIN_ROUNDING * accuracy * abs(s)

        x = basis.combined(states)
        r = self._residuals(basis, x, s, cooling, is_careful)
        if basis.floating:
            pencil.rotate(basis.floating_images, states[: basis.floating], r, accumulate=True)
        direct, drift = pencil.products(basis.ports, x), pencil.products(x, r)
        rounding = self._rounding(x, count, is_careful) if s.imag or not s else np.zeros((count, count))
        del x

        share = _LEFT_BY_SOLVE * resolved
        allowances = np.tile(share * limits, len(r) // count)
        wanted = Accuracy(share * max(accuracy, EPSILON), reduction, allowances, abs(s) + self.slowest)
        mass = self._full.form.mass
        bounds = pencil.ranks.sum(np.einsum("ij,ij,j->i", r, r, mass.weights)) / (
            mass.low * wanted.least_rate
        )
        if s.imag and mass.is_definite and np.all(bounds <= allowances):
            # This overstates them, and needs no solve.
            errors = r * (mass.weights / (mass.low * wanted.least_rate))
        else:
            errors = self.solves(cooling).solved(abs(s), r, wanted)
        energies = pencil.products(r, errors)
        energies = (energies + energies.T) / 2

        def on_small_matrices() -> Sample:
            # `joined` takes the real and the imaginary rows to a complex column for each port.
            joined = np.kron([[1], [1j]], np.eye(count)) if s.imag else np.eye(count)
            response = direct @ joined + joined.T @ (drift if s.imag else drift + energies) @ joined
            missed, scales = joined.conj().T @ energies @ joined, measure.scales(np.diag(response), cooling)
            limits = allowed.at(scales)
            shortfall = np.max(np.abs(np.diag(missed)) / limits, initial=0, where=limits > 0)
            return Sample(s, cooling, response, missed, rounding, scales, float(shortfall), accuracy)

        sample = collective(on_small_matrices)()
        with self._full.equation.ranks.together():
            self._request.record(sample.shortfall * accuracy, is_shown=False)
        return sample, Errors(errors, energies, allowed.at(sample.scales))

    def _residuals(self, basis: Basis, x: Floats, s: complex, cooling: Cooling, is_careful: bool) -> Floats:
        """Return the ports minus (K + ΣhF + sE)x.

        For an imaginary s, both x and the result hold all real parts, and then all imaginary parts.
        """
        pencil, count = self._full.form.pencil, len(basis.ports)
        stiffness, r = basis.careful_stiffness if is_careful else pencil.A, np.zeros_like(x)
        r[:count] = basis.ports
        self._full.equation.count(len(x))
        block, image = pencil.block(min(count, BLOCK)), pencil.block(min(count, BLOCK))
        real, imaginary = slice(count), slice(count, None)
        terms = [(real, imaginary, -s.imag), (imaginary, real, s.imag)] if s.imag else [(real, real, -s.real)]
        for part, inertial_part, factor in terms:
            for batch in pencil.packed(x[part], block):
                pencil.unpack(stiffness.apply(block, image), r[part][batch], -1.0, accumulate=True)
                pencil.unpack(pencil.E.apply(block, image), r[inertial_part][batch], factor, accumulate=True)
        basis.subtract_films(cooling, x, r)
        return r

    def _rounding(self, x: Floats, ports: int, is_careful: bool) -> Floats:
        """Estimate what rounding in Kx can do to the response of each pair of ports.

        It grows as the grounding weakens.
        """
        form = self._full.form
        sums = np.einsum("ij,ij,j->i", x, x, form.stiffness_diagonal)
        # The terms xᵢ²kᵢᵢ round independently, and are taken to be spread like those of the first port.
        terms = x[0] ** 2 * form.stiffness_diagonal
        squares, total = form.pencil.ranks.sum(np.array([terms @ terms, terms.sum()]))
        sizes = np.sqrt(form.pencil.ranks.sum(sums).reshape(-1, ports).sum(axis=0))
        spread = math.sqrt(squares * row_terms(form.equation.A, form.pencil.ranks)) / total if total else 1.0
        gain = _CAREFUL_GAIN if is_careful and not isinstance(form.equation.A, Operator) else 1.0
        return _DEVIATIONS * gain * EPSILON / 2 * spread * np.outer(sizes, sizes)
