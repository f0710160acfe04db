"""R0 as a number."""
