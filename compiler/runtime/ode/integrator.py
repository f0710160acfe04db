"""Stepping a batch through time with numpy. The C kernel follows the same rules."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from cmpc.compiler.runtime.inputs import Inputs
from cmpc.compiler.runtime.members import Job, first_fields
from cmpc.compiler.runtime.ode.batch import Batch
from cmpc.compiler.runtime.ode.rosenbrock import stiff_step
from cmpc.compiler.runtime.ode.runge_kutta import CLASSICAL_RK4, TSITOURAS, explicit_step
from cmpc.compiler.runtime.ode.stops import arrive, locate_change
from cmpc.compiler.runtime.outcome import COARSE_ERROR, Cause, Column, Options, Outcome, TakenStep, empty_outcome
from cmpc.compiler.runtime.peaks import note_peaks_within
from cmpc.compiler.runtime.sparse.bordered import sparse_rule
from cmpc.compiler.runtime.step import Step, interpolate
from cmpc.compiler.runtime.switching import time_blur
from cmpc.compiler.runtime.system import WORKING_CELLS, Floats, Mask, System

# Members share their steps, which is much cheaper, until this many suggest that they differ too much.
_MOST_SHARED_STEPS = 1000
# About as many members as keep a small model's stages in the processor's cache.
_MOST_MEMBERS = 3400
_SPARSE_STIFF_COST = 15.0


def integrate(system: System, inputs: Inputs, times: Floats, options: Options, keeps_steps: bool = False) -> Outcome:
    outcome = empty_outcome(system, inputs.width, len(times), options, is_member_last=True)
    outcome.steps = [] if keeps_steps else None
    if system.is_large and sparse_rule(system, "rates", inputs.p, system.size):
        system = replace(system, stiff_cost=min(system.stiff_cost, _SPARSE_STIFF_COST))
    piece = max(1, min(_MOST_MEMBERS, WORKING_CELLS // max(system.cells, system.size**2)))
    with np.errstate(all="ignore"):
        for first in range(0, inputs.width, piece):
            part = slice(first, first + piece)
            everyone = _start(Job(system, times, options, outcome, part), inputs.members(part))
            _advance_together(everyone)
            while not everyone.is_done.all():
                for is_stiff in (False, True):
                    _advance_apart(everyone, is_stiff)
    return outcome


def _start(job: Job, inputs: Inputs) -> Batch:
    system, options, y, width = job.system, job.options, inputs.y, inputs.width
    m = Batch(
        **first_fields(job, inputs),
        f=np.zeros(y.shape),
        sliding=np.zeros((job.switches.count, width), dtype=bool),
        last_error=np.ones(width),
        last_seen=np.where(y > 0, system.start, -np.inf),
        is_stiff=np.full(width, options.method == "stiff"),
        votes=np.zeros(width),
        patience=np.full(width, 4 * system.stiff_cost),
    )
    m.fail(~(np.isfinite(y) & (y >= job.floor)).all(axis=0), Cause.BAD_START)
    arrive(m, ~m.is_done)
    m.f = m.rates(m.t, m.y)
    m.fail(~np.isfinite(m.f).all(axis=0), Cause.STALLED)
    if not options.step:
        size = np.abs(m.y)
        speed = (np.abs(m.f) / (size + 1e-3 * size.max(axis=0) + options.atol)).max(axis=0)
        m.h = np.clip(0.01 / speed, 1e-8 * job.span, 0.01 * job.span)
    return m


def _advance_together(m: Batch) -> None:
    """Take explicit steps on one clock, for as long as nothing sets the members apart."""
    job, options, everyone = m.job, m.job.options, np.ones(len(m.ids), dtype=bool)
    if job.switches.any_located or options.method == "stiff" or job.steps is not None:
        return
    t, h, last_error, votes = float(m.t[0]), float(m.h.min()), 1.0, 0
    while m.steps[0] < min(_MOST_SHARED_STEPS, options.max_steps - 1) and votes < m.patience[0]:
        stop, wanted = float(m.stop[0]), min(h, options.max_step)
        if m.is_done.any() or (job.switches.count and m.stop.min() < m.stop.max()) or h < 1e3 * time_blur(t):
            break
        new_t = stop if t + wanted * (1 + 1e-6) >= stop else t + wanted
        step = _explicit_step(m, np.float64(t), new_t - t)
        error, is_low = float(_scaled_error(m, step).max()), _is_low(m, step.y, new_t - t)
        if is_low and _overshoots(m, step.y, step.polynomial, 1.0).any():
            error = math.inf
        if options.step and not error <= 1:
            break
        if not options.step:
            h, last_error = map(
                float, _next_length(new_t - t, wanted, math.inf if math.isnan(error) else error, last_error)
            )
        m.steps += 1
        if error <= 1:
            _write_shared_rows(m, step, t, new_t, is_low)
            if job.peaks is not None:
                note_peaks_within(m, everyone, new_t - t, step.polynomial, 1.0)
            _accept(m, everyone, np.full(len(m.ids), new_t), step.y, step.f, everyone & (new_t == stop), is_low)
            t = new_t
            # Parting costs a batch dearly, so it puts up with more stiffness than one member would.
            if options.method == "auto" and not options.step and _would_pay(job, (job.end - t) / 4, h):
                votes = max(0, votes + (1 if _stiffness(m, step).max() > options.stiff_threshold else -1))
    m.h[:], m.last_error[:] = h, last_error


def _write_shared_rows(m: Batch, step: Step, t: float, new_t: float, is_low: bool) -> None:
    job = m.job
    first, last = m.row[0], np.searchsorted(job.times, new_t - time_blur(new_t))
    if last > first:
        powers = np.vander((job.times[first:last] - t) / (new_t - t), 5, increasing=True)
        coefficients = np.concatenate([m.y[None], step.polynomial]).transpose(1, 0, 2)
        values = np.matmul(powers, coefficients, out=job.out[:, first:last])
        if is_low:
            np.maximum(values, job.floor[:, None], out=values)
        m.row[:] = last


def _advance_apart(everyone: Batch, is_stiff: bool) -> None:
    """Step members with one method on their own clocks, until each is done or better served by the other."""
    m = everyone.take(~everyone.is_done & (everyone.is_stiff == is_stiff))
    while m.ids.size:
        _step_apart(m, is_stiff)
        leaving = m.is_done | (m.is_stiff != is_stiff)
        if leaving.any():
            everyone.put_back(m.take(leaving))
            m = m.take(~leaving)


def _step_apart(m: Batch, is_stiff: bool) -> None:
    job, options = m.job, m.job.options
    wanted = np.minimum(m.h, options.max_step)
    arrives = m.t + wanted * (1 + 1e-6) >= m.stop
    t = np.where(arrives, m.stop, m.t + wanted)
    h = t - m.t
    step = stiff_step(job.system, m.t, m.y, m.f, h, m.p, m.held) if is_stiff else _explicit_step(m, m.t, h)
    error, y, length = np.fmin(_scaled_error(m, step), np.inf), step.y, np.ones(1)
    is_low = _is_low(m, y, h)
    if job.switches.any_located:
        change = locate_change(m, h, step.polynomial)
        cut = (change <= 1) & (error <= 1)
        length, arrives = np.where(cut, change, 1), arrives | cut
        t, y = np.where(cut, m.t + length * h, t), np.where(cut, interpolate(m.y, step.polynomial, length), y)
        is_low = is_low or _is_low(m, y, h)
    if is_low:
        error[_overshoots(m, y, step.polynomial, length)] = np.inf
    accepted = error <= 1
    if not options.step:
        m.h, m.last_error = _next_length(h, wanted, error, m.last_error)
    m.steps += 1
    # A row at a step's very end has to wait for any event there.
    member, rows = m.claim_rows(np.where(accepted, np.searchsorted(job.times, t - time_blur(t)), 0))
    if rows.size:
        values = interpolate(m.y[:, member], step.polynomial[:, :, member], (job.times[rows] - m.t[member]) / h[member])
        job.out[:, rows, m.ids[member]] = np.maximum(values, job.floor)
    if job.peaks is not None:
        note_peaks_within(m, accepted, h, step.polynomial, length)
    if job.steps is not None:
        fields = (m.t, h, np.where(accepted, t, m.t), m.y, step.polynomial, m.counts)
        job.steps.append(TakenStep(m.ids + job.first_member, *(field.copy() for field in fields)))
    _accept(m, accepted, t, y, step.f, arrives & accepted, is_low)
    if options.method == "auto" and not options.step:
        _vote_on_method(m, accepted, _stiffness(m, step), is_stiff)
    m.fail(*((~accepted, Cause.UNSTABLE) if options.step else (m.h < time_blur(m.t), Cause.STALLED)))
    m.fail(m.steps >= options.max_steps, Cause.TOO_MANY_STEPS)


def _explicit_step(m: Batch, t: Any, h: Floats | float) -> Step:
    method = CLASSICAL_RK4 if m.job.options.method == "rk4" else TSITOURAS
    is_timed = m.job.system.depends_on_time
    return explicit_step(method, lambda at, y, out: m.rates(t + at * h if is_timed else t, y, out), m.y, m.f, h)


def _scaled_error(m: Batch, step: Step) -> Floats:
    """Each member's error over what is allowed; NaN where the step gave no number."""
    job = m.job
    size = np.maximum(np.abs(m.y), np.abs(step.y), order="C")
    poison = 0 * size.sum(axis=0)
    if job.system.directions:
        # The derivatives by one input are judged together, since each starts from 0 and may cross it.
        tracks = size[: -job.system.directions].reshape(job.system.directions + 1, -1, size.shape[1])[1:]
        tracks[...] = tracks.max(axis=1, keepdims=True)
    if not job.options.step:
        size *= job.options.rtol
        size += job.atol
        return np.asarray(np.divide(np.abs(step.error), size, out=size).max(axis=0) + poison)
    # A fixed step is never refused for its error, which is only reported.
    relative = (np.abs(step.error) / (size + 1e-3 * size.max(axis=0) + job.options.atol)).max(axis=0)
    worst = np.maximum(job.reports[m.ids, Column.COARSENESS], np.where(relative > COARSE_ERROR, relative, 0))
    job.reports[m.ids, Column.COARSENESS] = worst
    return np.asarray(0 * relative + poison)


