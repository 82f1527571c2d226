"""Turns saved records into tables, plots and HTML."""
