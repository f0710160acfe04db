"""From model text to the syntax tree, with its syntax errors."""