def _next_length(h: Any, wanted: Any, error: Any, last_error: Any) -> tuple[Floats, Floats]:
    """The next step by proportional-integral control, and the error for it to remember."""
    passed = error <= 1
    factor = 0.9 * last_error**0.04 * np.maximum(error, 1e-10) ** -0.17
    length = h * np.minimum(np.maximum(factor, 0.2), 0.8 + 7.2 * passed)
    # A step that was cut short by a stop says little about the next.
    length = np.maximum(length, wanted * (passed & (h < 0.99 * wanted)))
    return length, np.where(passed, np.maximum(error, 1e-4), last_error)


def _is_low(m: Batch, y: Floats, h: Floats | float) -> bool:
    """Whether any compartment is near enough to zero to need watching over this step."""
    room = np.minimum(m.y, y) - 0.5 * h * np.abs(m.f)
    return not room.min(axis=1)[m.job.system.compartments].min(initial=np.inf) >= m.job.options.atol


def _overshoots(m: Batch, y: Floats, polynomial: Floats, length: Floats | float) -> Mask:
    slack = m.job.options.atol + 1e-10 * m.job.span * np.abs(m.f)
    lowest = np.minimum(y, interpolate(m.y, polynomial, length / 2))
    return np.asarray((lowest < m.job.floor - slack).any(axis=0))


