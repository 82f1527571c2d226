"""What lyapbench needs to know of the machine: threads, memory limits, MPI ranks and caches."""
