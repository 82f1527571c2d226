"""ADI on MKL's threaded Cholesky factorisation, PARDISO."""

from lyapbench.operators.factorisation.fill import least_fill
from lyapbench.operators.factorisation.pardiso import Pardiso
from lyapbench.solvers.peers.direct_adi import direct_adi
from lyapbench.solvers.request import Answer, Request

# So many steps take as long as a factorisation: 12 on plane meshes, and 40 in 3D.
_STEPS_PER_FACTORISATION = 18


def solve(request: Request) -> Answer:
    """Solve by low-rank ADI, with PARDISO's factors of A + pE."""
    return direct_adi(request, Pardiso, least_fill, _STEPS_PER_FACTORISATION)
