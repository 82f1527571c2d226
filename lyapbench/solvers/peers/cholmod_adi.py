"""ADI on CHOLMOD's Cholesky factorisation, as cvxopt ships it."""

from lyapbench.operators.factorisation.cholmod import Cholmod
from lyapbench.operators.factorisation.fill import estimated_fill
from lyapbench.solvers.peers.direct_adi import direct_adi
from lyapbench.solvers.request import Answer, Request

# So many steps take as long as a factorisation: 6 on plane meshes, and 25 in 3D.
_STEPS_PER_FACTORISATION = 8


def solve(request: Request) -> Answer:
    """Solve by low-rank ADI, with CHOLMOD's factors of A + pE."""
    return direct_adi(request, Cholmod, estimated_fill, _STEPS_PER_FACTORISATION)
