"""The state of many stochastic runs on numpy, and what happens to it at an event or a stop."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cmpc.compiler.runtime.events import fire_due_events
from cmpc.compiler.runtime.members import Members
from cmpc.compiler.runtime.outcome import LARGEST_COUNT, MOST_IN_A_ROW, NEGLIGIBLE_EVENTS, Cause
from cmpc.compiler.runtime.peaks import note_peaks
from cmpc.compiler.runtime.stochastic.random_numbers import FOR_ROUNDING, Keys, uniform
from cmpc.compiler.runtime.switching import time_blur
from cmpc.compiler.runtime.system import Floats, Indices, Mask, pack, select_members, unpack


@dataclass
class Ensemble(Members):
    """An ensemble of stochastic runs, advanced together as arrays.

    `hazard_left` is the propensity that each run has yet to integrate before its next event. `max_leap` caps tau after
    a rejected leap, and is 0 amid exact steps.
    """

    keys: Keys
    hazard_left: Floats
    max_leap: Floats
    events: Indices
    roundings: Indices
    leaps: Indices

    def propensities(self, t: Floats, y: Floats) -> Floats:
        system = self.job.system
        return pack(system.call("propensities", t, y, self.p, self.held), system.flow_shapes, len(t))

    def by_state(self, routine: str, t: Floats, y: Floats, *more: Any) -> Floats:
        system = self.job.system
        return pack(system.call(routine, t, y, self.p, self.held, *more), system.state_shapes, len(t))

    def changes(self, t: Floats, y: Floats, fired: Floats) -> Floats:
        return self.by_state("changes", t, y, unpack(fired, self.job.system.flow_shapes))

    def checked_propensities(self) -> Floats:
        """The propensities now. A run fails where one is negative by more than rounding, or is not a number."""
        propensities = self.propensities(self.t, self.y)
        if propensities.size and not 0 <= propensities.min() <= propensities.max() < np.inf:
            is_bad = ~((propensities * self.job.span >= -NEGLIGIBLE_EVENTS) & (propensities < np.inf))
            self.fail(is_bad.any(axis=0), Cause.BAD_RATE, is_bad.argmax(axis=0))
            propensities = np.where(is_bad, 0, np.maximum(propensities, 0))
        return propensities

    def fire_one(self, due: Mask, propensities: Floats) -> None:
        """One event in each run that is due, of a flow chosen by its propensity."""
        ends = np.cumsum(propensities, axis=0)
        point = uniform(self.keys, 2 * self.events + 1) * ends[-1]
        fired = np.diff((point < ends) & due, axis=0, prepend=False).astype(float)
        self.y = np.where(due, self.y + self.changes(self.t, self.y, fired), self.y)
        self.events += due
        self.hazard_left = np.where(due, -np.log(uniform(self.keys, 2 * self.events)), self.hazard_left)

    def check_counts(self) -> None:
        job = self.job
        if not 0 <= self.y.min() <= self.y.max() <= LARGEST_COUNT:
            self.fail((self.y < job.floor).any(axis=0), Cause.RAN_OUT, (self.y < job.floor).argmax(axis=0))
            is_huge = ~(np.abs(self.y) <= np.where(job.system.is_compartment, LARGEST_COUNT, 1e300)[:, None])
            self.fail(is_huge.any(axis=0), Cause.UNCOUNTABLE, is_huge.argmax(axis=0))

    def arrive(self, is_at_stop: Mask) -> None:
        """Move the switches, fire events, and write the rows that fall on this moment."""
        job = self.job
        if job.switches.count:
            if job.peaks is not None:
                note_peaks(self, ~self.is_done, self.t, self.y)
            is_watchful = job.switches.any_located or not all(event.timed for event in job.system.events)
            chosen = np.flatnonzero((is_at_stop | is_watchful) & ~self.is_done)
            if chosen.size:
                self._cross_switches(chosen)
        if job.peaks is not None:
            note_peaks(self, ~self.is_done, self.t, self.y)
        member, rows = self.claim_rows(np.searchsorted(job.times, self.t + time_blur(self.t), "right"))
        job.out[:, rows, self.ids[member]] = self.y[:, member]
        self.is_done |= self.row == len(job.times)

    def _cross_switches(self, chosen: Indices) -> None:
        job, t = self.job, self.t[chosen]

        def round_counts(y: Floats, due: Mask) -> None:
            offsets = uniform(self.keys[chosen], FOR_ROUNDING + self.roundings[chosen])
            y[job.system.rounding_order] = _rounded(y[job.system.rounding_order], offsets)
            self.roundings[chosen] += due

        p = select_members(self.p, chosen)
        settled = fire_due_events(job.system, t, self.y[:, chosen], p, self.counts[:, chosen], round_counts)
        moved = settled.held != self.held[:, chosen]
        is_stop = moved.any(axis=0) | (settled.last_event >= 0)
        in_a_row = np.where(t - self.last_stop[chosen] < 1e-9 * job.span, self.stops_in_a_row[chosen] + 1, 0)
        self.stops_in_a_row[chosen[is_stop]], self.last_stop[chosen[is_stop]] = in_a_row[is_stop], t[is_stop]
        self.y[:, chosen], self.held[:, chosen], self.counts[:, chosen] = settled.y, settled.held, settled.counts
        self.stop[chosen] = np.minimum(settled.next_switch, job.end)
        is_endless = (self.stops_in_a_row[chosen] > MOST_IN_A_ROW + job.switches.count) & (settled.cause == 0)
        cause, culprit = np.zeros((2, len(self.t)), dtype=np.intp)
        endless = np.where(settled.last_event >= 0, Cause.ENDLESS_EVENT, Cause.CHATTER)
        cause[chosen] = np.where(is_endless, endless, settled.cause)
        culprit[chosen] = np.where(cause[chosen] == Cause.CHATTER, moved.argmax(axis=0), settled.last_event)
        self.fail(cause != 0, cause, culprit)


def _rounded(counts: Floats, offsets: Floats) -> Floats:
    """Each goes up with the probability of its fraction, which is carried along so that totals are kept."""
    whole = np.floor(counts)
    carried = np.cumsum(counts - whole, axis=0)
    carried = np.where(np.abs(carried - carried.round()) < 1e-6, carried.round(), carried)
    return np.asarray(whole + np.diff(np.floor(carried + offsets), axis=0, prepend=0))
