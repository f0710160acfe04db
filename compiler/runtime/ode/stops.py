"""Where the numpy solver has to stop, and what it does there."""

import numpy as np

from cmpc.compiler.runtime.events import Settled, fire_due_events
from cmpc.compiler.runtime.ode.batch import Batch
from cmpc.compiler.runtime.ode.delays import spend_delays, with_delays
from cmpc.compiler.runtime.ode.sliding import slide, still_sliding
from cmpc.compiler.runtime.outcome import MOST_IN_A_ROW, Cause, Column
from cmpc.compiler.runtime.peaks import note_peaks
from cmpc.compiler.runtime.step import interpolate
from cmpc.compiler.runtime.switching import time_blur
from cmpc.compiler.runtime.system import Floats, Indices, Mask, select_members


def locate_change(m: Batch, h: Floats, polynomial: Floats) -> Floats:
    """The fraction of each member's step at which a switch changes or a slide ends; above 1 if none does."""
    switches = m.job.switches
    low, high = switches.limits(m.held)
    low[m.sliding], high[m.sliding] = 0, 1

    def arguments(fraction: Floats) -> Floats:
        point = (m.t + fraction * h, interpolate(m.y, polynomial, fraction), m.p, m.held)
        x, _ = switches.arguments(*point)
        return np.where(m.sliding, slide(m.job.system, *point, m.sliding)[1], x) if m.sliding.any() else x

    return switches.first_change(arguments, low, high)


def arrive(m: Batch, arrived: Mask) -> None:
    """Move the switches, fire events, and write the rows that fall on the stop."""
    job = m.job
    if job.switches.count and arrived.any():
        _cross_switches(m, np.flatnonzero(arrived))
    if job.peaks is not None:
        note_peaks(m, arrived, m.t, m.y)
    member, rows = m.claim_rows(np.where(arrived, np.searchsorted(job.times, m.t + time_blur(m.t), "right"), 0))
    job.out[:, rows, m.ids[member]] = m.y[:, member]
    finished = arrived & (m.row == len(job.times))
    m.watch_for_regrowth(finished)
    m.is_done |= finished


def _cross_switches(m: Batch, chosen: Indices) -> None:
    job, t = m.job, m.t[chosen]
    y, p = m.y[:, chosen], select_members(m.p, chosen)
    if job.system.directions:
        y = with_delays(job.system, t, y, p, m.held[:, chosen])
    settled = fire_due_events(job.system, t, y, p, m.counts[:, chosen])
    if job.system.directions:
        spend_delays(job.system, t, settled.y, p, settled.held)
    if job.switches.any_located:
        _start_or_end_slides(m, chosen, settled)
    cause, culprit = np.zeros(len(m.t), dtype=np.intp), np.full(len(m.t), -1)
    cause[chosen], culprit[chosen] = settled.cause, settled.last_event
    m.watch_for_regrowth(culprit >= 0)
    is_at_once = t - m.last_stop[chosen] < 1e-9 * job.span
    m.stops_in_a_row[chosen] = np.where(is_at_once, m.stops_in_a_row[chosen] + 1, 0)
    is_endless = (m.stops_in_a_row > MOST_IN_A_ROW + job.switches.count) & (cause == 0)
    cause[is_endless] = np.where(culprit[is_endless] >= 0, Cause.ENDLESS_EVENT, Cause.CHATTER)
    moved = (settled.held != m.held[:, chosen]).argmax(axis=0)
    culprit[chosen] = np.where(cause[chosen] == Cause.CHATTER, moved, culprit[chosen])
    m.last_seen[:, chosen] = np.where(settled.assigned, np.where(settled.y > 0, t, -np.inf), m.last_seen[:, chosen])
    m.y[:, chosen], m.held[:, chosen], m.counts[:, chosen] = settled.y, settled.held, settled.counts
    m.stop[chosen], m.last_stop[chosen] = np.minimum(settled.next_switch, job.end), t
    m.fail(cause != 0, cause, culprit)


def _start_or_end_slides(m: Batch, chosen: Indices, settled: Settled) -> None:
    job, t, p = m.job, m.t[chosen], select_members(m.p, chosen)
    held, was_sliding = m.held[:, chosen], m.sliding[:, chosen]
    upper = np.where(was_sliding, held, np.maximum(held, settled.held))
    crossed = (np.abs(settled.held - held) == 1) & ~job.switches.timed[:, None] & (m.steps[chosen] > 0)
    # An argument that jumped at this stop is no longer on its threshold.
    before, _ = job.switches.arguments(t, m.y[:, chosen], p, held)
    candidates = (was_sliding | crossed) & (before == job.switches.arguments(t, settled.y, p, settled.held)[0])
    sliding = still_sliding(job.system, t, settled.y, p, np.where(candidates, upper, settled.held), candidates)
    m.sliding[:, chosen], settled.held[sliding] = sliding, upper[sliding]
    # The mixed rates have no Jacobian.
    m.is_stiff[chosen] &= ~sliding.any(axis=0)
    first = np.flatnonzero(sliding.any(axis=0) & (job.reports[m.ids[chosen], Column.SLIDING] == 0))
    job.reports[m.ids[chosen[first]], Column.SLIDING] = sliding.argmax(axis=0)[first] + 1
    job.reports[m.ids[chosen[first]], Column.SLIDING_SINCE] = t[first]
