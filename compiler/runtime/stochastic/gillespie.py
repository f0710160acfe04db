"""Stochastic runs with numpy: exact, by Gillespie's direct method, or in leaps. The C kernel follows the same rules."""

import numpy as np

from cmpc.compiler.runtime.inputs import Inputs
from cmpc.compiler.runtime.ode.batch import Job, first_fields
from cmpc.compiler.runtime.ode.runge_kutta import TSITOURAS, Step, explicit_step, interpolate
from cmpc.compiler.runtime.outcome import (
    LEAP_SHARE,
    LEAST_LEAP,
    SMALL_COUNT,
    SMALL_LEAP_SHARE,
    Cause,
    Options,
    Outcome,
    empty_outcome,
)
from cmpc.compiler.runtime.stochastic.ensemble import Crowd
from cmpc.compiler.runtime.stochastic.random_numbers import DRAWS_FOR_A_COUNT, FOR_LEAPS, keys_of, poisson, uniform
from cmpc.compiler.runtime.switching import time_blur
from cmpc.compiler.runtime.system import WORKING_CELLS, Floats, Mask, System

_MOST_RUNS_AT_ONCE = 5000


def run_stochastic(system: System, inputs: Inputs, times: Floats, options: Options) -> Outcome:
    outcome = empty_outcome(system, inputs.width, len(times), options, is_member_last=True)
    piece = max(1, min(_MOST_RUNS_AT_ONCE, WORKING_CELLS // max(system.cells, 8 * system.size)))
    with np.errstate(all="ignore"):
        for first in range(0, inputs.width, piece):
            part = slice(first, first + piece)
            m = _gather(Job(system, times, options, outcome, part), inputs.members(part), options.first_member + first)
            while (m := m.take(~m.is_done) if m.is_done.any() else m).ids.size:
                _move(m)
    return outcome


def _gather(job: Job, inputs: Inputs, first_member: int) -> Crowd:
    keys = keys_of(job.options.seed or 0, first_member + np.arange(inputs.width))
    events, roundings = np.zeros((2, inputs.width), dtype=np.intp)
    clock, cap = -np.log(uniform(keys, events)), np.full(inputs.width, np.inf)
    m = Crowd(**first_fields(job, inputs), keys=keys, clock=clock, cap=cap, events=events, roundings=roundings)
    m.h[:] = 0.01 * job.span
    counts = np.where(job.system.is_compartment[:, None], m.y, 0)
    m.fail(~(np.isfinite(m.y) & (m.y >= job.floor)).all(axis=0), Cause.BAD_START)
    is_fraction = np.abs(counts - counts.round()) > 1e-9 + 1e-14 * counts.max(axis=0)
    m.fail(is_fraction.any(axis=0), Cause.FRACTION, is_fraction.argmax(axis=0))
    m.y = np.where(job.system.is_compartment[:, None], counts.round(), m.y)
    m.check_counts()
    m.arrive(~m.is_done)
    return m


def _move(m: Crowd) -> None:
    """A leap, an event, or a step towards one, in every run."""
    job, chances = m.job, m.sound_chances()
    # Steady runs write the rows that they pass; the others stop at each.
    passes_rows = job.system.is_steady and job.options.method != "tau"
    horizon = m.stop if passes_rows else np.minimum(m.stop, job.times[np.minimum(m.row, len(job.times) - 1)])
    if job.peaks is not None:
        horizon = np.minimum(horizon, m.t + job.options.max_step)
    is_exact = ~m.is_done
    if job.options.method == "tau":
        is_exact &= ~_leap(m, chances, horizon)
    is_cut = np.zeros(len(m.t), dtype=bool)
    if is_exact.any() and job.system.is_steady:
        _wait_steadily(m, is_exact, chances, horizon)
    elif is_exact.any():
        is_cut = _drift_onwards(m, is_exact, chances, horizon)
    m.steps += 1
    m.check_counts()
    m.arrive(is_cut | (m.t + time_blur(m.t) >= m.stop))
    m.fail(m.steps >= job.options.max_steps, Cause.TOO_MANY_STEPS)


def _wait_steadily(m: Crowd, chosen: Mask, chances: Floats, horizon: Floats) -> None:
    job, total = m.job, chances.sum(axis=0)
    wait = m.clock / total
    due = chosen & (m.t + wait < horizon)
    wait = np.where(due, wait, chosen * (horizon - m.t))
    t, drift = np.where(chosen & ~due, horizon, m.t + wait), m.by_state("drift", m.t, m.y)
    member, rows = m.claim_rows(np.searchsorted(job.times, t - time_blur(t)))
    job.out[:, rows, m.ids[member]] = m.y[:, member] + drift[:, member] * (job.times[rows] - m.t[member])
    m.t, m.y, m.clock = t, m.y + np.where(chosen, drift * wait, 0), np.maximum(m.clock - total * wait, 1e-300)
    if due.any():
        m.jump(due, chances)


def _smooth_step(m: Crowd, chosen: Mask, y: Floats, h: Floats) -> tuple[Step, Mask]:
    """A step of what moves smoothly, with the hazard as one more state; and where it is accurate enough."""
    options = m.job.options

    def rates(at: float, point: Floats, out: Floats) -> Floats:
        out[:-1] = m.by_state("drift", m.t + at * h, point[:-1])
        out[-1] = np.fmax(m.chances(m.t + at * h, point[:-1]), 0).sum(axis=0)
        return out

    start = np.vstack([y, np.zeros(len(h))])
    step = explicit_step(TSITOURAS, rates, start, rates(0, start, np.empty(start.shape)), h)
    allowed = options.rtol * np.maximum(np.abs(start), np.abs(step.y)) + options.atol
    allowed[-1] += options.rtol
    error = np.nan_to_num((np.abs(step.error) / allowed).max(axis=0), nan=np.inf, posinf=np.inf)
    fitting = h * np.clip(0.9 * np.maximum(error, 1e-10) ** -0.2, 0.2, 5)
    m.h = np.where(chosen, np.where(error <= 1, np.maximum(fitting, m.h * (h < m.h)), fitting), m.h)
    m.fail(chosen & (m.h < time_blur(m.t)), Cause.STALLED)
    return step, chosen & (error <= 1)


def _drift_onwards(m: Crowd, chosen: Mask, chances: Floats, horizon: Floats) -> Mask:
    """Integrate the hazard until it uses up the clock. Returns where a switch cut the step short."""
    job = m.job
    h = np.minimum(
        np.minimum(m.h, job.options.max_step), np.minimum(1.3 * m.clock / chances.sum(axis=0), horizon - m.t)
    )
    step, accepted = _smooth_step(m, chosen, m.y, h)
    due, hazard = accepted & (step.y[-1] >= m.clock), step.polynomial[:, -1]
    length = np.where(due, _reaching_hazard(hazard, m.clock, due), 1.0)
    is_cut = np.zeros(len(h), dtype=bool)
    if job.switches.any_located:

        def arguments(at: Floats) -> Floats:
            return job.switches.arguments(m.t + at * h, interpolate(m.y, step.polynomial[:, :-1], at), m.p, m.held)[0]

        change = job.switches.first_change(arguments, *job.switches.limits(m.held))
        is_cut = accepted & (change <= length)
        length, due = np.where(is_cut, change, length), due & ~is_cut
    m.t = np.where(accepted, np.where((length == 1) & (h == horizon - m.t), horizon, m.t + length * h), m.t)
    m.y = np.where(accepted, interpolate(m.y, step.polynomial[:, :-1], length), m.y)
    m.clock = np.where(accepted, np.maximum(m.clock - interpolate(0 * h, hazard, length), 1e-300), m.clock)
    if due.any():
        m.jump(due, m.sound_chances())
    return is_cut


def _reaching_hazard(polynomial: Floats, clock: Floats, due: Mask) -> Floats:
    """Where in the step a quartic that rises from 0 reaches the clock, by Newton's method within a bracket."""
    low, high, at = np.zeros(len(clock)), np.ones(len(clock)), np.clip(clock / polynomial.sum(axis=0), 0, 1)
    for _ in range(60):
        excess = interpolate(-clock, polynomial, at)
        is_open = due & (np.abs(excess) > 1e-12 * clock)
        if not is_open.any():
            break
        low, high = np.where(excess < 0, at, low), np.where(excess < 0, high, at)
        guess = at - excess / (
            polynomial[0] + at * (2 * polynomial[1] + at * (3 * polynomial[2] + 4 * at * polynomial[3]))
        )
        at = np.where(is_open, np.where((low < guess) & (guess < high), guess, (low + high) / 2), at)
    return np.asarray(at)


def _longest_leap(m: Crowd, t: Floats, y: Floats) -> Floats:
    """The time in which the traffic in and out of some compartment would reach its share of the count."""
    rows = m.job.system.compartments
    spans = (
        np.where(y[rows] < SMALL_COUNT, SMALL_LEAP_SHARE, LEAP_SHARE)
        * np.maximum(y[rows], 1)
        / m.by_state("turnover", t, y)[rows]
    )
    return np.asarray(np.fmin.reduce(spans, axis=0, initial=np.inf))


def _leap(m: Crowd, chances: Floats, horizon: Floats) -> Mask:
    """Try a leap, at the chances of its middle, wherever it would hold enough events. Returns where it was tried."""
    job, is_count = m.job, m.job.system.is_compartment[:, None]
    tau = np.minimum(_longest_leap(m, m.t, m.y), m.cap)
    tried: Mask = ~m.is_done & (tau * chances.sum(axis=0) >= LEAST_LEAP)
    m.cap = np.full(len(tau), np.inf)
    if not tried.any():
        return tried
    tau = np.minimum(np.minimum(tau, job.options.max_step), horizon - m.t)
    tau = np.where(tried, tau if job.system.is_steady else np.minimum(tau, m.h), 0)
    start = np.where(is_count, np.maximum(m.y + 0.5 * tau * m.changes(m.t, m.y, chances), 0), m.y)
    if job.system.is_steady:
        moved, accepted = tau * m.by_state("drift", m.t, start), tried
        middle = start + 0.5 * moved
    else:
        step, accepted = _smooth_step(m, tried, start, tau)
        moved, middle = step.y[:-1] - start, interpolate(start, step.polynomial[:, :-1], 0.5)
    means = tau * np.fmax(m.chances(m.t + 0.5 * tau, middle), 0)
    is_short = accepted & (tau <= 2 * _longest_leap(m, m.t + 0.5 * tau, middle))
    counters = FOR_LEAPS + DRAWS_FOR_A_COUNT * (m.steps * len(means) + np.arange(len(means))[:, None])
    fired = poisson(np.where(is_short, means, 0), np.broadcast_to(m.keys, means.shape), counters)
    y = m.y + moved + m.changes(m.t + 0.5 * tau, middle, fired)
    is_kept = is_short & (y >= job.floor).all(axis=0)
    m.cap[accepted & ~is_kept] = 0.5 * tau[accepted & ~is_kept]
    m.t, m.y = np.where(is_kept, np.where(tau == horizon - m.t, horizon, m.t + tau), m.t), np.where(is_kept, y, m.y)
    return tried
