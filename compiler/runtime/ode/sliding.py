"""Sliding along a threshold that the rates on both sides push the state back to.

The state then follows the mixture of the two sides' rates that keeps it there (Filippov's solution), which is
what ever faster switching tends to. A sliding switch is held at its upper position.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np

from cmpc.compiler.runtime.events import event_counts
from cmpc.compiler.runtime.linear import solve_each
from cmpc.compiler.runtime.system import Floats, Mask, System, pack, unpack


def slide(system: System, t: Any, y: Floats, p: SimpleNamespace, held: Floats, sliding: Mask) -> tuple[Floats, Floats]:
    """The mixed rates, and each switch's share of time on its upper side; NaN where it would not stay put."""
    rows, width = np.flatnonzero(sliding.any(axis=1)), y.shape[1]
    lower, chosen = held - sliding, sliding[rows].T

    def speeds(f: Floats, dt: float) -> Floats:
        blocks = system.call("switch_tangent", t, y, p, held, dt, unpack(f, system.state_shapes))
        return pack(blocks, system.switch_shapes, width)[rows].T

    base = system.rates(t, y, p, lower)
    changes = [system.rates(t, y, p, lower + (sliding & (np.arange(len(held)) == row)[:, None])) - base for row in rows]
    pull = np.stack([speeds(change, 0.0) for change in changes], axis=2)
    pull = np.where(chosen[:, :, None] & chosen[:, None, :], pull, -np.eye(len(rows)))
    weights = solve_each(pull, np.where(chosen, -speeds(base, 1.0), 0)[:, :, None])[:, :, 0].T
    shares = np.full(held.shape, np.nan)
    shares[rows] = np.where(np.einsum("mii->im", pull) < 0, weights, np.nan)
    return base + np.einsum("km,kim->im", weights, np.array(changes)), shares


def still_sliding(system: System, t: Floats, y: Floats, p: SimpleNamespace, held: Floats, candidates: Mask) -> Mask:
    """Those of the candidates that the rates on both sides push back, and that no event watches."""
    watched = (event_counts(system, t, y, p, held) != event_counts(system, t, y, p, held - candidates)).any(axis=0)
    sliding = candidates & ~watched
    while sliding.any():
        shares = slide(system, t, y, p, held - (candidates & ~sliding), sliding)[1]
        staying = sliding & (shares > 0) & (shares < 1)
        if np.array_equal(staying, sliding):
            break
        sliding = staying
    return np.asarray(sliding)
