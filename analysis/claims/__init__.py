"""Holding a paper's claims against a model's flows."""
