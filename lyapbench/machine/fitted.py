"""The constants of all cost models, by which `auto` picks a solver and an inner method.

Only ratios of times matter. They make a model and not a clock, so the same equation always gets the same
answer. "Digits" are ln(1/tol), and "decades" are powers of ten by which a residual falls.

Times and sizes of factors are least-squares fits to measurements on test meshes, on a two-core machine.
`python benchmarks/fit_costs.py` fits them again. The rules of thumb at the end are not fitted. To check a
change to one, compare the solver, the notes and the matvecs on the benchmark's models before and after.
"""

from dataclasses import dataclass

# A conjugate-gradient step with the diagonal takes these times, in ns.
STEP = 3_000
STEP_PER_NONZERO = 0.2
STEP_PER_NONZERO_AND_COLUMN = 0.06
STEP_PER_ROW_AND_COLUMN = 0.7
NEW_SHIFT = 200_000  # A new shift takes this many ns, apart from its steps.

CYCLE = 20_000  # The barriers of the coarse grids add this many ns to a step with multigrid.
CYCLE_NONZEROS = 4.5  # Such a step multiplies by this many nonzeros for each nonzero of the matrix.
# Building the grids takes these times, in ns.
HIERARCHY = 3e6
HIERARCHY_PER_NONZERO = 100

# An ADI solve takes digits² steps with multigrid, and these further times in ns.
ADI_SHIFTS = 1.5e6  # The shifts take this for each digit.
ADI_POSITIVE = 120  # Positive couplings slow multigrid by this, for each row and digit squared.
ADI_DENSE = 3.0  # The work on Z takes this for each row and digit squared.
DENSE_PER_ROW_AND_PAIR = 2.0  # One step's work on Z takes this for each row and pair of columns of B.
# Streaming from memory adds this share to ADI's time, in full from so many nonzeros on.
OUT_OF_CACHE, CACHED_NONZEROS = 0.7, 3.6e6

LANCZOS_STEPS = 0.176  # Lanczos takes this many steps for each digit, times √κ.
# One of its steps takes these times, in ns.
LANCZOS_STEP = 65_000
LANCZOS_PER_NONZERO = 0.25
LANCZOS_PER_ROW = 0.9
COMPRESSION_PER_ROW_AND_DIGIT = 0.11

# A separator of s unknowns adds these times s² entries and s³ flops to a Cholesky factor.
# On 2D and 3D meshes, the estimated entries came out between 0.9 and 4 times the truth.
ENTRIES_PER_SQUARE = 0.8
FLOPS_PER_CUBE = 1.5
LEVELS_PER_COPY = 5  # On a plane mesh, the factor gains the matrix's size with this many doublings of N.


@dataclass
class Library:
    """The prices of a library that factorises. Times are in ns."""

    analysis_per_nonzero: float
    factorisation_per_entry: float
    factorisation_per_flop: float
    solve_per_entry: float
    solve_per_entry_and_column: float
    bytes_per_entry: float


CALL = 100_000  # A solve takes this many ns whatever its size, a factorisation 3 times and an analysis 10.
LIBRARIES = {
    "PARDISO": Library(300, 8, 0.02, 0.4, 0.4, 14),
    "CHOLMOD": Library(170, 20, 0.02, 0.0, 3.8, 14),
    "SuperLU": Library(650, 85, 0.3, 2.5, 1.5, 50),
}
BANDED = Library(5, 6, 0.0, 0.0, 6, 32)  # These are LAPACK's for a narrow band. They are not fitted.

# These rules of thumb choose the library.
THREADS_FROM_FLOPS = 2e9  # A factorisation with more flops gains from threads.
# A band is narrow up to so many diagonals in a triangle. With fewer rows, iterating takes no time either.
MOST_DIAGONALS, BANDED_FROM_ROWS = 4, 10_000
# Nested dissection repays its cost if the flops exceed both of these figures.
DISSECT_FROM_FLOPS, DISSECT_FROM_FLOPS_PER_NONZERO = 8e9, 5000

# These rules of thumb choose the inner method.
PRIOR_CYCLES, PRIOR_DECADES = 5.0, 2.0  # Before it is tried, multigrid is credited with this record.
NEXT_SHIFT = 1.8  # With the diagonal, the next shift takes this many times the steps of the present one.
# A method is set up once it would have saved this share of its set-up. The shares are below 1, since solves
# get dearer while the shifts descend.
SAVING_FOR_MULTIGRID, SAVING_FOR_DIRECT = 0.1, 0.3
DIRECT_LEAD = 1.3  # A factorisation must be this many times as fast, since it also takes memory.
DEARER_THAN_HOPED = 1.2  # If its estimated fill makes it this much dearer, it must earn its place again.
MEMORY_SHARE = 0.6  # Factors may take this share of the available memory, since their estimate may be low.
RETURN_AFTER_CYCLES = 30  # Once the grids exist, a change of method must save the time of so many cycles.
SOLVES_AT_THE_BOTTOM = 3  # A solve at the bottom of the spectrum stands for this many.
SOLVES_PER_FACTOR, SOLVES_REPLACED = 4, 3  # ADI's 4 solves with one factor replace 3 iterative ones.

# These rules of thumb choose between Lanczos and ADI.
FIRST_LOOK = 0.04  # Lanczos steps may take this share of ADI's cost before the first forecast.
CLEAR_CASE = 2  # ADI starts at once if a lower bound on κ makes Lanczos this many times as dear.
SETTLED = 1.5  # A smallest Ritz value that fell by less than this factor as the steps doubled is near λmin.
MESH_GAP = 5  # A mesh that is held all around has λmin ≈ MESH_GAP·mean(aᵢᵢ/eᵢᵢ) / diameter².
LEAST_HELD = 0.2  # At least this share of a boundary is taken to be held, about one side of a cube.
PATIENCE = 20_000  # Without multigrid, ADI is taken to cost as much as this many Lanczos steps.
MATVECS_FOR_ADI = 4000  # Under a lower cap for each column, Lanczos leaves the better factor.
