"""Low-memory solvers for large symmetric Lyapunov equations AX + XA = BBᵀ."""
