"""Reading and writing matrix files, and downloading data."""
