"""Building a model's C kernel, and running it."""
