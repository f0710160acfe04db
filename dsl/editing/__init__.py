"""The formatter, and what an editor asks of a text."""
