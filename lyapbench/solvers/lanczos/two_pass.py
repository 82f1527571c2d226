"""Two-pass Lanczos: the first pass finds T_M, and the second builds the factor from the same vectors."""

from lyapbench.solvers.lanczos.cycles import first_cycle, require_maxmem
from lyapbench.solvers.lanczos.process.recurrence import replay
from lyapbench.solvers.request import Answer, Request

VECTORS_PER_POLE = 1


def two_pass(request: Request) -> Answer:
    """Solve with two runs of the same Lanczos process, neither of which keeps a basis. Collective."""
    if request.matvecs_left < 2:
        return Answer(request.operator.workspace(0).extract([]), capped=True)
    cycles = first_cycle(request, passes=2)
    cycles.basis.clear()
    while not cycles.finished():
        require_maxmem("two-pass", VECTORS_PER_POLE, request.maxmem, cycles.k, cycles.worst_k)
        # This gives the same estimate as T_M would, at a cost that does not grow.
        cycles.compress_projection()
        cycles.advance(None)
    process = cycles.process
    slots, notes = replay(process, cycles.solution(process.projection))
    cycles.notes += notes
    return cycles.answer(slots, cycles.k)
