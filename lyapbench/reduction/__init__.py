"""Balanced truncation, on top of the solvers."""
