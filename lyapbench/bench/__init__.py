"""Runs solvers on problems: isolation, limits, timing, records and suites."""
