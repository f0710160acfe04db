"""Linear algebra on a stack of matrices, one for each member of a batch."""

import numpy as np

from cmpc.compiler.runtime.system import Floats


def null_space(matrix: Floats, tolerance: float = 1e-12, least: float = 0) -> Floats:
    """A singular value counts as 0 below the `tolerance` times the largest, or times `least`."""
    _, sizes, directions = np.linalg.svd(matrix, full_matrices=matrix.shape[0] < matrix.shape[1])
    return np.asarray(directions[int((sizes > tolerance * sizes.max(initial=least)).sum()) :].T)


def spectral_radius(matrices: Floats) -> Floats:
    """NaN for a matrix that is not finite."""
    is_finite = np.asarray(np.isfinite(matrices).all(axis=(-2, -1)))
    values = np.linalg.eigvals(np.where(is_finite[..., None, None], matrices, 0))
    return np.asarray(np.where(is_finite, np.abs(values).max(axis=-1, initial=0), np.nan))


def solve_each(matrices: Floats, right: Floats) -> Floats:
    """Solve a stack of linear systems. A singular one gives NaN, and spoils none of the others."""
    try:
        return np.asarray(np.linalg.solve(matrices, right), dtype=float)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full(right.shape, np.nan)
        half = len(matrices) // 2
        return np.concatenate([solve_each(matrices[:half], right[:half]), solve_each(matrices[half:], right[half:])])
