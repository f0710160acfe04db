"""Stepping a batch through time with numpy. The C kernel follows the same rules."""

from dataclasses import dataclass, fields

import numpy as np

from cmpc.compiler.runtime.events import counts_before_start, fire_due_events
from cmpc.compiler.runtime.inputs import Inputs
from cmpc.compiler.runtime.methods import (
    CLASSICAL_RK4,
    DORMAND_PRINCE,
    Step,
    explicit_step,
    interpolate,
    stiff_step,
)
from cmpc.compiler.runtime.outcome import (
    COARSE_ERROR,
    COMPARTMENT_MARGIN,
    MOST_IN_A_ROW,
    REPORT_COLUMNS,
    Cause,
    Column,
    Options,
    Outcome,
    empty_reports,
)
from cmpc.compiler.runtime.regrowth import could_regrow
from cmpc.compiler.runtime.switching import switches_of, time_blur
from cmpc.compiler.runtime.system import WORKING_CELLS, Floats, Indices, Mask, System, select_members

# A batch shares its steps, which makes output cheap, until this many suggest that its members differ too much.
_MOST_SHARED_STEPS = 1000


@dataclass
class _Members:
    """Where each member has got to. The last axis of every field is the member."""

    ids: Indices
    t: Floats
    h: Floats
    y: Floats
    f: Floats
    held: Floats
    counts: Floats
    stop: Floats
    row: Indices
    steps: Indices
    last_error: Floats
    last_stop: Floats
    stops_in_a_row: Indices
    # When each state was last at or above `atol`.
    last_seen: Floats
    is_stiff: Mask
    votes: Floats
    patience: Floats
    is_done: Mask

    def take(self, chosen: Indices | Mask) -> "_Members":
        return _Members(*(getattr(self, part.name)[..., chosen] for part in fields(self)))

    def put_back(self, members: "_Members") -> None:
        for part in fields(self):
            getattr(self, part.name)[..., members.ids] = getattr(members, part.name)