def _stiffness(m: Batch, step: Step) -> Floats:
    return step.stiffness(m.job.atol + m.job.options.rtol * np.abs(step.y))


def _would_pay(job: Job, time_left: Any, h: Any) -> Any:
    return time_left > 40 * job.system.stiff_cost * h


def _vote_on_method(m: Batch, accepted: Mask, stiffness: Floats, is_stiff: bool) -> None:
    job, threshold = m.job, m.job.options.stiff_threshold
    if is_stiff:
        wants_change = stiffness < 0.25 * job.system.stiff_cost * threshold
    else:
        wants_change = (stiffness > threshold) & _would_pay(job, job.end - m.t, m.h)
    m.votes = np.maximum(m.votes + accepted * (2.0 * wants_change - 1), 0)
    changes = m.votes >= (10 if is_stiff else m.patience)
    if changes.any():
        changes &= ~m.sliding.any(axis=0)
        m.is_stiff ^= changes
        m.votes[changes] = 0
        m.patience[changes] *= 1.5


def _accept(m: Batch, accepted: Mask, t: Floats, y: Floats, f: Floats | None, arrives: Mask, is_low: bool) -> None:
    job, atol = m.job, m.job.options.atol
    if is_low:
        m.watch_for_regrowth(accepted & (m.faint() & (y >= atol)).any(axis=0))
    if accepted.all():
        m.t, m.y, m.f = t, y, m.f if f is None else f
    else:
        m.t, m.y = np.where(accepted, t, m.t), np.where(accepted, y, m.y)
        m.f = m.f if f is None else np.where(accepted, f, m.f)
    emptied = m.y < job.floor if is_low else np.zeros((1, 1), dtype=bool)
    if is_low:
        m.y[emptied] = 0
    np.copyto(m.last_seen, m.t, where=m.y >= atol if is_low else True)
    has_arrivals = arrives.any()
    if has_arrivals:
        arrive(m, arrives)
    if f is None or has_arrivals or emptied.any():
        m.f = m.rates(m.t, m.y)
    if emptied.any():
        drained = emptied & (m.y == 0) & (m.f * job.span < -atol - 1e-12 * np.abs(m.y).max(axis=0))
        m.fail(drained.any(axis=0), Cause.RAN_OUT, drained.argmax(axis=0))
