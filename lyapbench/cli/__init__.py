"""One file per command: each parses, calls down and prints."""
