"""Cholesky factors, their orderings and their size."""
