"""What rational and extended Krylov share: an E-orthonormal basis, and the Galerkin solution on it.

The basis grows by rounds until that solution meets tol.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.linalg import svd

from lyapbench.arrays import EPSILON, Floats
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.grader import PencilFactor
from lyapbench.machine import mapped_arrays
from lyapbench.machine.ranks import collective
from lyapbench.operators.plain.pencil import BLOCK
from lyapbench.shifted.systems import MatvecsSpent, ShiftedSystems
from lyapbench.solvers.lanczos.process.galerkin import diagonal_solution
from lyapbench.solvers.lanczos.process.projection import require_definite
from lyapbench.solvers.repair import checked_answer, repaired_with
from lyapbench.solvers.request import Answer, Request

_DEPENDENT = 1e-14  # A new column must keep this share of its length to count as independent.
_UNRESOLVED = 1e-14  # An eigenvalue of a block's scaled Gram matrix below this is rounding.
_FIRST_CAPACITY = 64
_ESTIMATE_ACCURACY = 1e-3  # The estimate of the residual applies E⁻¹ to this accuracy.

# Adds a round of columns at each step, and ends when it finds no new ones.
Rounds = Callable[[PencilForm, ShiftedSystems, "GalerkinBasis", float], Iterator[None]]

# A projection needs nearly exact solves. These are the settings of the paper's authors.
_SOLVE_ACCURACY = 1e-4  # Each solve is exact to this share of tol.
_TIGHTEST_SOLVE = 1e-13
_TARGET_SHARE = 0.99  # The estimate must fall to this share of the target.
_STALL = 12  # The run ends if the estimate does not fall at all in this many rounds.


class GalerkinBasis:
    """V, with H = VᵀAV and β = VᵀB. It starts from E⁻¹B. Every method is collective.

    A list of places stands for those columns of V.
    """

    def __init__(self, form: PencilForm, systems: ShiftedSystems) -> None:
        self._form, self._systems, pencil = form, systems, form.pencil
        self._store, self._count = pencil.vectors(_FIRST_CAPACITY), 0
        self._H, self._beta = np.zeros((0, 0)), np.zeros((0, len(form.loads)))
        self._x, self._load, self._spare = (pencil.block(min(len(form.loads), BLOCK)) for _ in range(3))
        self._mass_iteration = form.mass.iteration(self._x.shape[1])

    def start(self) -> list[int]:
        loads = self._form.mass.solved(self._form.loads, self._form.batch)
        return [
            place
            for part in self._form.pencil.packed(loads, self._x)
            for place in self._add(len(loads[part]))
        ]

    def add_solves(self, shift: float, places: list[int], accuracy: float) -> list[int]:
        """Add (A + shift·E)⁻¹E of these columns, solved to a relative `accuracy`. Returns the new places."""
        pencil, added = self._form.pencil, []
        for part in pencil.packed(self._columns(places), self._x):
            count = part.stop - part.start
            pencil.E.apply(self._x, self._load)
            squares = pencil.dots(self._load, self._load, self._form.mass.weights)[:count]
            self._systems.solve(shift, self._load, self._x, 1 / (accuracy**2 * squares))
            added += self._add(count)
        return added

    def add_products(self, places: list[int], accuracy: float) -> list[int]:
        """Extend the basis by E⁻¹A times the columns at these `places`."""
        added = []
        for part in self._form.pencil.packed(self._columns(places), self._x):
            self._form.mass.solve(
                self._stiffness(part.stop - part.start), self._x, accuracy, self._mass_iteration
            )
            added += self._add(part.stop - part.start)
        return added

    def estimate(self) -> float:
        """Return the relative residual √2‖(I − EVVᵀ)AVY‖. That matrix has B's rank, so a sketch spans it."""
        form, pencil, columns = self._form, self._form.pencil, len(self._form.loads)
        factor = collective(solution_factor)(self._H, self._beta)
        Y, squares = factor @ factor.T, 0.0
        sketch = Y @ np.random.default_rng(0).standard_normal((self._count, columns))
        count = self._count
        try:
            for start in range(0, columns, self._x.shape[1]):
                weights = sketch[:, start : start + self._x.shape[1]]
                pencil.combine(self._store[:count], weights, self._x)
                image = self._stiffness(weights.shape[1])
                pencil.combine(self._store[:count], self._H[:count, :count] @ weights, self._x)
                pencil.blend(image, -1.0, pencil.E.apply(self._x, self._spare), 1.0, image)
                form.mass.solve(image, self._x, _ESTIMATE_ACCURACY, self._mass_iteration)
                places = self._add(weights.shape[1])
                squares += np.sum((self._H[places, :count] @ Y / form.load_norm) ** 2)
        finally:
            self._count, self._H, self._beta = count, self._H[:count, :count], self._beta[:count]
        return pencil.ranks.from_root(lambda: math.sqrt(2 * squares))

    def factor(self) -> Floats:
        """Return the factor of the Galerkin solution, which takes the place of the basis."""
        weights = collective(solution_factor)(self._H, self._beta) if self._count else np.zeros((0, 0))
        factor = self._store[: weights.shape[1]]
        self._form.pencil.rotate(self._store[: self._count], weights, factor)
        mapped_arrays.release(self._store[len(factor) :])
        return factor

    def _columns(self, places: list[int]) -> Floats:
        return self._store[places]  # This is a copy, since the store may move.

    def _stiffness(self, count: int) -> Floats:
        self._systems.spend(count)
        return self._form.pencil.A.apply(self._x, self._load)

    def _add(self, count: int) -> list[int]:
        """Add to the basis what is new in the first columns of the block x, by Gram–Schmidt twice."""
        pencil, x, image, first = self._form.pencil, self._x, self._load, self._count
        if first + count > len(self._store):
            self._store = mapped_arrays.move(
                self._store[:first], pencil.vectors(first + max(first // 2, count))
            )
        for repeat in range(2):
            lengths = np.sqrt(np.abs(pencil.dots(x, pencil.E.apply(x, image))[:count]))
            if first:
                pencil.combine(self._store[:first], -pencil.inner(self._store[:first], [image])[0], x, True)
            new = self._store[first : first + count]
            pencil.unpack(x, new)
            gram = pencil.inner(new, [pencil.E.apply(x, image)])[0, :, :count]
            # What loses half its length a second time was rounding.
            weights = collective(_orthonormaliser)(gram, lengths * (0.5 if repeat else _DEPENDENT))
            count = min(weights.shape[1], self._form.equation.size - first)
            if not count:
                return []
            pencil.combine(new, weights[:, :count], x)
        pencil.unpack(x, self._store[first : first + count])
        couplings = pencil.inner(self._store[: first + count], [self._stiffness(count)])[0, :, :count]
        self._count, self._H = first + count, np.pad(self._H, (0, count))
        self._H[:, first:], self._H[first:, :first] = couplings, couplings[:first].T
        self._beta = np.vstack([self._beta, pencil.inner(self._form.loads, [x])[0, :, :count].T])
        return list(range(first, self._count))


def _orthonormaliser(gram: Floats, least: Floats) -> Floats:
    """Weights for orthonormal columns, without the directions that are shorter than `least`."""
    lengths = np.sqrt(np.abs(np.diag(gram)))
    scale = np.divide(1, lengths, out=np.zeros(len(gram)), where=lengths > least)
    sizes, directions = np.linalg.eigh(gram * scale * scale[:, None])
    # A direction that the Gram matrix cannot resolve is only scaled up; the next pass decides on it.
    weights = scale[:, None] * directions / np.sqrt(np.maximum(sizes, _UNRESOLVED))
    kept = (np.linalg.norm(weights * least[:, None], axis=0) < 1) & weights.any(axis=0)
    return weights[:, kept][:, ::-1]


def solution_factor(H: Floats, beta: Floats) -> Floats:
    """Return F with FFᵀ = Y, and orthogonal columns of falling size."""
    values, vectors = np.linalg.eigh((H + H.T) / 2)
    require_definite(values[0], values[-1], "A")
    factor = diagonal_solution(values, vectors.T @ beta, EPSILON / 4 * np.sum(beta**2))
    return vectors @ factor @ svd(factor, full_matrices=False)[2].T if factor.size else factor


def project(request: Request, rounds: Rounds, poles: int) -> Answer:
    """Solve by Galerkin projection on the basis that `rounds` grows, with `poles` recurring shifts."""
    form = PencilForm(request.equation)
    systems = ShiftedSystems(form, request.inner, request.preconditioner, request.last_matvec, poles)

    def attempt(target: float) -> Answer:
        basis, estimates, capped = GalerkinBasis(form, systems), [math.inf] * _STALL, True
        with suppress(MatvecsSpent):
            for _ in rounds(form, systems, basis, max(_SOLVE_ACCURACY * min(target, 1), _TIGHTEST_SOLVE)):
                estimates.append(basis.estimate())
                request.report(estimates[-1])
                if estimates[-1] <= max(_TARGET_SHARE * target, EPSILON) or min(estimates[-_STALL:]) >= min(
                    estimates[:-_STALL]
                ):
                    break
            capped = False
        systems.release()
        factor = basis.factor()
        del basis
        return checked_answer(request, PencilFactor(form, factor, unweighted=request.unweighted), capped)

    return replace(repaired_with(request, systems, attempt), k=poles)
