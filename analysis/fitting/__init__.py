"""Estimating a model's values from observations."""
