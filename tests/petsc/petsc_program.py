"""Run under mpiexec by test_petsc.py, with the names of checks."""

import itertools
import runpy
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from exact_error import exact_error
from hard_equations import hard_equation
from models.exact_models import Dense
from models.exact_models import rod as grounded_rod
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse
from spectra import laplacian, mass_matrix

from lyapbench import InputError, reduce_model, solve_lyapunov

comm, N = MPI.COMM_WORLD, 400
A, E = sparse.csr_array(laplacian(20)), sparse.csr_array(mass_matrix(20))
B, C = np.random.default_rng(0).random((N, 2)), np.eye(N)[[50, 210, 333]]
# Uneven blocks; of three ranks, the middle one has no rows.
ROWS = slice(*{1: [0, N], 2: [0, 102, N], 3: [0, 278, 278, N]}[comm.size][comm.rank : comm.rank + 2])
options = PETSc.Options("lyapbench_")


def whole(rows):
    return np.concatenate(comm.allgather(rows))


def even(length):
    return slice(length * comm.rank // comm.size, length * (comm.rank + 1) // comm.size)


def mat(matrix, kind="aij", rows=ROWS, block_size=1):
    block = sparse.csr_array(matrix)[rows]
    columns = block.shape if matrix.shape[0] == matrix.shape[1] else (None, block.shape[1])
    sizes = (block.shape[0], matrix.shape[0]), columns
    made = PETSc.Mat().createAIJ(sizes, block_size, csr=(block.indptr, block.indices, block.data))
    made.setOption(PETSc.Mat.Option.SYMMETRIC, kind == "sbaij")
    return made if kind == "aij" else made.convert(kind, PETSc.Mat())


def vec(values, rows=ROWS):
    return PETSc.Vec().createWithArray(values[rows].copy(), (len(values[rows]), len(values)))


def shell(matrix):
    class Product:
        def mult(self, _, x, y):
            y.setArray(matrix[ROWS] @ whole(x.array_r))

    made = PETSc.Mat().createPython([(len(B[ROWS]), N)] * 2, Product())
    return made.setUp()


def solved(given_A, given_B, given_E, exact=(A, B, E), tol=1e-5, **others):
    solution = solve_lyapunov(given_A, given_B, E=given_E, tol=tol, backend="plain", **others)
    error = exact_error(exact[0], whole(solution.Z), *exact[1:])
    assert solution.converged and error <= tol and error <= 2 * solution.relative_error
    return solution


def kinds_of_mats():
    for kind, block_size in ("aij", 1), ("baij", 2), ("sbaij", 1), ("dense", 1):
        given = [mat(matrix, kind, block_size=block_size) for matrix in (A, E)]
        before = [(matrix.getType(), matrix.stateGet()) for matrix in given]
        solved(given[0], mat(B, "dense"), given[1], inner="multigrid")
        assert before == [(matrix.getType(), matrix.stateGet()) for matrix in given]
    solved(shell(A), [vec(column) for column in B.T], shell(E))
    solved(mat(A), mat(B, rows=even(N)), mat(E, rows=even(N)))
    solved(mat(A), vec(B[:, 0], even(N)), vec(E.diagonal()), (A, B[:, 0], np.diag(E.diagonal())))
    solved(mat(A), B[ROWS], None, (A, B, None), comm=PETSc.COMM_WORLD)

    halves = slice(0, 200), slice(200, N)
    nest = PETSc.Mat().createNest([[mat(A[i, j], rows=even(200)) for j in halves] for i in halves])
    nest.assemble()
    order = whole(np.concatenate([np.arange(N)[half][even(200)] for half in halves]))
    load = PETSc.Vec().createNest([vec(B[half, 0], even(200)) for half in halves])
    solved(nest, load, None, (A[order][:, order], B[order, 0], None))

    alone = PETSc.Mat().createAIJ(A.shape, csr=(A.indptr, A.indices, A.data), comm=PETSc.COMM_SELF)
    assert exact_error(A, solve_lyapunov(alone, B).Z, B) <= 1e-6


def reduction():
    dense = Dense(A, B, C, E)
    for sign, outputs in (1, mat(C, rows=even(3))), (-1, mat(C.T, "dense")), (1, [vec(row) for row in C]):
        small = reduce_model(mat(sign * A), mat(B), outputs, E=mat(E), order=4, inner="multigrid", basis=True)
        assert small.converged and dense.error(small) <= small.error_bound
        assert small.hankel_singular_values[:4] == pytest.approx(dense.hankel_singular_values()[:4], rel=1e-3)
        assert C @ whole(small.basis) == pytest.approx(small.C)


def held():
    free = np.arange(N) >= 20
    inner = (M[free][:, free] for M in (1e-3 * A, E))
    exact = Dense(next(inner), B[free], C[:, free] + 1, next(inner))
    for mass, loads in itertools.product((1.0, 0.0), (B, B * free[:, None])):
        stiffness, masses = mat(1e-3 * A), mat(E)
        stiffness.zeroRowsColumns(np.arange(20 * (comm.rank == 0), dtype=PETSc.IntType))
        masses.zeroRowsColumns(np.arange(20 * (comm.rank == 0), dtype=PETSc.IntType), mass)
        solution = solve_lyapunov(stiffness, mat(loads), E=masses, inner="multigrid")
        Z = whole(solution.Z)
        assert not Z[~free].any()
        assert exact_error(1e-3 * A[free][:, free], Z[free], B[free], E[free][:, free]) <= 1e-6
        assert any("B is taken to be zero" in note for note in solution.notes) == (loads is B)
        stiffness.scale(-2 * mass + 1)
        small = reduce_model(stiffness, mat(loads), mat(C.T + 1), E=masses, order=3)
        assert small.converged and exact.error(small) <= small.error_bound


def fenicsx_example():
    cube = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "examples" / "fenicsx_heat.py"))
    small, sensor = cube["small"], cube["sensor"]
    free = whole(cube["V"].tabulate_dof_coordinates()[: sensor.local_size, 2] > 1e-9)
    shape = sensor.local_size, sensor.size
    stiffness, mass = (
        whole(sparse.csr_array(cube[name].getValuesCSR()[::-1], shape).toarray())[free][:, free]
        for name in "AE"
    )
    heaters = np.column_stack([whole(heater.array_r)[free] for heater in cube["heaters"]])
    exact = Dense(stiffness, heaters, whole(sensor.array_r)[None, free], mass)
    assert small.converged and exact.error(small) <= small.error_bound <= 1e-4 * exact.gain
    assert small.hankel_singular_values[:4] == pytest.approx(exact.hankel_singular_values()[:4], rel=1e-3)