def integrate(system: System, inputs: Inputs, times: Floats, options: Options) -> Outcome:
    states = np.empty((system.size, len(times), inputs.width))
    reports = empty_reports(inputs.width, system.size)
    piece = max(1, min(2500, WORKING_CELLS // max(system.cells, system.size**2)))
    with np.errstate(all="ignore"):
        for first in range(0, inputs.width, piece):
            part = slice(first, first + piece)
            _Integrator(system, inputs.members(part), times, options, states[:, :, part], reports[part]).run()
    return Outcome(states.transpose(2, 0, 1), reports)


class _Integrator:
    def __init__(
        self, system: System, inputs: Inputs, times: Floats, options: Options, out: Floats, reports: Floats
    ) -> None:
        self.system, self.inputs, self.times, self.options = system, inputs, times, options
        self.out, self.reports = out, reports
        self.switches = switches_of(system)
        self.end = float(times[-1])
        self.span = self.end - system.start
        self.floor = np.where(system.is_compartment, 0, -np.inf)[:, None]
        self.atol = options.atol * np.where(system.is_compartment, COMPARTMENT_MARGIN, 1)[:, None]
        self.p = inputs.p

    def run(self) -> None:
        everyone = self._start()
        while not everyone.is_done.all():
            for is_stiff in (False, True):
                members = everyone.take(~everyone.is_done & (everyone.is_stiff == is_stiff))
                if members.ids.size:
                    self._advance(members, everyone, is_stiff)

    def _start(self) -> _Members:
        system, y, width = self.system, self.inputs.y.copy(), self.inputs.width
        t = np.full(width, system.start)
        m = _Members(
            ids=np.arange(width),
            t=t,
            h=np.zeros(width),
            y=y,
            f=np.zeros(y.shape),
            held=np.zeros((self.switches.count, width)),
            counts=counts_before_start(system, t, y, self.p),
            stop=np.full(width, self.end),
            row=np.zeros(width, dtype=np.intp),
            steps=np.zeros(width, dtype=np.intp),
            last_error=np.ones(width),
            last_stop=np.full(width, -np.inf),
            stops_in_a_row=np.zeros(width, dtype=np.intp),
            last_seen=np.where(y > 0, t, -np.inf),
            is_stiff=np.full(width, self.options.method == "stiff"),
            votes=np.zeros(width),
            patience=np.full(width, 4 * system.stiff_cost),
            is_done=np.zeros(width, dtype=bool),
        )
        self._fail(m, ~(np.isfinite(y) & (y >= self.floor)).all(axis=0), Cause.BAD_START)
        self._arrive(m, ~m.is_done)
        m.f = system.rates(m.t, m.y, self.p, m.held)
        self._fail(m, ~np.isfinite(m.f).all(axis=0), Cause.STALLED)
        size = np.abs(m.y)
        speed = (np.abs(m.f) / (size + 1e-3 * size.max(axis=0) + self.options.atol)).max(axis=0)
        m.h = (
            np.full(width, self.options.step)
            if self.options.step
            else np.clip(0.01 / speed, 1e-8 * self.span, 0.01 * self.span)
        )
        return m

    def _advance(self, m: _Members, everyone: _Members, is_stiff: bool) -> None:
        """Step members with one method, until each is done or better served by the other."""
        self.p = select_members(self.inputs.p, m.ids)
        in_step = not is_stiff and not self.switches.any_located and not m.steps.any()
        while m.ids.size:
            in_step = in_step and m.steps[0] < _MOST_SHARED_STEPS and m.stop.min() == m.stop.max()
            self._step(m, is_stiff, in_step)
            leaving = m.is_done | (m.is_stiff != is_stiff)
            if leaving.any():
                everyone.put_back(m.take(leaving))
                m, self.p = m.take(~leaving), select_members(self.p, ~leaving)

    def _step(self, m: _Members, is_stiff: bool, in_step: bool) -> None:
        system, options = self.system, self.options
        wanted = np.minimum(np.full_like(m.h, m.h.min()) if in_step else m.h, options.max_step)
        arrives = m.t + wanted * (1 + 1e-6) >= m.stop
        t = np.where(arrives, m.stop, m.t + wanted)
        h = t - m.t
        if is_stiff:
            step = stiff_step(system, m.t, m.y, m.f, h, self.p, m.held)
        else:
            method = CLASSICAL_RK4 if options.method == "rk4" else DORMAND_PRINCE
            step = explicit_step(method, system, m.t, m.y, m.f, h, self.p, m.held)
        error = self._error(m, step)
        polynomial, y, length = step.polynomial(), step.y, 1.0
        if self.switches.any_located:
            change = self.switches.first_change(
                lambda at: (m.t + at * h, interpolate(m.y, polynomial, at)), self.p, m.held
            )
            cut = (change <= 1) & (error <= 1)
            length = np.where(cut, change, 1)
            t, y = np.where(cut, m.t + change * h, t), np.where(cut, interpolate(m.y, polynomial, length), y)
            arrives |= cut
        # No compartment can be near zero if it stands higher than the whole of its change over the step.
        is_low = (m.y - self.floor < np.abs(polynomial).sum(axis=0) + options.atol).any()
        if is_low:
            error = np.where(self._overshoots(m, y, interpolate(m.y, polynomial, length / 2)), np.inf, error)
        accepted = np.full(len(h), error.max() <= 1) if in_step and not options.step else error <= 1
        self._adapt(m, h, wanted, error)
        if accepted.any():
            self._write_rows_within(m, accepted, t, h, polynomial, in_step and accepted.all(), is_low)
            self._accept(m, accepted, t, y, step.f, arrives & accepted, is_low)
            if options.method == "auto" and not options.step:
                self._vote_on_method(m, accepted, step.stiffness, is_stiff)
        m.steps += 1
        if m.steps.max() >= options.max_steps:
            self._fail(m, m.steps >= options.max_steps, Cause.TOO_MANY_STEPS)

    def _error(self, m: _Members, step: Step) -> Floats:
        """The step's error over what is allowed; infinite where it gave no number."""
        size = np.maximum(np.abs(m.y), np.abs(step.y))
        is_number = np.isfinite(size.sum(axis=0))
        if self.options.step:
            relative = (np.abs(step.error) / (size + 1e-3 * size.max(axis=0) + self.options.atol)).max(axis=0)
            worst = np.maximum(
                self.reports[m.ids, Column.COARSENESS], np.where(relative > COARSE_ERROR, relative, 0)
            )
            self.reports[m.ids, Column.COARSENESS] = worst
            return np.where(is_number & np.isfinite(relative), 0, np.inf)
        error = (np.abs(step.error) / (self.atol + self.options.rtol * size)).max(axis=0)
        return np.where(is_number & (error == error), error, np.inf)

    def _overshoots(self, m: _Members, y: Floats, midway: Floats) -> Mask:
        slack = self.options.atol + 1e-10 * self.span * np.abs(m.f)
        return np.asarray((np.minimum(y, midway) < self.floor - slack).any(axis=0))

    def _adapt(self, m: _Members, h: Floats, wanted: Floats, error: Floats) -> None:
        passed = error <= 1
        if self.options.step:
            self._fail(m, ~passed, Cause.UNSTABLE)
            return
        floored = np.maximum(error, 1e-10)
        factor = 0.9 * np.exp(0.04 * np.log(m.last_error) - 0.17 * np.log(floored))
        factor = np.clip(factor, 0.2, np.where(passed, 8, 0.8))
        # A step that was cut short by a stop says little about the next.
        m.h = np.where(passed & (h < 0.99 * wanted), np.maximum(h * factor, wanted), h * factor)
        m.last_error = np.where(passed, np.maximum(error, 1e-4), m.last_error)
        stalled = m.h < time_blur(m.t)
        if stalled.any():
            self._fail(m, stalled, Cause.STALLED)

    def _vote_on_method(self, m: _Members, accepted: Mask, stiffness: Floats, is_stiff: bool) -> None:
        cost = self.system.stiff_cost
        wants_change = (
            stiffness < 0.25 * cost if is_stiff else (stiffness > 1) & (self.end - m.t > 40 * cost * m.h)
        )
        m.votes = np.maximum(m.votes + accepted * (2.0 * wants_change - 1), 0)
        changes = m.votes >= (10 if is_stiff else m.patience)
        if changes.any():
            m.is_stiff ^= changes
            m.votes[changes] = 0
            m.patience[changes] *= 1.5

    def _write_rows_within(
        self,
        m: _Members,
        accepted: Mask,
        t: Floats,
        h: Floats,
        polynomial: Floats,
        in_step: bool,
        is_low: bool,
    ) -> None:
        """Write the rows before each step's end. One at its very end has to wait for any event there."""
        if in_step:
            first, last = m.row[0], np.searchsorted(self.times, t[0] - time_blur(t[0]))
            if last > first:
                powers = np.vander((self.times[first:last] - m.t[0]) / h[0], 5, increasing=True)
                coefficients = np.concatenate([m.y[None], polynomial]).transpose(1, 0, 2)
                is_whole = len(m.ids) == self.out.shape[2]
                values = np.matmul(powers, coefficients, out=self.out[:, first:last] if is_whole else None)
                if is_low:
                    np.maximum(values, self.floor[:, None], out=values)
                if not is_whole:
                    self.out[:, first:last, m.ids] = values
                m.row[:] = last
            return
        member, rows = self._claim_rows(
            m, np.where(accepted, np.searchsorted(self.times, t - time_blur(t)), 0)
        )
        if rows.size:
            values = interpolate(
                m.y[:, member], polynomial[:, :, member], (self.times[rows] - m.t[member]) / h[member]
            )
            self.out[:, rows, m.ids[member]] = np.maximum(values, self.floor)

    def _claim_rows(self, m: _Members, up_to: Indices) -> tuple[Indices, Indices]:
        """Pairs of a member and a row that it has yet to write."""
        counts = np.where(m.is_done, 0, np.maximum(up_to - m.row, 0))
        member = np.repeat(np.arange(len(counts)), counts)
        m.row += counts
        return member, np.arange(len(member)) + (m.row - np.cumsum(counts))[member]

    def _accept(
        self, m: _Members, accepted: Mask, t: Floats, y: Floats, f: Floats | None, arrives: Mask, is_low: bool
    ) -> None:
        accepted = accepted & ~m.is_done
        if is_low:
            self._watch_for_regrowth(m, accepted & (self._fallen(m) & (y >= self.options.atol)).any(axis=0))
        if accepted.all():
            m.t, m.y, m.f = t, y, m.f if f is None else f
        else:
            m.t, m.y, m.f = (
                np.where(accepted, t, m.t),
                np.where(accepted, y, m.y),
                np.where(accepted, m.f if f is None else f, m.f),
            )
        emptied = m.y < self.floor
        if is_low:
            m.y[emptied] = 0
        np.copyto(m.last_seen, m.t, where=m.y >= self.options.atol)
        if arrives.any():
            self._arrive(m, arrives & ~m.is_done)
        if f is None or emptied.any() or (self.switches.count and arrives.any()):
            m.f = self.system.rates(m.t, m.y, self.p, m.held)
            noise = self.options.atol + 1e-12 * np.abs(m.y).max(axis=0)
            drained = emptied & (m.y == 0) & (m.f * self.span < -noise)
            self._fail(m, drained.any(axis=0), Cause.RAN_OUT, drained.argmax(axis=0))

    def _arrive(self, m: _Members, arrived: Mask) -> None:
        """Deal with a stop: move the switches, fire events, and write the rows that fall on it."""
        if self.switches.count and arrived.any():
            self._cross_switches(m, np.flatnonzero(arrived))
        member, rows = self._claim_rows(
            m, np.where(arrived, np.searchsorted(self.times, m.t + time_blur(m.t), "right"), 0)
        )
        self.out[:, rows, m.ids[member]] = m.y[:, member]
        finished = arrived & (m.row == len(self.times))
        self._watch_for_regrowth(m, finished & (m.steps > 0))
        m.is_done |= finished

    def _cross_switches(self, m: _Members, chosen: Indices) -> None:
        t = m.t[chosen]
        settled = fire_due_events(
            self.system, t, m.y[:, chosen], select_members(self.p, chosen), m.counts[:, chosen]
        )
        cause, culprit = np.zeros(len(m.t), dtype=np.intp), np.full(len(m.t), -1)
        cause[chosen], culprit[chosen] = settled.cause, settled.last_event
        self._watch_for_regrowth(m, (culprit >= 0) & (m.steps > 0))
        m.stops_in_a_row[chosen] = np.where(
            t - m.last_stop[chosen] < 1e-9 * self.span, m.stops_in_a_row[chosen] + 1, 0
        )
        is_endless = (m.stops_in_a_row > MOST_IN_A_ROW + self.switches.count) & (cause == 0)
        cause[is_endless] = np.where(culprit[is_endless] >= 0, Cause.ENDLESS_EVENT, Cause.CHATTER)
        culprit[chosen] = np.where(
            cause[chosen] == Cause.CHATTER,
            (settled.held != m.held[:, chosen]).argmax(axis=0),
            culprit[chosen],
        )
        m.last_seen[:, chosen] = np.where(
            settled.assigned, np.where(settled.y > 0, t, -np.inf), m.last_seen[:, chosen]
        )
        m.y[:, chosen], m.held[:, chosen], m.counts[:, chosen] = settled.y, settled.held, settled.counts
        m.stop[chosen], m.last_stop[chosen] = np.minimum(settled.next_switch, self.end), t
        self._fail(m, cause != 0, cause, culprit)

    def _fallen(self, m: _Members) -> Mask:
        return self.system.is_compartment[:, None] & (m.y < self.options.atol) & (m.last_seen > -np.inf)

    def _watch_for_regrowth(self, m: _Members, watched: Mask) -> None:
        if self.options.step or not watched.any():
            return
        fallen = self._fallen(m)
        chosen = np.flatnonzero(watched & fallen.any(axis=0) & (self.reports[m.ids, Column.FAINT] == 0))
        if chosen.size:
            faint = fallen | (self.system.is_compartment[:, None] & (m.y > 0) & (m.y < self.options.atol))
            point = (m.t[chosen], m.y[:, chosen], select_members(self.p, chosen), m.held[:, chosen])
            rows = could_regrow(self.system, *point, faint[:, chosen], self.span)
            grows = rows >= 0
            self.reports[m.ids[chosen], Column.FAINT] = rows + 1
            since = np.maximum(m.last_seen[rows, chosen], self.system.start)
            self.reports[m.ids[chosen[grows]], Column.FAINT_SINCE] = since[grows]

    def _fail(self, m: _Members, failed: Mask, cause: Cause | Indices, culprit: Indices | int = 0) -> None:
        for member in np.flatnonzero(failed & ~m.is_done):
            report = self.reports[m.ids[member]]
            report[Column.CAUSE] = np.broadcast_to(cause, failed.shape)[member]
            report[Column.CULPRIT] = np.broadcast_to(culprit, failed.shape)[member]
            report[Column.TIME], report[REPORT_COLUMNS:] = m.t[member], m.y[:, member]
            self.out[:, m.row[member] :, m.ids[member]] = np.nan
            m.is_done[member] = True
