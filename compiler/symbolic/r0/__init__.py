"""R0 as a formula. The number comes first, from the runtime, and guides and checks every symbolic step."""
