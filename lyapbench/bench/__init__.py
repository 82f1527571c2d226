"""Runs solvers on problems, in three stages.

`planning` turns options or a config into jobs, `measuring` takes timed samples of a job, and `recording`
turns those into one of the `records`. Errors are measured against a `reference`.
`own_code` finds a user's function, which `plugins` runs as a solver and `own_problem` as a problem.
"""
