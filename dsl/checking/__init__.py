"""From the syntax tree to the flow graph: names, declarations, flows, units and lints."""
