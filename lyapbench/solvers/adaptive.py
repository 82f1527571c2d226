"""Lanczos with compression, freed from the paper's protocol, for Lyapunov and Sylvester equations."""

import math

import numpy as np

from lyapbench.krylov.draft import Draft, draft_solution
from lyapbench.krylov.track import Track
from lyapbench.solvers.finish import floor_note, verified_outcome
from lyapbench.solvers.task import Outcome, Task

_AIM = 0.9  # of tol; the rest is left for truncation
_BLIND_AIM = 0.5  # without a basis, lost orthogonality cannot be measured ahead
_FIRST_STEPS = 8
_MOST_REPAIRS = 3


def adaptive(task: Task) -> Outcome:
    """Iterate to the estimate, form the factor, and recompute its residual. A second pass repairs a miss."""
    sides = (
        [(task.operator, task.c, "A1"), (*task.partner, "A2")]
        if task.partner
        else [(task.operator, task.c, "A")]
    )
    tracks = [Track(operator, c, task.tol, task.maxmem, name) for operator, c, name in sides]
    for track in tracks:
        track.advance(int(min(_FIRST_STEPS, track.room, task.max_matvecs // len(tracks))))
    draft, capped = _iterate(task, tracks, task.tol)
    notes = _spectrum_notes(task, tracks[0])
    if any(track.owed for track in tracks):
        notes.append(f"took two passes: maxmem = {task.maxmem} is too small for compression")
    outcome = verified_outcome(task, tracks, draft, capped, task.maxmem)
    # With an orthonormal basis the estimate is exact, so only rounding can be to blame.
    hopeless = task.tol < draft.noise or all(track.process.orthogonal_steps for track in tracks)
    for attempt in range(1, _MOST_REPAIRS + 2):
        if (missed := outcome.residual) is None or missed <= task.tol:
            break
        if hopeless or attempt > _MOST_REPAIRS:
            notes.append(floor_note(missed))
            break
        if task.matvecs_left < 1.25 * sum(track.process.steps for track in tracks):
            outcome.capped = True
            break
        notes.append(f"took another pass: the residual was {missed:.1e}")
        outcome = _repaired(task, tracks, outcome, task.tol / 2**attempt)
        hopeless = (outcome.residual or 0) > missed / 1.5
    outcome.notes = notes
    return outcome


def _repaired(task: Task, tracks: list[Track], earlier: Outcome, goal: float) -> Outcome:
    """Go on to a tighter goal and rebuild the factor. The earlier one competes if there is room for it."""
    held = len(earlier.factor)
    if 3 * held + 16 > task.maxmem or any(track.process.orthogonal_steps for track in tracks):
        earlier.factor, earlier.partner_factor, held = np.zeros(0), None, 0
    for track in tracks:
        track.drop_basis(held)
    later = verified_outcome(task, tracks, *_iterate(task, tracks, goal), task.maxmem - held)
    return earlier if held and (later.residual or 0) > (earlier.residual or 0) else later


def _iterate(task: Task, tracks: list[Track], goal: float) -> tuple[Draft, bool]:
    """The first draft whose estimate meets the goal, or else the last that the cap allows, marked True."""
    first, second = tracks[0], tracks[-1]
    checks: list[tuple[int, float]] = []
    stretch, capped = 1.0, False
    while True:
        draft = draft_solution(first.projection, second.projection, goal)
        task.report(draft.estimate)
        aim = max(goal * (_BLIND_AIM if first.owed or second.owed else _AIM), draft.noise / 10)
        if aim / 1000 < draft.estimate <= aim / stretch:
            left = first.stretch(draft.edges[0])
            right = left if second is first else second.stretch(draft.edges[1])
            stretch = max(math.hypot(draft.parts[0] * right, draft.parts[1] * left) / draft.estimate, 1.0)
        aim /= stretch
        lagging = [
            track
            for track, part in zip(tracks, draft.parts, strict=False)
            if part > 0.6 * aim and not track.process.exhausted
        ]
        if draft.estimate <= aim or not lagging:
            return draft, False
        if capped:
            return draft, True
        checks.append((max(track.process.steps for track in lagging), draft.estimate))
        steps = _steps_to_next_check(checks, aim)
        capped = not all([_advance(task, tracks, track, steps) for track in lagging])  # noqa: C419


def _steps_to_next_check(checks: list[tuple[int, float]], aim: float) -> int:
    """Half of the steps that the recent rate predicts, since convergence speeds up."""
    steps, estimate = checks[-1]
    longest = max(min(steps // 2, 64), min(steps // 8, 256), steps // 20, _FIRST_STEPS)
    earlier = [check for check in checks if check[0] <= 0.9 * steps]
    if not earlier or earlier[-1][1] <= estimate:
        return longest if estimate > 10 * aim else max(longest // 4, 1)
    rate = math.log(earlier[-1][1] / estimate) / (steps - earlier[-1][0])
    return min(max(math.ceil(math.log(estimate / aim) / rate / 2), steps // 100, 2), longest)


def _advance(task: Task, tracks: list[Track], track: Track, steps: int) -> bool:
    """Take the steps, compressing on the way. False if the cap, less any second pass, comes first."""
    end = track.process.steps + steps
    while track.process.steps < end and not track.process.exhausted:
        spare = task.matvecs_left - sum(other.owed for other in tracks)
        if spare < (2 if track.owed else 1):
            return False
        if track.room == 0 and not track.compress():
            if spare < track.process.steps + 2:
                return False
            track.drop_basis()
            continue
        track.advance(int(min(end - track.process.steps, track.room, spare // (2 if track.owed else 1))))
    return True


def _spectrum_notes(task: Task, track: Track) -> list[str]:
    low, high = track.projection.checked_interval()
    if task.spectrum is None or (low > 0.99 * task.spectrum[0] and high < 1.01 * task.spectrum[1]):
        return []
    return [f"the given spectrum is wrong: A has eigenvalues from {low:.3g} to {high:.3g}"]
