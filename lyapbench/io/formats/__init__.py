"""From a file to arrays: one reader for each format."""
