"""The solvers that are built on the Lanczos process. Each has a file, and `process/` is what they share."""
