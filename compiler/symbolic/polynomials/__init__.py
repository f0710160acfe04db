"""Polynomials on python-flint. Each operation is charged to the budget before it is made."""
