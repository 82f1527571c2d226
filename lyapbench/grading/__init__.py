"""The residual, error, rounding and rank of a factor, for every solver."""
