"""The back end in NumPy and SciPy: the oracle for tests and the baseline for speed."""
