"""Every solver by name: ours, the rivals and the peers. `lyapbench list` shows them in this order."""

from lyapbench.errors import InputError, unknown_name
from lyapbench.solvers.adi.adi import adi
from lyapbench.solvers.auto import auto
from lyapbench.solvers.lanczos import compress, two_pass
from lyapbench.solvers.lanczos.adaptive import adaptive
from lyapbench.solvers.lanczos.whole_basis import lanczos, reference
from lyapbench.solvers.rivals.extended_krylov import extended_krylov
from lyapbench.solvers.rivals.multishift_cg import multishift_cg
from lyapbench.solvers.rivals.rational_krylov import rational_krylov
from lyapbench.solvers.rivals.restart import restart
from lyapbench.solvers.solver import Look, Peer, PencilSolver, Solver, StandardFormSolver

# Okabe and Ito's colours and Tol's, which colour-blind readers can tell apart. The markers serve in print.
_ENTRIES = (
    PencilSolver(
        "auto",
        "adaptive or adi, whichever suits the equation",
        auto,
        look=Look(6, "#CC1122", "*"),
        estimates_error=True,
    ),
    PencilSolver(
        "adi",
        "low-rank ADI with iterative solves, for finite-element models",
        adi,
        look=Look(5, "#332288", "p"),
        estimates_error=True,
    ),
    StandardFormSolver(
        "adaptive",
        "Lanczos with compression that checks its own answer",
        adaptive,
        look=Look(4, "#CC79A7", "D"),
        estimates_error=True,
    ),
    StandardFormSolver(
        "compress",
        "Lanczos with compression, as published",
        compress.compress,
        compress.VECTORS_PER_POLE,
        # The line is wide because two-pass has the same estimates, and would cover it.
        look=Look(1, "#0072B2", "o", line_width=2.8),
    ),
    StandardFormSolver(
        "two-pass",
        "Lanczos twice, without a stored basis",
        two_pass.two_pass,
        two_pass.VECTORS_PER_POLE,
        look=Look(2, "#D55E00", "s"),
    ),
    StandardFormSolver(
        "restart", "compress-and-restart block Arnoldi", restart, look=Look(3, "#009E73", "^")
    ),
    StandardFormSolver(
        "lanczos",
        "Lanczos with the whole basis",
        lanczos,
        look=Look(10, "#56B4E9", "v"),
        keeps_budget=False,
    ),
    StandardFormSolver(
        "reference",
        "the paper's Algorithm 2",
        reference,
        look=Look(11, "#777777", "<"),
        keeps_budget=False,
    ),
    PencilSolver(
        "rational-krylov",
        "rational Krylov with four poles",
        rational_krylov,
        look=Look(7, "#44AA99", "h"),
        keeps_budget=False,
    ),
    PencilSolver(
        "extended-krylov",
        "Krylov space of A and its inverse",
        extended_krylov,
        look=Look(8, "#999933", "H"),
        keeps_budget=False,
    ),
    StandardFormSolver(
        "multishift-cg",
        "one conjugate-gradient recurrence for all poles",
        multishift_cg,
        look=Look(9, "#8C510A", "X"),
        keeps_budget=False,
    ),
    Peer(
        "pymor-adi",
        "pyMOR's low-rank ADI",
        "pymor",
        "lyapbench.solvers.peers.pymor_adi",
        look=Look(12, "#E69F00", "P"),
        extra="peers",
    ),
    Peer(
        "cholmod-adi",
        "low-rank ADI on CHOLMOD",
        "cvxopt",
        "lyapbench.solvers.peers.cholmod_adi",
        look=Look(13, "#000000", ">"),
        extra="peers",
    ),
    Peer(
        "pardiso-adi",
        "low-rank ADI on MKL's threaded PARDISO",
        "pypardiso",
        "lyapbench.solvers.peers.pardiso_adi",
        engines=("mkl",),
        look=Look(14, "#882255", "d"),
        extra="pardiso",
    ),
)
SOLVERS: dict[str, Solver] = {solver.name: solver for solver in _ENTRIES}


def library_solver(name: object, kind: str = "method") -> Solver:
    """Return the solver that the library and `solve` run under this name.

    `kind` is the option's, for messages.
    """
    ours = [known for known, solver in SOLVERS.items() if not solver.is_peer]
    if not isinstance(name, str) or name not in SOLVERS:
        raise unknown_name(kind, str(name), ours)
    if name not in ours:
        raise InputError(
            f"the {kind} {name!r} is a peer, for `run` and `suite` only. Choose from: {', '.join(ours)}."
        )
    return SOLVERS[name]
