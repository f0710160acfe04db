"""Studies of a compiled model: equilibria, stability, bifurcation, sensitivity and claims."""
