"""Which values R0 or a run depends on most."""
