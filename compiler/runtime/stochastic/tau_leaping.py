"""Tau-leaping: many events at once, drawn from Poisson distributions."""

import numpy as np

from cmpc.compiler.runtime.outcome import (
    LEAP_CHANGE,
    LEAP_SHARE,
    LEAST_LEAP,
    SMALL_COUNT,
    SMALL_LEAP_SHARE,
)
from cmpc.compiler.runtime.step import interpolate
from cmpc.compiler.runtime.stochastic.ensemble import Ensemble
from cmpc.compiler.runtime.stochastic.gillespie import smooth_step
from cmpc.compiler.runtime.stochastic.random_numbers import DRAWS_FOR_A_COUNT, FOR_LEAPS, poisson
from cmpc.compiler.runtime.system import Floats, Mask, unpack


def _longest_leap(m: Ensemble, t: Floats, y: Floats, propensities: Floats) -> tuple[Floats, Floats]:
    """The time in which a compartment's net change, or its traffic, would reach its share; and the net changes."""
    net, traffic = (
        m.changes(t, y, propensities),
        m.by_state("traffic", t, y, unpack(propensities, m.job.system.flow_shapes)),
    )
    shares = np.maximum(
        np.minimum(np.abs(net), traffic) / LEAP_CHANGE,
        traffic / np.where(y < SMALL_COUNT, SMALL_LEAP_SHARE, LEAP_SHARE),
    )
    return 1 / np.fmax.reduce(shares / np.maximum(y, 1), axis=0, initial=0), net


def tau_leap(m: Ensemble, propensities: Floats, horizon: Floats) -> Mask:
    """Try a leap, at the propensities of its middle, wherever it would hold enough events. Returns where."""
    job, is_count = m.job, m.job.system.is_compartment[:, None]
    longest, net = _longest_leap(m, m.t, m.y, propensities)
    tau = np.minimum(longest, m.max_leap)
    tried: Mask = ~m.is_done & (tau * propensities.sum(axis=0) >= LEAST_LEAP)
    m.max_leap = np.full(len(tau), np.inf)
    if not tried.any():
        return tried
    tau = np.minimum(np.minimum(tau, job.options.max_step), horizon - m.t)
    tau = np.where(tried, tau if job.system.is_homogeneous else np.minimum(tau, m.h), 0)
    start = np.where(is_count, np.maximum(m.y + 0.5 * tau * net, 0), m.y)
    if job.system.is_homogeneous:
        moved, accepted = tau * m.by_state("drift", m.t, start), tried
        middle = start + 0.5 * moved
    else:
        step, accepted = smooth_step(m, tried, start, tau)
        moved, middle = step.y[:-1] - start, interpolate(start, step.polynomial[:, :-1], 0.5)
    propensities = m.propensities(m.t + 0.5 * tau, middle)
    means = tau * np.fmax(propensities, 0)
    is_short = accepted & (tau <= 2 * _longest_leap(m, m.t + 0.5 * tau, middle, propensities)[0])
    counters = FOR_LEAPS + DRAWS_FOR_A_COUNT * (m.leaps * len(means) + np.arange(len(means))[:, None])
    m.leaps += is_short
    fired = poisson(np.where(is_short, means, 0), np.broadcast_to(m.keys, means.shape), counters)
    y = m.y + moved + m.changes(m.t + 0.5 * tau, middle, fired)
    is_kept = is_short & (y >= job.floor).all(axis=0)
    m.max_leap[accepted & ~is_kept] = 0.5 * tau[accepted & ~is_kept]
    m.t, m.y = np.where(is_kept, np.where(tau == horizon - m.t, horizon, m.t + tau), m.t), np.where(is_kept, y, m.y)
    return tried
