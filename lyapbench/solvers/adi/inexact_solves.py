"""ADI's solves, each as loose as the residual and the error of X allow.

A solve that leaves s = W − (A + pE)V adds 2s·(AV)ᵀ and its transpose to the residual. Whatever λmin is, that
changes X by at most 4‖s‖‖V‖, with ‖V‖ in the energy norm of A + pE and ‖s‖ in that of its inverse. The
bound needs s to lie on slower modes than V, and the truth is below a quarter of it.

The newest columns of Z give each solve its start, and their Ritz values show where the shifts have to go.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from lyapbench.arrays import EPSILON, SINGULAR_TO_ROUNDING, Floats, frobenius_norm
from lyapbench.equation.pencil_form import PencilForm
from lyapbench.grading.error import RitzPairs, ritz_pairs
from lyapbench.machine.ranks import collective
from lyapbench.shifted.systems import NotDefinite, ShiftedSystems
from lyapbench.solvers.adi.growing_factor import GrowingFactor
from lyapbench.solvers.adi.residual_factor import ResidualFactor, solution_norm
from lyapbench.solvers.adi.shifts import spacing

# The ring holds the columns of so many ADI steps, but at most so many columns. More of either cost more in
# dense work than they save in iterations.
_STEPS, _MOST_COLUMNS = 6, 24
_UNRESOLVED = 1e-13, 1e-3  # The share of the Gram matrix that counts as rounding stays within these.

# All solves together may use these fractions of the target. Their errors are almost orthogonal to each other,
# so the squares add up.
_IN_RESIDUAL = 0.7  # This fraction is for what the solves add to the residual.
_IN_ERROR = 0.4  # This one is for what they add to the error of X.
_IN_INVERSE = 0.01  # This one is for the error of WᵀA⁻¹W, from which the error of X is estimated.
_SMOOTHNESS = 10  # AV is smooth, so E weighs up to this many times more on it than on the roughest vectors.
_TYPICAL_CONDITION = 1e7  # The number of solves that share the target is guessed for this κ.
# The remainder s also stays in W. So ‖AV‖² counts as at least this many times the target, even where AV = 0.
_LEAST_IMAGE = 2
# ADI can overlook an eigenvalue that B barely excites, if it is over this many times smaller than those it
# found. The solve for A⁻¹W goes on until no larger one can hide in its residual. Multigrid needs less of a
# margin, since its coarse grids hold the slow modes.
_HIDDEN_RATIO, _HIDDEN_RATIO_WITH_MULTIGRID = 1e10, 1e6
_HIDDEN_RATIO_WHEN_CAPPED = 1e4  # The reported error allows for this ratio, if max_matvecs ends that solve.


class RecentColumns:
    """A ring of Z's newest columns, for a batch that adds up to `columns` of them in each step.

    A new column replaces the oldest. Every method is collective.
    """

    def __init__(self, form: PencilForm, columns: int) -> None:
        self._form, self._count, self._next = form, 0, 0
        self._ring = form.pencil.vectors(columns * min(_STEPS, _MOST_COLUMNS // columns))
        self._projected = np.zeros((2, len(self._ring), len(self._ring)))  # These are VᵀAV and VᵀEV.
        self._unresolved = 0.0

    @cached_property
    def ritz(self) -> RitzPairs:
        """The Ritz pairs of the columns, as far as their values are positive."""
        if not self._count:
            return RitzPairs(np.zeros(0), np.zeros((0, 0)))
        stiffness, mass = self._projected[:, : self._count, : self._count]
        values, vectors = collective(ritz_pairs)(stiffness, mass, self._unresolved)
        return RitzPairs(values[values > 0], vectors[:, values > 0])

    def add(self, weight: float, V: Floats, images: list[Floats], count: int) -> tuple[float, float]:
        """Take in `weight` times the first `count` columns of the block V, whose `images` are AV and EV.

        Return two norms. The first is a figure g for which ‖ZZᵀ‖² grows by at least g². The second is what
        the rounding of products with A can have changed in ZZᵀ through these columns. Raise NotDefinite if a
        column's energy vᵀAv is lost in rounding.
        """
        pencil, start = self._form.pencil, self._next if self._next + count <= len(self._ring) else 0
        new = slice(start, start + count)
        self._next, self._count = new.stop, max(self._count, new.stop)
        pencil.unpack(V, self._ring[new], weight)
        products = weight * pencil.inner(self._ring[: self._count], images)[:, :, :count]
        self._projected[:, new, : self._count] = products.transpose(0, 2, 1)
        self._projected[:, : self._count, new] = products
        vars(self).pop("ritz", None)

        energies, squares = np.diag(products[0, new]), np.diag(products[1, new])
        uncancelled = weight**2 * pencil.dots(V, V, self._form.stiffness_diagonal)[:count]
        if np.any(energies < SINGULAR_TO_ROUNDING * uncancelled):
            raise NotDefinite
        self._unresolved = float(np.clip(EPSILON * uncancelled.sum() / (energies.sum() or 1), *_UNRESOLVED))
        cancellation = np.divide(uncancelled, energies, out=np.zeros(count), where=energies > 0)
        # A product with an older column stands twice in the Gram matrix.
        added = frobenius_norm(np.vstack([products[1], np.delete(products[1], new, axis=0)]))
        return added, EPSILON * float(cancellation @ squares)

    def along_ritz_vectors(self, load: Floats) -> Floats:
        """Return Yᵀ·load for the Ritz vectors Y and the block `load`, with a row for each Ritz vector."""
        if not self._count:
            return np.zeros((0, load.shape[1]))
        products = self._form.pencil.inner(self._ring[: self._count], [load])[0]
        return collective(np.matmul)(self.ritz.vectors.T, products)

    def galerkin_start(self, shift: float, load: Floats, x: Floats) -> bool:
        """Set x to the Galerkin solution of (A + shift·E)x = load on the span of the ring.

        Return False, and leave x alone, if there are no Ritz vectors yet.
        """
        if len(along := self.along_ritz_vectors(load)):
            weights = self.ritz.vectors @ (along / (self.ritz.values[:, None] + shift))
            self._form.pencil.combine(self._ring[: self._count], weights, x)
        return len(along) > 0


class InexactSolves:
    """Solves (A + pE)V = W just well enough for ADI to reach `target`. Every method is collective.

    `error` estimates what all solves so far have changed in X. `uncertainty` is how much ½‖WᵀA⁻¹W‖ may be
    underestimated, because the solve for A⁻¹W has not finished.

    `recent` holds the newest columns of Z for each batch of W.
    """

    def __init__(
        self, form: PencilForm, systems: ShiftedSystems, W: ResidualFactor, Z: GrowingFactor, target: float
    ) -> None:
        self._form, self._systems, self._W, self._Z, self._target = form, systems, W, Z, target
        self._expected_solves = math.log(_TYPICAL_CONDITION) / spacing(target) * len(W.batches)
        self._blocks = [np.zeros((0, 0))] * 3
        self.recent = [RecentColumns(form, batch.stop - batch.start) for batch in W.batches]
        # `_images` holds ‖AV‖² at the last shift for each batch, estimated in the norm of E⁻¹.
        self._last_shift, self._images = 0.0, np.full(len(W.batches), math.inf)
        self._changed, self.uncertainty = 0.0, math.inf

    @property
    def error(self) -> float:
        """The estimated norm of what all solves so far have changed in X.

        Conjugate gradients can misjudge their error, so if any ran, their whole allowance counts.
        """
        return max(self._changed, _IN_ERROR * self._target * self._Z.norm) if self._changed else 0.0

    @property
    def nearby(self) -> float:
        """‖AV‖² / ‖W‖² at the last shift, which is the fraction of W that lies near or above that shift."""
        return float(self._images[: len(self._W.batches)].sum() / self._W.squares.sum())

    def solved(self, shift: float) -> Iterator[tuple[slice, Floats, Floats, Floats]]:
        """Solve (A + shift·E)V = W, and yield each batch of columns with its blocks V, AV and EV."""
        pencil, mass, systems, W = self._form.pencil, self._form.mass, self._systems, self._W
        systems.columns = len(W.vectors)
        all_at_once = systems.solved_directly(shift, W.vectors)
        for index, batch in enumerate(W.batches):
            if all_at_once is None:
                spare, V, EV = self.loaded(batch)
                self._iterate(shift, batch, index)
            else:
                spare, V, EV = self._work_space(batch)
                pencil.pack(all_at_once[batch], V)
            systems.spend(batch.stop - batch.start)
            AV, heaviest = pencil.A.apply(V, spare), min(mass.high, _SMOOTHNESS * mass.low)
            self._images[index] = pencil.dots(AV, AV, mass.weights).sum() / heaviest
            yield batch, V, AV, pencil.E.apply(V, EV)
        self._last_shift = shift

    def invert(self, top: float) -> None:
        """Solve for A⁻¹W, or go on with that solve, so that every later step knows the error of X.

        The result goes to `W.inverse`. `top` is λmax(A, E), and the solve has the shift ε²·top, which is
        positive but far below the rounding of A.
        """
        W, goes_on, shift = self._W, self.uncertainty < math.inf, EPSILON**2 * top
        W.resume_all()
        self._systems.columns = len(W.vectors)
        outcomes = []
        try:
            for batch in W.batches:
                if (rest := self._systems.solved_directly(shift, W.vectors[batch.start :])) is not None:
                    W.inverse[batch.start :] = rest
                    break
                outcomes.append(self._invert(shift, batch, goes_on))
        except NotDefinite:  # A is singular. If W holds enough of its null space, the steps will say so.
            outcomes = [(math.inf, math.inf)]
        W.is_inverted = all(error <= 1 for error, _ in outcomes)
        self.uncertainty = sum(uncertainty for _, uncertainty in outcomes)
        W.refresh(self._Z.norm, 0.0)

    def loaded(self, batch: slice) -> list[Floats]:
        """Return three blocks of work space, of which the first holds the columns `batch` of W."""
        blocks = self._work_space(batch)
        self._form.pencil.pack(self._W.vectors[batch], blocks[0])
        return blocks

    def _work_space(self, batch: slice) -> list[Floats]:
        """Return three blocks that are wide enough for the columns `batch`."""
        pencil, columns = self._form.pencil, batch.stop - batch.start
        if self._blocks[0].shape[1] != pencil.width(columns):
            self._blocks.clear()
            self._blocks += (pencil.block(columns) for _ in range(3))
        return self._blocks

    def _iterate(self, shift: float, batch: slice, index: int) -> None:
        """Solve for batch number `index`, which is in the first block, and leave V in the second."""
        pencil, W, target, solves = self._form.pencil, self._W, self._target, self._expected_solves
        (load, V, _), count = self._blocks, batch.stop - batch.start
        # The residual grows by ‖s‖‖AV‖. AV is not known ahead, but changes little between near shifts.
        images = np.fmin(W.squares[batch], self._images[index] if shift > self._last_shift / 10 else math.inf)
        images = np.maximum(images, _LEAST_IMAGE * target * W.load_norm)
        importance = 8 * solves / self._form.mass.low * images / (_IN_RESIDUAL * target * W.load_norm) ** 2
        is_started = self.recent[index].galerkin_start(shift, load, V)
        allowed = 0.0

        def error_ratios(squares: Floats, errors: Floats) -> Floats:
            """Return (‖s‖‖V‖)² for each column, over the square of what one solve may change in X."""
            nonlocal allowed
            if self._systems.method != "multigrid":
                # Without coarse grids, the iteration can rest for long before it finds the next slow mode,
                # and its own estimate then sees no error. This bound holds since A + pE ≥ p·low·diag(E).
                errors = squares / (self._form.mass.low * shift)
            energies = np.abs(pencil.dots(V, load)[:count])
            norm = solution_norm(self._Z.norm, W.missing) or math.hypot(*energies) / 2 or math.hypot(*errors)
            allowed = _IN_ERROR * target * norm / math.sqrt(solves)
            return (errors / allowed) * ((energies + errors) / allowed)

        ratio = self._systems.solve(shift, load, V, importance, is_started, error_ratios)
        self._changed = math.hypot(self._changed, math.sqrt(ratio) * allowed)

    def _invert(self, shift: float, batch: slice, goes_on: bool) -> tuple[float, float]:
        """Solve AU = W. Return the error as a multiple of what is allowed, and the uncertainty of WᵀA⁻¹W.

        The solve is for the columns `batch`. With `goes_on`, it starts from the U of an earlier call.
        """
        pencil, mass, count = self._form.pencil, self._form.mass, batch.stop - batch.start
        (load, U, _), uncertainty = self.loaded(batch), self.uncertainty

        def error_ratios(squares: Floats, errors: Floats) -> Floats:
            """Return each column's error in WᵀA⁻¹W, hidden slow modes included, over what is allowed."""
            nonlocal uncertainty
            energy, size = abs(pencil.dots(U, load)).sum(), mass.high * pencil.dots(U, U, mass.diagonal).sum()
            if not energy:
                return np.where(squares > 0, math.inf, 0.0)
            # This is the error that the residual would stand for, if it lay on modes as slow as those of U.
            as_if_slow = squares / mass.low * (size / energy)
            uncertainty = min(uncertainty, np.sum(errors + _HIDDEN_RATIO_WHEN_CAPPED * as_if_slow))
            hidden = _HIDDEN_RATIO_WITH_MULTIGRID if self._systems.method == "multigrid" else _HIDDEN_RATIO
            allowed = self._target * math.hypot(self._Z.norm, energy / 2)
            return (errors / _IN_INVERSE + hidden * as_if_slow) / allowed

        pencil.pack(self._W.inverse[batch], U)
        ratio = self._systems.solve(shift, load, U, np.zeros(count), goes_on, error_ratios)
        pencil.unpack(U, self._W.inverse[batch])
        return ratio, uncertainty if ratio else 0.0
