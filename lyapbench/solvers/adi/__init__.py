"""Low-rank ADI, with its shifts, the factor Z of the solution and the factor W of the residual."""
