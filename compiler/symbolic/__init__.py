"""The model as formulas: its equations, their Jacobian, polynomials and R0."""
