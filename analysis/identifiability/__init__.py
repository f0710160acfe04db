"""Which values perfect data would determine."""
