"""The fitted constants of all cost models. `python benchmarks/fit_costs.py` fits them again.

Times are in nanoseconds on a nominal two-core machine, and only their ratios matter. They make a model and
not a clock, so the same equation always gets the same answer. "Digits" are log(1/tol).
"""

# A conjugate-gradient step with the diagonal.
STEP = 3_000
STEP_PER_NONZERO = 0.2
STEP_PER_NONZERO_AND_COLUMN = 0.06
STEP_PER_ROW_AND_COLUMN = 0.7
NEW_SHIFT = 200_000  # beyond its steps

# Multigrid.
CYCLE = 20_000  # the barriers of the coarse grids
CYCLE_NONZEROS = 4.5  # that a step multiplies by, for each of the matrix
HIERARCHY = 3e6
HIERARCHY_PER_NONZERO = 100

# A whole ADI solve with multigrid.
ADI_SHIFTS = 1.5e6  # for each digit
ADI_CYCLES = 1.0  # for each digit squared
ADI_POSITIVE = 120  # more cycles or a factorisation, for each row and digit squared
ADI_DENSE = 3.0  # the work on Z, for each row and digit squared
DENSE_PER_ROW_AND_PAIR = 2.0  # the work on Z that one step causes, for each row and pair of columns of B
OUT_OF_CACHE = 0.7  # the share that streaming adds
CACHED_NONZEROS = 3.6e6

# Lanczos with compression.
LANCZOS_STEPS = 0.176  # for each digit, times √κ
LANCZOS_STEP = 65_000
LANCZOS_PER_ROW = 0.9
COMPRESSION_PER_ROW = 0.11  # and digit
BANDED_PER_NONZERO = 0.13
SCATTERED_PER_NONZERO = 0.4

# A Cholesky factor. A separator of s unknowns makes these times s² entries, beyond the least, and s³ flops.
# On 2D and 3D meshes, the entries came out between 0.9 and 4 times the truth.
ENTRIES_PER_SQUARE = 0.8
FLOPS_PER_CUBE = 1.5
LEVELS_PER_COPY = 5  # on a plane mesh, the factor gains the matrix's size with this many halvings of N

# Making and using it, for each of its entries unless the name says otherwise.
CALL = 100_000
DISSECTION_PER_NONZERO = 650
PACKAGES = {
    "PARDISO": {
        "analysis_per_nonzero": 300,
        "factorisation": 8,
        "per_flop": 0.02,
        "solve": 0.4,
        "per_column": 0.4,
        "bytes": 14,
    },
    "CHOLMOD": {
        "analysis_per_nonzero": 170,
        "factorisation": 20,
        "per_flop": 0.02,
        "solve": 0.0,
        "per_column": 3.8,
        "bytes": 14,
    },
    "SuperLU": {
        "analysis_per_nonzero": 0,
        "factorisation": 85,
        "per_flop": 0.3,
        "solve": 2.5,
        "per_column": 1.5,
        "bytes": 50,
    },
}
