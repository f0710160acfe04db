"""Where a model can come to rest, and whether it stays there."""
