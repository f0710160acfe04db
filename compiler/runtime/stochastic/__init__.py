"""Stochastic runs: exact, or by tau-leaping."""
