"""Other packages' solvers, which only the benchmark runs."""
