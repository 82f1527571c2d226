"""A cube with two heaters, a sensor and a cooled base: mpiexec -n 4 python -m mpi4py fenicsx_heat.py"""

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix, assemble_vector
from mpi4py import MPI
from petsc4py import PETSc

from lyapbench import reduce_model

cube = mesh.create_unit_cube(MPI.COMM_WORLD, 10, 10, 10)
V = fem.functionspace(cube, ("Lagrange", 1))
u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(cube)
base = fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[2], 0)), V)


def matrix(form: ufl.Form) -> PETSc.Mat:
    mat = assemble_matrix(fem.form(form), bcs=[base])
    mat.assemble()
    return mat


def spot(*centre: float) -> PETSc.Vec:
    offset = x - ufl.as_vector(centre)
    vec = assemble_vector(fem.form(ufl.exp(-30 * ufl.dot(offset, offset)) * v * ufl.dx))
    vec.ghostUpdate(addv=PETSc.InsertMode.ADD, mode=PETSc.ScatterMode.REVERSE)
    return vec


A, E = matrix(ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx), matrix(u * v * ufl.dx)
heaters, sensor = [spot(0.2, 0.2, 0.9), spot(0.8, 0.5, 0.3)], spot(0.5, 0.8, 0.7)

small = reduce_model(A, heaters, sensor, E=E, tol=1e-4)  # every rank gets the same model
if MPI.COMM_WORLD.rank == 0:
    print(f"{small.status}: order {small.order}, error at most {small.error_bound:.1e}")
