"""Linear algebra on a stack of matrices, one for each member of a batch."""

import numpy as np

from cmpc.compiler.runtime.system import Floats


def solve_each(matrices: Floats, right: Floats) -> Floats:
    """Solve a stack of linear systems. A singular one gives NaN, and spoils none of the others."""
    try:
        return np.asarray(np.linalg.solve(matrices, right), dtype=float)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full(right.shape, np.nan)
        half = len(matrices) // 2
        return np.concatenate([solve_each(matrices[:half], right[:half]), solve_each(matrices[half:], right[half:])])
