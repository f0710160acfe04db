"""Telling whether compartments too small for the solver to follow could grow back."""

from types import SimpleNamespace

import numpy as np

from cmpc.compiler.runtime.sparse.bordered import Bordered, Factors, sparse_jacobians, sparse_rule
from cmpc.compiler.runtime.system import Floats, Indices, Mask, System

# With more than this many, the test would cost too much, and regrowth is taken to be possible.
MOST_FAINT_STATES = 4000


def could_regrow(
    system: System, t: Floats, y: Floats, p: SimpleNamespace, held: Floats, faint: Mask, span: float
) -> Indices:
    """For each member, a `faint` state that would grow at least e-fold within `span`, or -1.

    Taken together, they grow exactly when 1 / span - J, on those states, has a pivot that is not positive.
    """
    rows = np.flatnonzero(faint.any(axis=1))
    if system.is_large and (rule := sparse_rule(system, "rates", p, len(rows))):
        jacobians = sparse_jacobians(system, rule, t, y, p, held)
        return np.array([_regrowing(jacobian, own, span) for jacobian, own in zip(jacobians, faint.T, strict=True)])
    if len(rows) > MOST_FAINT_STATES:
        return np.asarray(faint.argmax(axis=0))
    chosen = faint[rows].T
    jacobian = system.jacobian_block(rows, t, y, p, held)
    matrix = np.eye(len(rows)) / span - jacobian * (chosen[:, :, None] & chosen[:, None, :])
    growing = np.full(y.shape[1], -1)
    for step in range(len(rows)):
        pivot = matrix[:, step, step]
        growing[(growing < 0) & (pivot <= 0)] = rows[step]
        below = step + 1 + np.flatnonzero(matrix[:, step + 1 :, step].any(axis=0))
        matrix[:, below] -= (matrix[:, below, step] / pivot[:, None])[:, :, None] * matrix[:, None, step]
    return growing


def _regrowing(jacobian: Bordered, faint: Mask, span: float) -> int:
    rows = np.flatnonzero(faint)
    if not rows.size or (factors := Factors(jacobian.block(rows, rows), 1 / span, pivots=False)).has_positive_pivots():
        return -1
    return int(rows[factors.solve(np.ones(len(rows))).argmin()])
