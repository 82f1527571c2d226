"""One file per method, and the registry. No solver reads a file or prints."""
