"""One member from stop to stop on numpy alone, by the batch's two methods with as few calls of numpy as will do.

A step keeps the state and then its stages as the rows of one array, so that any mixture of them is one product.
"""

import math

import numpy as np

from cmpc.compiler.runtime.ode.member import Member
from cmpc.compiler.runtime.ode.rosenbrock import RODAS5P
from cmpc.compiler.runtime.ode.runge_kutta import TSITOURAS
from cmpc.compiler.runtime.outcome import Options
from cmpc.compiler.runtime.switching import time_blur
from cmpc.compiler.runtime.system import Floats

_ROWS, _MOST_REFUSALS, _STEPS_FOR_A_VOTE = 11, 40, 4


def _by_row(weights: Floats, of_state: float = 0.0) -> Floats:
    rows = np.zeros((len(weights), _ROWS))
    rows[:, 0], rows[:, 1 : 1 + weights.shape[1]] = of_state, weights
    return rows


_EXPLICIT_WEIGHTS = _by_row(np.vstack([TSITOURAS.a, TSITOURAS.error]))
_STIFF_POINTS, _STIFF_MIXTURES = _by_row(RODAS5P.a, 1), _by_row(RODAS5P.c)
_DENSE_WEIGHTS = np.array([_by_row(TSITOURAS.dense), _by_row(RODAS5P.dense)])


def _lean_explicit(member: Member, t: float, h: float, rows: Floats) -> tuple[Floats, Floats, Floats]:
    """The new state, its error, and the point of the stage before."""
    weights, rates, times = h * _EXPLICIT_WEIGHTS, member.rates, TSITOURAS.times
    weights[:7, 0] = 1
    before = point = rows[0]
    for stage in range(1, 7):
        before, point = point, weights[stage].dot(rows)
        rows[stage + 1] = rates(point, t + times[stage] * h)
    return point, weights[7].dot(rows), before


def _lean_stiff(member: Member, t: float, h: float, rows: Floats) -> tuple[Floats, Floats, Floats]:
    """The new state, its error, and the Jacobian's diagonal."""
    jacobian, f, point = member.jacobian(rows[0], t), rows[1].copy(), rows[0]
    matrix, rates = -jacobian[:, :-1], member.rates
    matrix.flat[:: len(f) + 1] += 1 / (RODAS5P.gamma * h)
    solve, mixtures = np.linalg.inv(matrix).dot, _STIFF_MIXTURES / h
    # Below the stages go the latest rates, and the derivatives in time.
    mixtures[:, 9], mixtures[:, 10], rows[10] = 1, h * RODAS5P.drift, jacobian[:, -1]
    rows[1] = solve(f + mixtures[0, 10] * rows[10])
    for stage, at in enumerate(RODAS5P.times.tolist()[1:], 1):
        point = _STIFF_POINTS[stage].dot(rows)
        rows[9] = rates(point, t + at * h)
        rows[stage + 1] = solve(mixtures[stage].dot(rows))
    return point + rows[8], rows[8], jacobian.diagonal()


def lean_leg(member: Member, y: Floats, grid: Floats, atol: Floats, options: Options) -> Floats | None:
    """A row for each time of the grid, which starts at the state `y`. None if the solver gives up."""
    system, t, end = member.system, float(grid[0]), float(grid[-1])
    f, size = np.array(member.rates(y, t), dtype=float), np.abs(y)
    speed = float((np.abs(f) / (size + 1e-3 * size.max() + options.atol)).max())
    h, last_error = min(max(0.01 / (speed or 1e-300), 1e-8 * (end - t)), 0.01 * (end - t)), 1.0
    is_stiff, votes, patience, refusals = False, 0, 4 * system.stiff_cost, 0
    steps: list[tuple[float, float, bool, Floats]] = []
    while t < end:
        if len(steps) >= min(options.max_steps, 100_000) or refusals > _MOST_REFUSALS or h < time_blur(t):
            return None
        if y.min() < options.atol and not refusals:
            member.faint.append((t, y.tolist()))
        h = min(h, options.max_step)
        new_t = end if t + h * (1 + 1e-6) >= end else t + h
        h, rows = new_t - t, np.zeros((_ROWS, len(y)))
        rows[0], rows[1] = y, f
        new_y, errors, extra = (_lean_stiff if is_stiff else _lean_explicit)(member, t, h, rows)
        new_size = np.abs(new_y)
        tolerances = atol + options.rtol * np.maximum(size, new_size)
        error = float((np.abs(errors) / tolerances).max())
        if not error <= 1:
            h, refusals = h * (max(0.2, min(0.8, 0.9 * error**-0.2)) if error < math.inf else 0.2), refusals + 1
            continue
        steps.append((t, h, is_stiff, rows))
        t, y, size, refusals = new_t, new_y, new_size, 0
        f = member.rates(y, t) if is_stiff else rows[7]
        if not len(steps) % _STEPS_FOR_A_VOTE:
            if is_stiff:
                wants_change = h * np.abs(extra).max() < 0.25 * system.stiff_cost * options.stiff_threshold
            else:
                rise, run = (np.abs(change / tolerances).sum() for change in (rows[7] - rows[6], y - extra))
                wants_change = h * rise > options.stiff_threshold * run and end - t > 40 * system.stiff_cost * h
            votes = max(0, votes + (_STEPS_FOR_A_VOTE if wants_change else -_STEPS_FOR_A_VOTE))
            if votes >= (10 if is_stiff else patience):
                is_stiff, votes, patience = not is_stiff, 0, 1.5 * patience
        h *= min(max(0.9 * last_error**0.04 * max(error, 1e-10) ** -0.17, 0.2), 8)
        last_error = max(error, 1e-4)
    if y.min() < options.atol:
        member.faint.append((t, y.tolist()))
    return np.vstack([_within_steps(steps, grid[:-1]), y])


def _within_steps(steps: list[tuple[float, float, bool, Floats]], times: Floats) -> Floats:
    starts, lengths, are_stiff, rows = map(np.array, zip(*steps, strict=True))
    own = np.searchsorted(starts, times, side="right") - 1
    powers = ((times - starts[own]) / lengths[own])[:, None] ** np.arange(1, 5)
    powers *= np.where(are_stiff, 1, lengths)[own, None]
    weights = np.einsum("tp,tps->ts", powers, _DENSE_WEIGHTS[are_stiff[own].astype(np.intp)])
    weights[:, 0] = 1
    return np.asarray(np.einsum("ts,tsn->tn", weights, rows[own]))
