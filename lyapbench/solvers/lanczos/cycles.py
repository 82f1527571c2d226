"""The paper's protocol: the first cycle, the poles, and the steps at which the residual is checked."""

from dataclasses import dataclass, field

from lyapbench.arrays import Floats
from lyapbench.grading.rank import least_useful_estimate, rounding_noise
from lyapbench.machine.ranks import collective
from lyapbench.operators.workspaces.plain import Slots
from lyapbench.solvers.lanczos.process.basis import Basis
from lyapbench.solvers.lanczos.process.galerkin import rational_estimate, rational_solution
from lyapbench.solvers.lanczos.process.projection import WORST_CONDITION, Projection
from lyapbench.solvers.lanczos.process.recurrence import Lanczos
from lyapbench.solvers.notes import EarlyStopNote, spectrum_notes
from lyapbench.solvers.request import Answer, BudgetError, Request
from lyapbench.solvers.zolotarev import Interval, shifts_needed, zolotarev_shifts

# The paper estimates the spectrum as the first cycle's Ritz interval, widened by these factors. The lower end
# is widened more, since the smallest Ritz value is the slowest to converge.
_WIDEN_LOW, _WIDEN_HIGH = 0.1, 1.1
_BESIDE_STEPS = 3  # A run that max_matvecs keeps short needs only one vector per step, and this many more.
_LEAST_ACCURACY = 1e-300  # This keeps k finite where tol/κ underflows.


def pole_count(spectrum: Interval, tol: float) -> int:
    """Return the number of poles, k = ⌈log(8κ/tol)·log(4κ)/π²⌉, for the condition number κ."""
    condition = spectrum[1] / spectrum[0]
    return shifts_needed(condition, max(tol / (2 * condition), _LEAST_ACCURACY))


def require_maxmem(solver: str, per_pole: int, maxmem: int, k: int, worst_k: int | None = None) -> None:
    """Raise BudgetError, with a maxmem that will do, unless `maxmem` is enough for `solver` with k poles.

    The solver needs `per_pole` vectors for each pole, and two more. `worst_k` is the most that k can be if
    the spectrum is estimated, and None if it was given.
    """
    needed, enough = (per_pole * poles + 2 for poles in (k, worst_k or k))
    if maxmem >= needed:
        return
    # A larger maxmem makes the first cycle longer, which widens an estimated spectrum.
    need = (
        f"{needed} vectors, and k can grow with maxmem. Often a little more will do, and any "
        f"spectrum fits maxmem ≥ {enough}"
        if worst_k
        else f"maxmem ≥ {enough}"
    )
    raise BudgetError(
        f"maxmem = {maxmem} is too small for {solver}: this spectrum and tol take k = {k} poles, which need "
        f"{need}. Raise it, or use the solver adaptive.",
        enough,
    )


@dataclass
class Cycles:
    """A Lanczos process that runs in the paper's cycles. Every method is collective.

    `projection` is the matrix S of the current, compressed basis. The poles are the negatives of `shifts`.
    `capped` says that max_matvecs, which allows `most_steps` steps, has ended the run. `noise` is the
    residual that rounding the factor's entries can cause.
    """

    request: Request
    process: Lanczos
    basis: Basis
    projection: Projection
    shifts: Floats
    most_steps: int
    largest: float  # This is the first cycle's largest Ritz value.
    capped: bool = False
    noise: float = 0.0
    notes: list[str] = field(default_factory=list)

    @property
    def k(self) -> int:
        return len(self.shifts)

    @property
    def worst_k(self) -> int | None:
        """The k of the widest spectrum that any first cycle can estimate, or None if one was given."""
        return (
            None
            if self.request.spectrum
            else pole_count((_WIDEN_LOW, _WIDEN_HIGH * WORST_CONDITION), self.request.tol)
        )

    @property
    def next_steps(self) -> int:
        """The length of the next cycle: m = maxmem − 2k − 1, as far as max_matvecs allows.

        Where m < 1, a solver that needs no room for compression goes on in cycles of maxmem − 1 steps.
        """
        m = self.request.maxmem - 2 * self.k - 1
        return min(m if m > 0 else self.request.maxmem - 1, self.most_steps - self.process.steps)

    def finished(self) -> bool:
        """Solve the projected equation, and return whether the run ends here."""
        S = self.projection
        return self.stops_at(*collective(lambda: rational_estimate(S, self._rational_basis(S, S.start)))())

    def solution(self, projection: Projection) -> Floats:
        """Return ‖c‖·U·Y^½, the coefficients of Z in the basis that `projection` belongs to."""
        S = projection
        return (
            self.process.norm * collective(lambda: rational_solution(S, self._rational_basis(S, S.start)))()
        )

    def stops_at(self, estimate: float, solution_norm: float) -> bool:
        """Report the residual `estimate`, and return whether the run ends with it.

        It ends at tol/2, at max_matvecs, or at the level of rounding, which grows with ‖Y‖ = `solution_norm`.
        """
        self.request.report(estimate)
        self.noise = rounding_noise(2 * self.largest, solution_norm)
        met = estimate <= self.request.tol / 2 or self.process.exhausted
        if not met and (met := estimate <= least_useful_estimate(self.noise)):
            self.notes.append(
                EarlyStopNote(f"stopped at the level of rounding: that is about {self.noise:.0e}, above tol")
            )
        self.capped = not met and self.process.steps >= self.most_steps
        return met or self.capped

    def answer(self, slots: Slots, k: int | None) -> Answer:
        """Give up the workspace, and return the factor in `slots` as an answer that used k poles."""
        return Answer(
            self.process.workspace.extract(slots), capped=self.capped, k=k, notes=self.notes, noise=self.noise
        )

    def compress_projection(self) -> Floats:
        """Project S onto Q(S, [start, e_last], poles), and return that space's basis W."""
        S = self.projection
        self.projection, kept = collective(lambda: S.compressed(self._rational_basis(S, S.last, S.start)))()
        return kept

    def advance(self, basis: Basis | None) -> None:
        """Take the next cycle's steps and extend S. Their vectors join `basis`, unless that is None."""
        self.projection = self.projection.extended(self.process.advance(self.next_steps, basis))

    def _rational_basis(self, S: Projection, *starts: Floats) -> Floats:
        """Return an orthonormal basis of the rational Krylov space Q(S, starts, poles)."""
        return self.process.workspace.rational_basis(S.diagonal, S.couplings, list(starts), self.shifts)


def first_cycle(request: Request, passes: int = 1) -> Cycles:
    """Take maxmem − 1 steps, reorthogonalised unless a spectrum is given, and choose the poles.

    `passes` is how often the solver will take each step, and so divides max_matvecs. Collective.
    """
    operator, most_steps = request.operator, request.matvecs_left // passes
    steps = min(request.maxmem - 1, most_steps, operator.size)
    orthogonal = request.spectrum is None or operator.size < request.maxmem
    workspace = operator.workspace(min(request.maxmem, operator.size + 1, most_steps + _BESIDE_STEPS) + 1)
    process, basis = (
        Lanczos(operator, workspace, request.c, request.tol, steps * orthogonal),
        Basis(workspace),
    )
    process.advance(steps, basis if passes == 1 or orthogonal else None)
    projection = process.projection
    low, high = projection.checked_interval()
    spectrum = request.spectrum or (_WIDEN_LOW * low, _WIDEN_HIGH * high)
    shifts = collective(zolotarev_shifts)(*spectrum, pole_count(spectrum, request.tol))
    notes = spectrum_notes(request.spectrum, (low, high))
    return Cycles(request, process, basis, projection, shifts, most_steps, high, notes=notes)
