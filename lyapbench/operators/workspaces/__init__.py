"""Where a Lanczos solver's long vectors live, for each back end."""
