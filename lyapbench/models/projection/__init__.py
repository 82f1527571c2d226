"""The projection of a large model on a basis that grows until it passes a check."""
