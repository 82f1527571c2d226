"""AX + XA = CCᵀ for several columns: one solve a direction of C, and one merged, truncated factor."""

import dataclasses
import math

import numpy as np
from scipy.linalg import svd

from lyapbench.arrays import EPSILON, Floats
from lyapbench.grading.grader import StandardFactor, grade
from lyapbench.grading.noise import FLOOR, STALL, miss_note
from lyapbench.grading.rank import truncated
from lyapbench.grading.residual_by_qr import Side
from lyapbench.machine.ranks import collective
from lyapbench.operators.plain.workspace import Slots, Workspace
from lyapbench.solvers.request import Answer, BudgetError, Method, Request

_SHARE = 0.8  # of tol goes to the solves, and the rest to truncation
_LEFT_OUT = 0.01  # of tol, for the directions that are not solved for at all
_LOOSEST = 0.5  # a direction's own tol; at 1, the empty factor would meet it


def superpose(solve: Method, request: Request) -> Answer:
    """Residuals add up, so each direction gets an equal share. Collective."""
    operator, loads = request.equation.standard_form()
    sizes, mixing = collective(_singular)(operator.workspace(0).triangular_factor(list(loads)))
    weights = (sizes / sizes[0]) ** 2 / math.hypot(*(sizes / sizes[0]) ** 2)
    # The least directions are left out while their sum costs a small part of tol.
    kept = max(int(np.sum(np.cumsum(weights[::-1]) > max(_LEFT_OUT * request.tol, EPSILON))), 1)
    merged, notes = Answer(np.zeros(0)), dict[str, str]()
    workspace, slots = operator.workspace(0), []
    refusals: list[BudgetError] = []
    for index in range(kept):
        if request.matvecs_left < 1:
            merged.capped = True
            break
        part = dataclasses.replace(
            request,
            load=mixing[:, index] @ loads,
            tol=min(_SHARE * request.tol / kept / weights[index], _LOOSEST),
            max_matvecs=max(request.matvecs_left // (kept - index), 1),
            callback=lambda check, weight=weights[index]: request.record(weight * check.estimate),  # type: ignore[misc]
            history=[],
        )
        try:
            answer = solve(part)
        except BudgetError as refusal:
            refusals.append(refusal.with_traceback(None))  # a later direction may need still more
            continue
        slots += _stored(workspace, answer.factor)
        merged.noise += weights[index] * answer.noise
        merged.capped |= answer.capped
        merged.k = max(merged.k or 0, answer.k or 0) or None
        for note in answer.notes:
            notes.setdefault(note.partition(":")[0], note)  # one note of each kind
        del answer
    if refusals:
        raise max(refusals, key=lambda refusal: refusal.enough)
    if slots:
        _, rotation = collective(_singular)(workspace.triangular_factor([workspace[slot] for slot in slots]))
        workspace.combine(slots, rotation, slots)
    side = Side(operator, workspace.extract(slots[: operator.size]), loads)
    rank, residual, _ = grade(StandardFactor(side, side, noise=merged.noise), request.tol)
    assert residual is not None
    merged.factor = truncated(side.factor, rank)
    merged.residual = residual if merged.noise else None  # it is no verdict unless its rounding is known
    merged.notes = [note for kind, note in notes.items() if kind not in (FLOOR, STALL)]
    if len(merged.notes) < len(notes) and residual.weighted > request.tol:
        merged.notes.append(miss_note(residual.weighted, merged.noise))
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
