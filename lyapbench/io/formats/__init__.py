"""Turning a file into arrays, with one reader for each format."""
