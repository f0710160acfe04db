"""From a flow graph to equations, R0, Python and C."""
