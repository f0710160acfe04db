"""Keeping steps short enough to meet each bump of a rate that varies smoothly in time.

Error control sees only what a step samples, and a quiet stretch lets steps grow past a brief pulse. So the functions
of time are scanned beforehand for their sharpest bend.
"""

import math

import numpy as np

from cmpc.compiler.runtime.inputs import Inputs
from cmpc.compiler.runtime.switching import switches_of
from cmpc.compiler.runtime.system import WORKING_CELLS, Floats, System

_LEAST_STEPS = 250
_SCANNED_TIMES = 65_537
_MOST_SCANNED_MEMBERS = 48


def longest_safe_step(system: System, inputs: Inputs, end: float) -> float:
    span = end - system.start
    if not span:
        return math.inf
    return min(span / _LEAST_STEPS, 4 * briefest_bump(system, inputs, end))


def briefest_bump(system: System, inputs: Inputs, end: float) -> float:
    values = [np.atleast_1d(getattr(inputs.p, name)) for name in system.forced_by]
    key = (end, *(value.tobytes() for value in values))
    remembered: tuple[object, float] = system.cache.get("forcing", (None, 0.0))
    if remembered[0] != key:
        with np.errstate(all="ignore"):
            widths = [_narrowest(system, inputs.members([member]), end) for member in _scanned_members(values)]
        remembered = system.cache["forcing"] = (key, min(widths))
    return remembered[1]


def _scanned_members(values: list[Floats]) -> list[int]:
    """All that differ, if few. Otherwise the extremes and a spread of the rest, as a bump may lie anywhere."""
    rows = [row for value in values if value.shape[-1] > 1 for row in value.reshape(-1, value.shape[-1])]
    if not rows:
        return [0]
    distinct = np.unique(np.array(rows), axis=1, return_index=True)[1]
    extremes = [int(pick(row)) for row in rows for pick in (np.argmin, np.argmax)] * (
        len(distinct) > _MOST_SCANNED_MEMBERS
    )
    spread = np.random.default_rng(0).permutation(distinct)[:_MOST_SCANNED_MEMBERS].tolist()
    return list(dict.fromkeys(extremes[:_MOST_SCANNED_MEMBERS] + spread))


def _narrowest(system: System, inputs: Inputs, end: float) -> float:
    """The least time over which any function of time bends through its whole range."""
    count = int(np.clip(8 * WORKING_CELLS // system.cells, 1000, _SCANNED_TIMES))
    t, spacing = np.linspace(system.start, end, count, retstep=True)
    y = np.broadcast_to(inputs.y, (system.size, count))
    held = switches_of(system).settle(t, y, inputs.p)[0]
    width = math.inf
    for block in system.call("forcing", t, y, inputs.p, held):
        values = np.where(np.isfinite(block), block, np.nan).reshape(-1, np.shape(block)[-1])
        bends = np.nan_to_num(np.abs(np.diff(values, 2)))
        # A jump or a kink, which is a switch and no concern here, bends just two samples in a row.
        bends = np.minimum(np.minimum(bends[:, 2:], bends[:, 1:-1]), bends[:, :-2]).max(axis=1, initial=0)
        ranges = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
        is_real = ranges > 1e-9 * np.fmax.reduce(np.abs(values), axis=1)
        width = min(width, spacing * np.sqrt(ranges / bends)[is_real].min(initial=math.inf))
    return float(width)
