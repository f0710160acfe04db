"""From model text to a checked flow graph."""
