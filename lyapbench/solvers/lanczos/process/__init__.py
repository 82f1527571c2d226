"""The Lanczos process, its basis, its compression and its projected equation."""
