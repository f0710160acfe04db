"""Exact stochastic steps by Gillespie's direct method, for propensities that are constant between events or not."""

import numpy as np

from cmpc.compiler.runtime.ode.runge_kutta import TSITOURAS, explicit_step
from cmpc.compiler.runtime.outcome import (
    Cause,
)
from cmpc.compiler.runtime.step import Step, interpolate
from cmpc.compiler.runtime.stochastic.ensemble import Ensemble
from cmpc.compiler.runtime.switching import time_blur
from cmpc.compiler.runtime.system import Floats, Mask


def wait_for_event(m: Ensemble, chosen: Mask, propensities: Floats, horizon: Floats) -> None:
    job, total = m.job, propensities.sum(axis=0)
    wait = m.hazard_left / total
    due = chosen & (m.t + wait < horizon)
    wait = np.where(due, wait, chosen * (horizon - m.t))
    t, drift = np.where(chosen & ~due, horizon, m.t + wait), m.by_state("drift", m.t, m.y)
    member, rows = m.claim_rows(np.searchsorted(job.times, t - time_blur(t)))
    job.out[:, rows, m.ids[member]] = m.y[:, member] + drift[:, member] * (job.times[rows] - m.t[member])
    m.t, m.y, m.hazard_left = (
        t,
        m.y + np.where(chosen, drift * wait, 0),
        np.maximum(m.hazard_left - total * wait, 1e-300),
    )
    if due.any():
        m.fire_one(due, propensities)


def smooth_step(m: Ensemble, chosen: Mask, y: Floats, h: Floats) -> tuple[Step, Mask]:
    """A step of what moves smoothly, with the hazard as one more state; and where it is accurate enough."""
    options = m.job.options

    def rates(at: float, point: Floats, out: Floats) -> Floats:
        out[:-1] = m.by_state("drift", m.t + at * h, point[:-1])
        out[-1] = np.fmax(m.propensities(m.t + at * h, point[:-1]), 0).sum(axis=0)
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


def integrate_to_event(m: Ensemble, chosen: Mask, propensities: Floats, horizon: Floats) -> Mask:
    """Integrate the hazard until it is used up. Returns where a switch cut the step short."""
    job = m.job
    h = np.minimum(
        np.minimum(m.h, job.options.max_step), np.minimum(1.3 * m.hazard_left / propensities.sum(axis=0), horizon - m.t)
    )
    step, accepted = smooth_step(m, chosen, m.y, h)
    due, hazard = accepted & (step.y[-1] >= m.hazard_left), step.polynomial[:, -1]
    length = np.where(due, _reaching_hazard(hazard, m.hazard_left, due), 1.0)
    is_cut = np.zeros(len(h), dtype=bool)
    if job.switches.any_located:

        def arguments(at: Floats) -> Floats:
            return job.switches.arguments(m.t + at * h, interpolate(m.y, step.polynomial[:, :-1], at), m.p, m.held)[0]

        change = job.switches.first_change(arguments, *job.switches.limits(m.held))
        is_cut = accepted & (change <= length)
        length, due = np.where(is_cut, change, length), due & ~is_cut
    m.t = np.where(accepted, np.where((length == 1) & (h == horizon - m.t), horizon, m.t + length * h), m.t)
    m.y = np.where(accepted, interpolate(m.y, step.polynomial[:, :-1], length), m.y)
    m.hazard_left = np.where(
        accepted, np.maximum(m.hazard_left - interpolate(0 * h, hazard, length), 1e-300), m.hazard_left
    )
    if due.any():
        m.fire_one(due, m.checked_propensities())
    return is_cut


def _reaching_hazard(polynomial: Floats, hazard_left: Floats, due: Mask) -> Floats:
    """Where in the step a quartic that rises from 0 is used up, by Newton's method within a bracket."""
    low, high, at = (
        np.zeros(len(hazard_left)),
        np.ones(len(hazard_left)),
        np.clip(hazard_left / polynomial.sum(axis=0), 0, 1),
    )
    for _ in range(60):
        excess = interpolate(-hazard_left, polynomial, at)
        is_open = due & (np.abs(excess) > 1e-12 * hazard_left)
        if not is_open.any():
            break
        low, high = np.where(excess < 0, at, low), np.where(excess < 0, high, at)
        guess = at - excess / (
            polynomial[0] + at * (2 * polynomial[1] + at * (3 * polynomial[2] + 4 * at * polynomial[3]))
        )
        at = np.where(is_open, np.where((low < guess) & (guess < high), guess, (low + high) / 2), at)
    return np.asarray(at)
