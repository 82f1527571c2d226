"""Every solver by name: ours, the rivals and the peers."""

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
from lyapbench.solvers.solver import Peer, PencilSolver, Solver, StandardFormSolver

_ENTRIES = (
    PencilSolver("auto", "adaptive or adi, whichever suits the equation", auto),
    PencilSolver("adi", "low-rank ADI with iterative solves, for finite-element models", adi),
    StandardFormSolver("adaptive", "Lanczos with compression that checks its own answer", adaptive),
    StandardFormSolver(
        "compress", "Lanczos with compression, as published", compress.compress, compress.require_budget
    ),
    StandardFormSolver(
        "two-pass", "Lanczos twice, without a stored basis", two_pass.two_pass, two_pass.require_budget
    ),
    StandardFormSolver("restart", "compress-and-restart block Arnoldi", restart, options=("truncation",)),
    StandardFormSolver("lanczos", "Lanczos with the whole basis", lanczos, keeps_budget=False),
    StandardFormSolver("reference", "the paper's Algorithm 2", reference, keeps_budget=False),
    PencilSolver("rational-krylov", "rational Krylov with four poles", rational_krylov, keeps_budget=False),
    PencilSolver("extended-krylov", "Krylov space of A and its inverse", extended_krylov, keeps_budget=False),
    StandardFormSolver(
        "multishift-cg",
        "one conjugate-gradient recurrence for all poles",
        multishift_cg,
        keeps_budget=False,
    ),
    Peer(
        "pymor-adi", "pyMOR's low-rank ADI", "pymor", "lyapbench.solvers.peers.pymor_adi", keeps_budget=False
    ),
    Peer(
        "cholmod-adi",
        "low-rank ADI on CHOLMOD",
        "cvxopt",
        "lyapbench.solvers.peers.cholmod_adi",
        keeps_budget=False,
    ),
)
SOLVERS: dict[str, Solver] = {solver.name: solver for solver in _ENTRIES}


def library_solver(name: object, kind: str = "method") -> Solver:
    """The solver that the library and `solve` run under this name. `kind` is the option's, for messages."""
    ours = [known for known, solver in SOLVERS.items() if not solver.is_peer]
    if not isinstance(name, str) or name not in SOLVERS:
        raise unknown_name(kind, str(name), ours)
    if name not in ours:
        raise InputError(
            f"the {kind} {name!r} is a peer, for `run` and `suite` only. Choose from: {', '.join(ours)}."
        )
    return SOLVERS[name]


def standard_form_solver(name: str) -> StandardFormSolver:
    solver = SOLVERS[name]
    assert isinstance(solver, StandardFormSolver)
    return solver
