"""Following the highest value of each column through the solver's own steps, which no peak can hide between."""

import numpy as np

from cmpc.compiler.runtime.members import Members
from cmpc.compiler.runtime.step import interpolate
from cmpc.compiler.runtime.system import Floats, Mask, pack, unpack


def note_peaks(m: Members, chosen: Mask, t: Floats, y: Floats) -> Floats:
    """Returns each column's value."""
    system, peaks = m.job.system, m.job.peaks
    assert peaks is not None
    values = np.maximum(y, m.job.floor)[: system.visible]
    if system.output_shapes:
        outputs = system.routines["outputs"](t, unpack(y, system.state_shapes), m.p)
        values = np.concatenate([values, pack(outputs, system.output_shapes, len(t))])
    column, member = np.nonzero(chosen & (values > peaks[m.ids, 0].T))
    peaks[m.ids[member], 0, column], peaks[m.ids[member], 1, column] = values[column, member], t[member]
    return values


def note_peaks_within(
    m: Members, accepted: Mask, h: Floats | float, polynomial: Floats, length: Floats | float
) -> None:
    """Look at a step's ends and middle, and at the top of the parabola through them wherever that could be a record."""

    def look(chosen: Mask, at: Floats | float) -> Floats:
        return note_peaks(m, chosen, m.t + at * length * h, interpolate(m.y, polynomial, at * length))

    assert m.job.peaks is not None
    first, middle, last = (look(accepted, at) for at in (0.0, 0.5, 1.0))
    bend, rise = first - 2 * middle + last, last - first
    top = 0.5 - rise / (4 * bend)
    is_promising = (
        accepted & (bend < 0) & (top > 0) & (top < 1) & (middle - rise**2 / (8 * bend) > m.job.peaks[m.ids, 0].T)
    )
    for column in np.flatnonzero(is_promising.any(axis=1)):
        look(is_promising[column], np.where(is_promising[column], top[column], 0))
