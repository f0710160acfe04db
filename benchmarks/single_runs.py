"""One run against CyRK's Tsit5, each at its loosest tolerance for the same error: python benchmarks/single_runs.py"""

from functools import partial

import numba
import numpy as np
import problems
from CyRK import cyjit, nbsolve2_ivp
from timing import race, run_groups, tuned

import cmpc

CONTACTS = 0.3 + 3 * np.exp(-np.abs(np.subtract.outer(np.arange(16), np.arange(16))))
# From each of these times on: the share of contacts that is left, and the rate of vaccination.
MEASURES = np.array([[0, 1, 0], [40, 0.35, 0], [100, 0.7, 0], [150, 0.7, 0.01], [180, 0.45, 0.01], [240, 0.85, 0.01]])
DOSES = """
index age = 1..16
index dose = 1..3
compartments
  S[a in age, v in dose] = if v == 1 then 1_000_000 else 0
  E[a in age, v in dose] = if v == 1 then 10 else 0
  P[age, dose]
  I[age, dose]
  A[age, dose]
  H[age, dose]
  R[age, dose]
  D[age, dose]
parameters
  C[a in age, b in age] = 0.3 + 3 * exp(-abs(a - b))
  open[dose] = [1, 0.6, 0.3]
  severe[a in age, v in dose] = 0.001 * a^2 / v^2
let left = if t < 40 then 1 else if t < 100 then 0.35 else if t < 180 then 0.7 else if t < 240 then 0.45 else 0.85
let N[a in age] = sum(S[a, v] + E[a, v] + P[a, v] + I[a, v] + A[a, v] + H[a, v] + R[a, v] for v in dose)
let shed[a in age] = sum(P[a, v] + I[a, v] + 0.5 * A[a, v] for v in dose) / N[a]
let force[a in age] = 0.05 * left * sum(C[a, b] * shed[b] for b in age)
flows
  S[a, v] -> E[a, v] @ open[v] * force[a] for a in age, v in dose
  E[a, v] -> P[a, v] @ 0.2 for a in age, v in dose
  E[a, v] -> A[a, v] @ 0.13 for a in age, v in dose
  P[a, v] -> I[a, v] @ 0.5 for a in age, v in dose
  A[a, v] -> R[a, v] @ 0.2 for a in age, v in dose
  I[a, v] -> H[a, v] @ 0.25 * severe[a, v] for a in age, v in dose
  I[a, v] -> R[a, v] @ 0.25 * (1 - severe[a, v]) for a in age, v in dose
  H[a, v] -> D[a, v] @ 0.02 for a in age, v in dose
  H[a, v] -> R[a, v] @ 0.08 for a in age, v in dose
  R[a, v] -> S[a, v] @ 0.004 for a in age, v in dose
  S[a, v] -> S[a, v + 1] @ if t >= 150 then 0.01 else 0 for a in age, v in 1..2
"""
OPEN, SEVERE = np.tile([1, 0.6, 0.3], 16), (0.001 * np.arange(1, 17)[:, None] ** 2 / np.arange(1, 4) ** 2).ravel()


def doses(t, y, out, stretch):
    left, vaccination, shed = MEASURES[int(stretch), 1], MEASURES[int(stretch), 2], np.empty(16)
    for a in range(16):
        people = shedding = 0.0
        for k in range(3 * a, 3 * a + 3):
            people += y[k] + y[48 + k] + y[96 + k] + y[144 + k] + y[192 + k] + y[240 + k] + y[288 + k]
            shedding += y[96 + k] + y[144 + k] + 0.5 * y[192 + k]
        shed[a] = shedding / people
    for a in range(16):
        force, arriving = 0.0, 0.0
        for b in range(16):
            force += CONTACTS[a, b] * shed[b]
        for k in range(3 * a, 3 * a + 3):
            infection, leaving = 0.05 * left * force * OPEN[k] * y[k], vaccination * y[k] * (k < 3 * a + 2)
            e, p, i, silent, h, r = y[48 + k], y[96 + k], y[144 + k], y[192 + k], y[240 + k], y[288 + k]
            out[k], arriving = 0.004 * r - infection + arriving - leaving, leaving
            out[48 + k], out[96 + k], out[144 + k] = infection - 0.33 * e, 0.2 * e - 0.5 * p, 0.5 * p - 0.25 * i
            out[192 + k], out[240 + k] = 0.13 * e - 0.2 * silent, 0.25 * SEVERE[k] * i - 0.1 * h
            out[288 + k], out[336 + k] = 0.2 * silent + 0.25 * (1 - SEVERE[k]) * i + 0.08 * h - 0.004 * r, 0.02 * h


@numba.njit
def tsit5(address, start, times, edges, values, rtol, atol):
    """It starts afresh at each edge, which is a place among the times."""
    out = np.empty((len(start), len(times)))
    out[:, 0] = start
    for stretch in range(len(values)):
        own = times[edges[stretch] : edges[stretch + 1] + 1]
        found = nbsolve2_ivp(
            address, (own[0], own[-1]), out[:, edges[stretch]].copy(), "Tsit5", own, False,
            values[stretch : stretch + 1], rtol, atol, expected_size=len(own), force_retain_solver=False,
        )  # fmt: skip
        out[:, edges[stretch] : edges[stretch + 1] + 1] = found.y
        found.free()
    return out


def contest(work, model, in_place, times, edges, values):
    rates, arrays = (
        numba.njit(in_place, fastmath=True, error_model="numpy"),
        dict.fromkeys(x.partition("[")[0] for x in model.compartments),
    )
    callback = cyjit(lambda out, t, y, data: rates(t, y, out, data[0]))

    def ours(rtol, atol):
        return model.simulate(times, rtol=rtol, atol=atol, backend="native")

    def states(run):
        return np.concatenate([run[name].reshape(-1, len(times)) for name in arrays])

    start = states(ours(1e-3, 1e-3))[:, 0].copy()
    theirs = partial(tsit5, callback.address, start, times, np.array(edges), np.array(values, dtype=float))
    tune = partial(tuned, reference=theirs(1e-13, 1e-13), allowed=1e-6, scale=start.max())
    return race(f"One run of {work}", tune("cmpc", ours, read=states), [tune("CyRK Tsit5", theirs)], 1.3, rounds=21)


def runs(folder):
    for work, problem, end in (("smoking_relapse", problems.relapse(), 500), ("100 ages", problems.ages(folder), 200)):
        yield contest(work, problem.model, problem.in_place, np.arange(end + 1.0), [0, end], [problem.default])
    edges = [*MEASURES[:, 0].astype(int), 365]
    yield contest("384 states with measures", cmpc.loads(DOSES), doses, np.arange(366.0), edges, range(len(MEASURES)))


if __name__ == "__main__":
    run_groups({"runs": runs})
