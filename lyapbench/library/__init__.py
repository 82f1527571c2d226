"""The public functions that solve, and their results. docs/library.md describes them."""
