"""Timed samples of a job, taken in child processes or on MPI ranks."""
