"""Firing events. Each has a count that rises when it is due: a truth for `at` and `when`, a tally for `every`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from cmpc.compiler.runtime.outcome import MOST_IN_A_ROW, Cause
from cmpc.compiler.runtime.switching import switches_of
from cmpc.compiler.runtime.system import Floats, Indices, Mask, System, pack


@dataclass
class Settled:
    """Members after every event that was due. `last_event` is -1 where none fired."""

    y: Floats
    held: Floats
    next_switch: Floats
    counts: Floats
    assigned: Mask
    last_event: Indices
    cause: Indices


def event_counts(system: System, t: Floats, y: Floats, p: SimpleNamespace, held: Floats) -> Floats:
    if not system.events:
        return np.zeros((0, y.shape[1]))
    return pack(system.call("triggers", t, y, p, held), [event.shape for event in system.events], y.shape[1])


def _trigger_owners(system: System) -> Indices:
    return np.repeat(np.arange(len(system.events)), [math.prod(event.shape) for event in system.events])


def counts_before_start(system: System, t: Floats, y: Floats, p: SimpleNamespace) -> Floats:
    """`at` and `every` may fire at the start, whereas a `when` that is true there has not turned true."""
    if not system.events:
        return np.zeros((0, y.shape[1]))
    before, now = (event_counts(system, t, y, p, switches_of(system).settle(t, y, p, side)[0]) for side in (-1, 0))
    timed = np.array([event.timed for event in system.events])[_trigger_owners(system)]
    return np.where(timed[:, None], before, now)


def fire_due_events(
    system: System,
    t: Floats,
    y: Floats,
    p: SimpleNamespace,
    counts: Floats,
    tidy: Callable[[Floats, Mask], None] | None = None,
) -> Settled:
    """Fire each member's events one at a time in the order written, including those that they set off.

    `tidy` may change the state after each, and is told in which members it fired.
    """
    y = y.copy()
    width = y.shape[1]
    pending = np.zeros(counts.shape, dtype=bool)
    assigned = np.zeros(y.shape, dtype=bool)
    last_event, cause = np.full(width, -1), np.zeros(width, dtype=np.intp)
    firings = 0
    while True:
        held, next_switch = switches_of(system).settle(t, y, p)
        earlier, counts = counts, event_counts(system, t, y, p, held)
        pending = (pending | (counts > earlier)) & (cause == 0)
        due = pending.any(axis=0)
        if firings > MOST_IN_A_ROW + len(counts):
            cause[due] = Cause.ENDLESS_EVENT
        if not system.events or not (due & (cause == 0)).any():
            return Settled(y, held, next_switch, counts, assigned, last_event, cause)
        owners = _trigger_owners(system)
        last_event = np.where(due, owners[pending.argmax(axis=0)], last_event)
        firing = pending & (owners[:, None] == last_event)
        shapes = [shape for event in system.events for shape in event.assignments]
        values, targets, triggers = np.split(pack(system.call("jumps", t, y, p, held), shapes * 3, width), 3)
        rows, members = np.nonzero(firing[triggers[:, 0].astype(np.intp)] & (targets >= 0))
        slack = 1e-12 * np.abs(y).max(axis=0)
        place = (targets[rows, members].astype(np.intp), members)
        y[place], assigned[place] = values[rows, members], True
        is_bad = ~np.isfinite(y).all(axis=0) | (y[system.compartments] < -slack).any(axis=0)
        cause[due & is_bad] = Cause.BAD_EVENT
        y[system.is_compartment[:, None] & (y < 0) & ~is_bad] = 0
        if tidy:
            tidy(y, due)
        pending &= ~firing
        firings += 1
