"""The paper's bounds beside what the solvers' own code achieves. docs/theory.md has the mathematics."""
