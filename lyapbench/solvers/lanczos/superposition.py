"""AX + XA = CCᵀ for several columns: one solve a direction of C, and one merged, truncated factor."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import svd

from lyapbench.arrays import EPSILON, Floats
from lyapbench.grading.residual_by_qr import Side, residuals_by_rank, uncounted
from lyapbench.machine.ranks import collective, collective_over
from lyapbench.machine.threads import blas_threads
from lyapbench.operators.plain.workspace import Slots, Workspace
from lyapbench.solvers.lanczos.truncation import (
    FLOOR,
    STALL,
    miss_note,
    smallest_rank,
    truncated,
    truncation_target,
    with_margin,
)
from lyapbench.solvers.task import BudgetError, Outcome, Task

_SHARE = 0.8  # of tol goes to the solves, and the rest to truncation
_LEFT_OUT = 0.01  # of tol, for the directions that are not solved for at all
_LOOSEST = 0.5  # a direction's own tol; at 1, the empty factor would meet it


def superpose(solve: Callable[[Task], Outcome], task: Task) -> Outcome:
    """The rows of task.c are C's columns. Residuals add up, so each direction gets an equal share.

    Collective.
    """
    operator = task.operator
    with blas_threads(1), collective_over(operator.ranks):
        sizes, mixing = collective(_singular)(operator.workspace(0).triangular_factor(list(task.c)))
        weights = (sizes / sizes[0]) ** 2 / math.hypot(*(sizes / sizes[0]) ** 2)
        # The least directions are left out while their sum costs a small part of tol.
        kept = max(int(np.sum(np.cumsum(weights[::-1]) > max(_LEFT_OUT * task.tol, EPSILON))), 1)
        merged, notes = Outcome(np.zeros(0)), dict[str, str]()
        workspace, slots = operator.workspace(0), []
        refusals: list[BudgetError] = []
        for index in range(kept):
            if task.matvecs_left < 1:
                merged.capped = True
                break
            part = dataclasses.replace(
                task,
                c=mixing[:, index] @ task.c,
                tol=min(_SHARE * task.tol / kept / weights[index], _LOOSEST),
                max_matvecs=max(task.matvecs_left // (kept - index), 1),
                callback=lambda check, weight=weights[index]: task.report(weight * check.estimate),  # type: ignore[misc]
                history=[],
            )
            try:
                outcome = solve(part)
            except BudgetError as refusal:
                refusals.append(refusal.with_traceback(None))  # a later direction may need still more
                continue
            slots += _stored(workspace, outcome.factor)
            merged.noise += weights[index] * outcome.noise
            merged.capped |= outcome.capped
            merged.k = max(merged.k or 0, outcome.k or 0) or None
            for note in outcome.notes:
                notes.setdefault(note.partition(":")[0], note)  # one note of each kind
            del outcome
        if refusals:
            raise max(refusals, key=lambda refusal: refusal.enough)
        if slots:
            _, rotation = collective(_singular)(
                workspace.triangular_factor([workspace[slot] for slot in slots])
            )
            workspace.combine(slots, rotation, slots)
        side = Side(operator, workspace.extract(slots[: operator.size]), task.c)
        with uncounted(operator):  # this is the grading too
            residuals = with_margin(residuals_by_rank(side, side), merged.noise)
    rank = smallest_rank(residuals, truncation_target(task.tol, merged.noise))
    merged.factor, residual = truncated(side.factor, rank), float(residuals[rank])
    merged.residual = residual if merged.noise else None  # it is no verdict unless its rounding is known
    merged.notes = [note for kind, note in notes.items() if kind not in (FLOOR, STALL)]
    if len(merged.notes) < len(notes) and residual > task.tol:
        merged.notes.append(miss_note(residual, merged.noise))
    return merged


def _stored(workspace: Workspace, factor: Floats) -> Slots:
    workspace.reserve(len(factor))
    slots = workspace.take(len(factor))
    for slot, column in zip(slots, factor, strict=True):
        workspace[slot][:] = column
    return slots


def _singular(triangle: Floats) -> tuple[Floats, Floats]:
    """Singular values and right singular vectors."""
    _, values, vt = svd(triangle, lapack_driver="gesvd")
    return values, vt.T
