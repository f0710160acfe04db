"""10,000 runs against heyoka's batch mode, in CPU time on one thread: python benchmarks/against_heyoka.py

Each side runs at its loosest tolerance for the same error, and heyoka at its best width of batch.
"""

import os
import statistics
import time
from functools import cache, partial

import by_hand
import heyoka
import numpy as np
from run import scipy_run
from timing import duration, error, matching_rtol

import cmpc

BETAS, START, END, ALLOWED = np.linspace(0.1, 1, 10_000), [850.0, 100.0, 50.0], 500.0, 1e-7
SAMPLE = slice(None, None, 101)


@cache
def integrator(tolerance, width):
    states = heyoka.make_vars("at_risk", "smokers", "quitters")
    equations = list(zip(states, by_hand.relapse(states, 0, heyoka.par[0]), strict=True))
    return heyoka.taylor_adaptive_batch(equations, np.ones((3, width)), tol=tolerance, fast_math=True)


def theirs(tolerance, width):
    solver, start, ends = integrator(tolerance, width), np.array(START)[:, None], np.empty((3, len(BETAS)))
    state, parameters = solver.state, solver.pars
    for first in range(0, len(BETAS), width):
        solver.set_time(0.0)
        state[:], parameters[0] = start, BETAS[first : first + width]
        solver.propagate_until(END)
        ends[:, first : first + width] = state
    return ends


def ours(model, rtol):
    run = model.simulate([END], {"beta": BETAS}, rtol=rtol, atol=rtol / 100, backend="native")
    return np.array([run[name][:, 0] for name in model.compartments])


def cpu_seconds(call):
    began = time.process_time()
    call()
    return time.process_time() - began


if __name__ == "__main__":
    os.environ["CMPC_THREADS"] = "1"
    model, times = cmpc.load("smoking_relapse"), np.array([0, END])
    reference = np.array([scipy_run(by_hand.relapse, START, times, beta, rtol=1e-13)[:, 1] for beta in BETAS[SAMPLE]]).T
    rtol = matching_rtol(lambda rtol: error(ours(model, rtol)[:, SAMPLE], reference), ALLOWED)
    ladder = (10.0**-power for power in range(4, 14))
    tolerance = next(each for each in ladder if error(theirs(each, 8)[:, SAMPLE], reference) <= ALLOWED)
    calls = {0: partial(ours, model, rtol)} | {width: partial(theirs, tolerance, width) for width in (4, 8, 16, 40)}
    rounds = [{key: cpu_seconds(call) for key, call in calls.items()} for _ in range(16)][1:]
    seconds = {key: statistics.median(each[key] for each in rounds) for key in calls}
    own, width = seconds.pop(0), min(seconds, key=seconds.get)
    print(f"cmpc {duration(own)} (rtol {rtol:g}); heyoka {heyoka.__version__} {duration(seconds[width])}", end=" ")
    print(f"(tol {tolerance:g}, {width} at a time): {seconds[width] / own:.2f}x")