def scipy_rows():
    """On a rod, the diagonal needs about as many steps as there are unknowns."""
    rod = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(N, N), format="csr")
    mass = abs(rod) + 2 * sparse.eye_array(N)
    steps = {
        inner: solved(rod[ROWS], B[ROWS], mass[ROWS], (rod, B, mass), inner=inner, comm=comm).matvecs
        for inner in ("cg", "multigrid", "auto")
    }
    assert max(steps["multigrid"], steps["auto"]) < steps["cg"] / 2
    for method in "rational-krylov", "extended-krylov":
        assert solve_lyapunov(
            A[ROWS], B[ROWS], E=E[ROWS], method=method, inner="multigrid", comm=comm
        ).converged


def hexahedra():
    """Each of a row's many couplings is small, and yet they must be coarsened."""
    matvecs = []
    for side in 10, 28:
        K = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
        M, rows = abs(K) + 2 * sparse.eye_array(side), even(side**3)
        plane = sparse.kron(K, M) + sparse.kron(M, K)
        cube = sparse.csr_array(sparse.kron(plane, M) + sparse.kron(sparse.kron(M, M), K))
        solution = solve_lyapunov(mat(cube, rows=rows), np.ones(side**3)[rows], inner="multigrid")
        assert solution.converged
        matvecs.append(solution.matvecs / solution.k)
    assert matvecs[1] < 1.7 * matvecs[0]


