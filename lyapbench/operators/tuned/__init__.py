"""The back end on compiled, threaded kernels."""
