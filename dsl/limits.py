"""Sizes past which a model is refused rather than left to exhaust the machine."""

MODEL_BYTES = 2_000_000
TABLE_BYTES = 50_000_000
NESTING = 60
STATES = 100_000
LOOP_CELLS = 20_000_000
NUMBER_DIGITS = 400
LOOP_DEPTH = 12
EXPANDED_NODES = 1_000_000
