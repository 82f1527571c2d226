"""Every default, once. Nothing is imported here, so that `--help` can show them without loading NumPy."""

TOL = 1e-6
MAXMEM = 120  # the paper's budget
METHOD = "auto"
BACKEND = "tuned"  # of `run` and `suite`
BACKENDS = ("tuned", "plain")
LIBRARY_BACKEND = "auto"
LIBRARY_BACKENDS = ("auto", *BACKENDS)
# Unknowns times columns. Below it "auto" is "plain", which is done in a fraction of the time to compile.
TUNED_FROM = 10_000
MOST_PORTS = 10_000  # B may have this many columns, and C this many rows.
INNER = "auto"
INNERS = ("auto", "direct", "cg", "multigrid")
MATVECS_PER_COLUMN = 200_000  # and for each side of a Sylvester equation
COMPACT_TOL = 1e-3
REDUCE_TOL = 1e-4
PYMOR_TOL = 1e-10  # that of pyMOR's own ADI solver

# `run` and `suite` keep to the paper's solvers and limits.
RUN_SOLVERS = ("compress", "two-pass", "restart")
RUN_MAX_MATVECS = 10_000
RUN_TIMEOUT = 300.0
