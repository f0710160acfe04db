"""10,000 runs against heyoka's batch mode, on one thread: python benchmarks/batches.py [last_point|overheads ...]"""

import math
import os
from functools import cache, partial

import by_hand
import heyoka
import numpy as np
from timing import Row, duration, growth, interleaved, race, run_groups, tuned

import cmpc

MEMBERS = 10_000
SEIR = """
compartments
  S = 999_990
  E
  I = 10
  R
parameters
  beta = 0.5
  contact = 1
flows
  S -> E : {beta} * S * I / 1_000_000
  E -> I @ 0.25
  I -> R @ 0.2
"""
TIMED = SEIR.format(beta="(if t > 60 then 0.5 * beta else beta)")
TRIGGERED = SEIR.format(beta="beta * contact") + "events\n  when I > 10_000 : contact = 0.5\n"
SEASONAL = """
compartments
  S = 0.06
  E = 0.001
  I = 0.001
  R = 0.938
parameters
  beta = 1000
flows
  -> S : 0.02
  S -> E : beta * (1 + 0.04 * cos(2 * pi * t)) * exp(-20 * I) * S * I^0.97
  E -> I @ 45
  I -> R @ 73
  S, E, I, R -> @ 0.02
"""


def seir(y, t, beta):
    s, e, i, _ = y
    infection = beta * 1e-6 * s * i
    return [-infection, infection - 0.25 * e, 0.25 * e - 0.2 * i, 0.2 * i]


def seasonal(y, t, beta):
    s, e, i, r = y
    infection = beta * (1 + 0.04 * heyoka.cos(2 * math.pi * t)) * heyoka.exp(-20 * i) * s * i**0.97
    return [0.02 - infection - 0.02 * s, infection - 45.02 * e, 45 * e - 73.02 * i, 73 * i - 0.02 * r]


def halve_beta(solver, sign, lane):
    solver.pars[0, lane] *= 0.5
    return True


@cache
def integrator(rates, size, is_triggered, tolerance, width):
    states = [heyoka.expression(f"y{k}") for k in range(size)]
    equations = list(zip(states, rates(states, heyoka.time, heyoka.par[0]), strict=True))
    events = (
        [heyoka.t_event_batch(states[2] - 1e4, callback=halve_beta, direction=heyoka.event_direction.positive)]
        if is_triggered
        else []
    )
    return heyoka.taylor_adaptive_batch(
        equations, np.ones((size, width)), tol=tolerance, fast_math=True, t_events=events
    )


def theirs(rates, start, stops, is_triggered, values, width, tolerance, _):
    """Beta is halved at each stop but the last."""
    solver, ends = integrator(rates, len(start), is_triggered, tolerance, width), np.empty((len(start), len(values)))
    state, parameters = solver.state, solver.pars
    for first in range(0, len(values), width):
        solver.set_time(0.0)
        state[:], parameters[0] = start, values[first : first + width]
        if is_triggered:
            solver.reset_cooldowns()
        for stop in stops[:-1]:
            solver.propagate_until(stop)
            parameters *= 0.5
        solver.propagate_until(stops[-1])
        ends[:, first : first + width] = state
    return ends


def ours(model, end, values, rtol, atol):
    run = model.simulate([end], {"beta": values}, rtol=rtol, atol=atol, backend="native")
    return np.array([run[name][:, 0] for name in model.compartments])


def last_point(folder):
    for work, model, rates, stops, values, target in (
        ("smoking_relapse", cmpc.load("smoking_relapse"), by_hand.relapse, [500.0], (0.1, 1), 1.3),
        ("SEIR with `if t >`", cmpc.loads(TIMED), seir, [60.0, 200.0], (0.3, 0.8), 1.2),
        ("SEIR with `when`", cmpc.loads(TRIGGERED), seir, [200.0], (0.3, 0.6), 1.2),
        ("a seasonal model", cmpc.loads(SEASONAL), seasonal, [20.0], (900, 1100), 1.2),
    ):
        values, start = np.linspace(*values, MEMBERS), ours(model, 0, 0.5 + np.zeros(2), 1e-8, 1e-10)[:, :1]
        rival = partial(theirs, rates, start, stops, "when" in work, values)
        for allowed in (1e-5, 1e-7):
            tune = partial(tuned, reference=rival(8, 1e-14, 0), allowed=allowed, scale=start.max())
            rivals = [tune(f"heyoka, {width} at a time", partial(rival, width)) for width in (8, 16, 40)]
            own = tune("cmpc", partial(ours, model, stops[-1], values))
            yield race(f"10,000 runs of {work}, last point, to {allowed:.0e}", own, rivals, target)


def overheads(folder):
    plain, timed, betas = cmpc.loads(SEIR.format(beta="beta")), cmpc.loads(TIMED), np.linspace(0.3, 0.8, MEMBERS)
    calls = [partial(model.simulate, [200], {"beta": betas}) for model in (plain, timed)]
    relapse, times = cmpc.load("smoking_relapse"), np.linspace(0, 500, 101)
    few = [partial(relapse.simulate, times, {"beta": beta}) for beta in (0.5, np.linspace(0.3, 0.8, 8))]
    empty = partial(relapse.simulate, times[:1], {"beta": betas[:2]})
    for call in (*calls, *few, empty):
        call()
    yield growth("A batch with one timed switch, against none", *calls, most=1.5, rounds=9)
    yield growth("A batch of 8, against one run", *few, most=4, rounds=15)
    seconds = interleaved({"empty": empty}, rounds=15)["empty"]
    yield Row("The fixed cost of a batch call", duration(seconds), "60 µs", seconds <= 60e-6)


if __name__ == "__main__":
    os.environ["CMPC_THREADS"] = "1"
    run_groups({"last_point": last_point, "overheads": overheads})
