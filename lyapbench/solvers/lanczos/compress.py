"""Lanczos with compression: Algorithm 3 of Casulli, Hrobat and Kressner."""

from lyapbench.solvers.lanczos.cycles import first_cycle, require_maxmem
from lyapbench.solvers.request import Answer, Request

VECTORS_PER_POLE = 2


def compress(request: Request) -> Answer:
    """Solve with a basis that never has more than m + 2k vectors, and spans all that Algorithm 2 needs.

    Here k is the number of poles, and m = maxmem − 2k − 1 the number of steps in a cycle. Collective.
    """
    cycles = first_cycle(request)  # This takes m + 2k Lanczos steps, and finds the poles.
    basis = cycles.basis
    while not cycles.finished():  # This solves for Y on Q(S, w, poles), and estimates the residual.
        require_maxmem("compress", VECTORS_PER_POLE, request.maxmem, cycles.k, cycles.worst_k)
        kept = cycles.compress_projection()  # W spans Q(S, [w, e_last], poles); S ← WᵀSW and w ← Wᵀw
        basis.compress(kept)  # Q ← QW
        cycles.advance(basis)  # Another m steps extend Q and S.
    slots = basis.collapse(cycles.solution(cycles.projection))  # Z = ‖c‖·Q·U·Y^½
    return cycles.answer(slots, cycles.k)
