"""Matrix files in and out, and downloads."""