def without_a_mass():
    """Lanczos needs as many steps as the rod has unknowns, and few on the plate."""
    size = 3000
    rod, load = sparse.csr_array(grounded_rod(size)), np.ones(size)[even(size)]
    solution = solve_lyapunov(rod[even(size)], load, comm=comm)
    assert solution.converged and solution.method == "adi" and solution.matvecs < size
    assert solved(mat(A), mat(B), None, (A, B, None)).method == "adaptive"


def fails_on_one_rank():
    solve_lyapunov(A[ROWS], B[ROWS], E=E[ROWS], comm=comm)
    assert comm.rank, "after the solve"
    comm.Barrier()


def error_of_x(seeds=range(8)):
    for seed in seeds:
        hard, rows = (equation := hard_equation(seed)), even(len(equation.B))
        masses = None if hard.E is None else hard.E[rows]
        with warnings.catch_warnings(action="ignore"):
            solution = solve_lyapunov(
                hard.A[rows], hard.B[rows], E=masses, tol=hard.tol, inner="multigrid", comm=comm
            )
        assert exact_error(hard.A, whole(solution.Z), hard.B, hard.E) <= 2 * solution.relative_error, seed


def with_options(**given):
    for name, value in given.items():
        options[name] = value
    before = PETSc.Options().getAll()
    try:
        return solved(mat(A), mat(B), mat(E))
    finally:
        assert PETSc.Options().getAll() == before
        for name in given:
            del options[name]


def petsc_options():
    PETSc.Options()["pc_type"] = "unknown"  # of the user's own solvers
    runs = [
        with_options(pc_type="gamg"),
        with_options(pc_type="hypre"),
        with_options(pc_type="hmg"),
        with_options(pc_type="jacobi"),
        with_options(pc_type="cholesky", pc_factor_mat_solver_type="mumps"),
        with_options(pc_gamg_agg_nsmooths=0),
        with_options(mg_levels_ksp_max_it=4, mg_levels_pc_type="jacobi"),
    ]
    assert len({run.matvecs for run in runs}) == len(runs)
    assert any("-lyapbench_ksp_rtol had no effect" in note for note in with_options(ksp_rtol=0.5).notes)
    for name in "pc_type", "mg_levels_pc_type":
        with pytest.raises(InputError, match=r"(?s)PETSc cannot.*nonsense"):
            with_options(**{name: "nonsense"})
    del PETSc.Options()["pc_type"]


def errors():
    unassembled, destroyed = mat(A), mat(A).destroy()
    if comm.rank == 0:
        unassembled.setValue(0, 0, 4.0)
    insulated = sparse.csr_array(A - sparse.diags_array(A.sum(axis=1)))
    cases = [
        ({"A": unassembled}, r"Call A.assemble\(\)"),
        ({"A": destroyed}, "has been destroyed"),
        ({"A": vec(B[:, 0])}, "must be a Mat"),
        ({"A": mat(B)}, "must be square"),
        ({"B": [vec(B[:, 0]), B[ROWS, 1]]}, "Vecs alone"),
        ({"B": vec(B[1:, 0], even(N - 1))}, "must fit the 400 rows"),
        ({"B": shell(A)}, "without entries"),
        ({"A": shell(A), "inner": "multigrid"}, "needs the entries"),
        ({"A": mat(A + sparse.eye_array(N, k=300))}, "not symmetric"),
        ({"A": mat(A - sparse.eye_array(N)), "inner": "multigrid"}, "not positive definite"),
        ({"A": mat(insulated), "inner": "multigrid"}, "not positive definite"),
    ]
    if comm.size > 1:
        cases += [({"comm": MPI.COMM_SELF}, "same ranks"), ({"B": PETSc.Vec().createSeq(N)}, "same ranks")]
    for arguments, cause in cases:
        with pytest.raises(InputError, match=cause):
            solve_lyapunov(**{"A": mat(A), "B": mat(B), **arguments})


for name in sys.argv[1:]:
    globals()[name]()
    if comm.rank == 0:
        print("passed", name, flush=True)
