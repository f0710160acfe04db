"""Formulas as a paper sets them: one notation, written out as LaTeX, MathML or marked-up text."""
