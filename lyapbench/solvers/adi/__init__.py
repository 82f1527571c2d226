"""Low-rank ADI, its shifts and its two factors."""
