"""Taking stochastic runs from start to end with numpy. The C kernel follows the same rules."""

import numpy as np

from cmpc.compiler.runtime.inputs import Inputs
from cmpc.compiler.runtime.members import Job, first_fields
from cmpc.compiler.runtime.outcome import (
    EVENTS_BETWEEN_LEAPS,
    Cause,
    Options,
    Outcome,
    empty_outcome,
)
from cmpc.compiler.runtime.stochastic.ensemble import Ensemble
from cmpc.compiler.runtime.stochastic.gillespie import integrate_to_event, wait_for_event
from cmpc.compiler.runtime.stochastic.random_numbers import keys_of, uniform
from cmpc.compiler.runtime.stochastic.tau_leaping import tau_leap
from cmpc.compiler.runtime.switching import time_blur
from cmpc.compiler.runtime.system import WORKING_CELLS, Floats, System

_MOST_RUNS_AT_ONCE = 5000


def run_stochastic(system: System, inputs: Inputs, times: Floats, options: Options) -> Outcome:
    outcome = empty_outcome(system, inputs.width, len(times), options, is_member_last=True)
    piece = max(1, min(_MOST_RUNS_AT_ONCE, WORKING_CELLS // max(system.cells, 8 * system.size)))
    with np.errstate(all="ignore"):
        for first in range(0, inputs.width, piece):
            part = slice(first, first + piece)
            m = _start_ensemble(
                Job(system, times, options, outcome, part), inputs.members(part), options.first_member + first
            )
            while (m := m.take(~m.is_done) if m.is_done.any() else m).ids.size:
                _advance_runs(m)
    return outcome


def _start_ensemble(job: Job, inputs: Inputs, first_member: int) -> Ensemble:
    keys = keys_of(job.options.seed or 0, first_member + np.arange(inputs.width))
    events, roundings, leaps = np.zeros((3, inputs.width), dtype=np.intp)
    hazard_left, max_leap = -np.log(uniform(keys, events)), np.full(inputs.width, np.inf)
    m = Ensemble(
        **first_fields(job, inputs),
        keys=keys,
        hazard_left=hazard_left,
        max_leap=max_leap,
        events=events,
        roundings=roundings,
        leaps=leaps,
    )
    m.h[:] = 0.01 * job.span
    counts = np.where(job.system.is_compartment[:, None], m.y, 0)
    m.fail(~(np.isfinite(m.y) & (m.y >= job.floor)).all(axis=0), Cause.BAD_START)
    is_fraction = np.abs(counts - counts.round()) > 1e-9 + 1e-14 * counts.max(axis=0)
    m.fail(is_fraction.any(axis=0), Cause.FRACTION, is_fraction.argmax(axis=0))
    m.y = np.where(job.system.is_compartment[:, None], counts.round(), m.y)
    m.check_counts()
    m.arrive(~m.is_done)
    return m


def _advance_runs(m: Ensemble) -> None:
    """A leap, an event, or a step towards one, in every run."""
    job, propensities = m.job, m.checked_propensities()
    # Time-homogeneous runs write the rows that they pass; the others stop at each.
    passes_rows = job.system.is_homogeneous and job.options.method != "tau"
    horizon = m.stop if passes_rows else np.minimum(m.stop, job.times[np.minimum(m.row, len(job.times) - 1)])
    if job.peaks is not None:
        horizon = np.minimum(horizon, m.t + job.options.max_step)
    is_exact, earlier = ~m.is_done, m.events.copy()
    if job.options.method == "tau":
        is_exact &= ~tau_leap(m, propensities, horizon)
    is_cut = np.zeros(len(m.t), dtype=bool)
    if is_exact.any() and job.system.is_homogeneous:
        wait_for_event(m, is_exact, propensities, horizon)
    elif is_exact.any():
        is_cut = integrate_to_event(m, is_exact, propensities, horizon)
    if job.options.method == "tau":
        is_over = (m.t >= horizon) | ((m.events > earlier) & (m.events % EVENTS_BETWEEN_LEAPS == 0))
        m.max_leap[is_exact & ~is_over] = 0
    m.steps += 1
    m.check_counts()
    m.arrive(is_cut | (m.t + time_blur(m.t) >= m.stop))
    m.fail(m.steps >= job.options.max_steps, Cause.TOO_MANY_STEPS)
