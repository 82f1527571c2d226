"""The paper's settings, apart from the rest so that `--help` can show them without loading NumPy."""

SOLVERS = ("compress", "two-pass", "restart")
MAXMEM = 120
MAX_MATVECS = 10000
TIMEOUT = 300.0
