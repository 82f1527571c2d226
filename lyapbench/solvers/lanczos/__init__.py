"""The Lanczos solvers, a file for each."""
