"""Every non-negative equilibrium of a model whose rates are ratios of polynomials, in exact arithmetic."""
