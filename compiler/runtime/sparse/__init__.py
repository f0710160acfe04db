"""Sparse Jacobians of large models, and their linear algebra."""
