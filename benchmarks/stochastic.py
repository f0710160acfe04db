"""Stochastic runs against loops written for numba: python benchmarks/stochastic.py [patches|small|leaps ...]"""

import os
from functools import partial

import numba
import numpy as np
from timing import Tuned, growth, race, run_groups

import cmpc

PATCHES = """
index patch = 1..{count}
compartments
  S[patch] = 9900
  E[patch]
  I[patch] = 100
  R[patch]
let N[p in patch] = S[p] + E[p] + I[p] + R[p]
flows
  S[p] -> E[p] @ {beta} * I[p] / N[p] for p in patch
  E[p] -> I[p] @ 0.25 for p in patch
  I[p] -> R[p] @ 0.2 for p in patch
"""
MOVES = "  {0}[p] -> {0}[p + 1] @ 0.01 for p in 1..{last}\n  {0}[p] -> {0}[p - 1] @ 0.01 for p in 2..{count}\n"
AGES = """
index age = 1..16
compartments
  S[age] = 1_000_000
  E[age]
  I[age] = 10
  R[age]
parameters
  C[a in age, b in age] = 0.3 + 3 * exp(-abs(a - b))
let force[a in age] = 0.04 * sum(C[a, b] * I[b] for b in age) / 1_000_010
flows
  S[a] -> E[a] @ force[a] for a in age
  E[a] -> I[a] @ 0.25 for a in age
  I[a] -> R[a] @ 0.2 for a in age
"""
compiled = numba.njit(fastmath=True, error_model="numpy")


@compiled
def patch_total(y, p, beta):
    s, e, i, r = y[p, 0], y[p, 1], y[p, 2], y[p, 3]
    people, ways = s + e + i + r, (p > 0) + (p < len(y) - 1)
    return beta * s * i / people + 0.25 * e + 0.2 * i + 0.01 * ways * people


@compiled
def set_leaf(tree, leaf, value):
    node = len(tree) // 2 + leaf
    change = value - tree[node]
    while node:
        tree[node] += change
        node >>= 1


@compiled
def patches_by_sum_tree(count, end, swing, generator):
    """With one leaf for each patch, which is quicker than one for each flow. Infection is thinned if it swings."""
    y, tree, beta = np.zeros((count, 4)), np.zeros(2 << int(np.ceil(np.log2(count)))), 0.5 * (1 + swing)
    y[:, 0], y[:, 2], t = 9900, 100, 0.0
    for p in range(count):
        set_leaf(tree, p, patch_total(y, p, beta))
    while (t := t + generator.exponential() / tree[1]) < end:
        point, node = generator.random() * tree[1], 1
        while node < len(tree) // 2:
            left = tree[2 * node]
            node, point = 2 * node + (point >= left), point - left * (point >= left)
        p = min(node - len(tree) // 2, count - 1)
        infection = beta * y[p, 0] * y[p, 2] / (y[p, 0] + y[p, 1] + y[p, 2] + y[p, 3])
        onset, recovery = infection + 0.25 * y[p, 1], infection + 0.25 * y[p, 1] + 0.2 * y[p, 2]
        if point < recovery:
            if swing and infection > point >= infection * (1 + swing * np.cos(t)) / (1 + swing):
                continue
            stage = (point >= infection) + (point >= onset)
            y[p, stage] -= 1
            y[p, stage + 1] += 1
        else:
            person = (point - recovery) / 0.01
            people = y[p, 0] + y[p, 1] + y[p, 2] + y[p, 3]
            q = p + 1 if p == 0 or (person >= people and p < count - 1) else p - 1
            person -= people * (person >= people)
            stage = (person >= y[p, 0]) + (person >= y[p, 0] + y[p, 1]) + (person >= people - y[p, 3])
            y[p, stage] -= 1
            y[q, stage] += 1
            set_leaf(tree, q, patch_total(y, q, beta))
        set_leaf(tree, p, patch_total(y, p, beta))
    return y[:, 3].mean()


@compiled
def small_outbreaks(out, times, generator):
    for run in range(len(out)):
        s, i, t, row = 97.0, 3.0, 0.0, 0
        while row < len(times):
            infection, total = 0.003 * s * i, (0.003 * s + 0.1) * i
            t = t + generator.exponential() / total if i else np.inf
            while row < len(times) and times[row] < t:
                out[run, 0, row], out[run, 1, row], out[run, 2, row] = s, i, 100 - s - i
                row += 1
            is_infection = generator.random() * total < infection
            s, i = s - is_infection, i + 2 * is_infection - 1
    return out[:, 2, -1].mean()


@compiled
def leaping_ages(runs, contacts, steps):
    """By the midpoint rule with a fixed step."""
    tau, total, rates, middle = 200 / steps, 0.0, np.empty((3, 16)), np.empty((3, 16))
    for _ in range(runs):
        y = np.zeros((4, 16))
        y[0], y[2] = 1e6, 10
        for _ in range(steps):
            for state in (y, middle):
                for a in range(16):
                    force = 0.0
                    for b in range(16):
                        force += contacts[a, b] * state[2, b]
                    rates[0, a], rates[1, a] = 0.04 / 1_000_010 * force * state[0, a], 0.25 * state[1, a]
                    rates[2, a] = 0.2 * state[2, a]
                for k in range(3):
                    for a in range(16):
                        middle[k, a] = y[k, a] + tau / 2 * ((rates[k - 1, a] if k else 0) - rates[k, a])
            for k in range(3):
                for a in range(16):
                    events = min(y[k, a], np.random.poisson(max(tau * rates[k, a], 0.0)))
                    y[k, a] -= events
                    y[k + 1, a] += events
        total += y[3].mean()
    return total / runs


def labelled(name, call):
    """Each side gives its mean number recovered, which shows that both do the same work."""
    return Tuned(call, f"{name}, mean {call():.5g}")


def patches_model(count, beta):
    moves = "".join(MOVES.format(name, count=count, last=count - 1) for name in "SEIR")
    return cmpc.loads(PATCHES.format(count=count, beta=beta) + moves)


def ours(model, times, **options):
    run = partial(model.simulate, times, stochastic=True, seed=1, backend="native", **options)
    return lambda: run()["R"][..., -1].mean()


def patches(folder):
    for work, beta, swing in (("", "0.5", 0.0), (", with beta times 1 + 0.3 cos t", "0.5 * (1 + 0.3 * cos(t))", 0.3)):
        own = labelled("cmpc", ours(patches_model(2000, beta), [0, 10]))
        rival = labelled("numba", partial(patches_by_sum_tree, 2000, 10.0, swing, np.random.default_rng(1)))
        yield race(f"Exact, 2,000 patches{work}", own, [rival], 1, rounds=5)
    few, many = ours(patches_model(250, "0.5"), [0, 5], runs=16), ours(patches_model(4000, "0.5"), [0, 5])
    few(), many()
    yield growth("An exact event, among 4,000 patches against 250", few, many, most=2.5)


def small(folder):
    model, times = cmpc.load("sir"), np.linspace(0, 160, 101)
    own = labelled("cmpc", ours(model, times, params={"N": 100}, initial={"S": 97, "I": 3}, runs=10_000))
    rival = labelled("numba", partial(small_outbreaks, np.empty((10_000, 3, 101)), times, np.random.default_rng(1)))
    yield race("10,000 exact runs of 100 people", own, [rival], 1)


def leaps(folder):
    model = cmpc.loads(AGES)
    own = labelled("cmpc", ours(model, np.linspace(0, 200, 101), method="tau", runs=100))
    rival = labelled("numba, 800 steps", partial(leaping_ages, 100, model.parameters["C"], 800))
    yield race("100 runs of 16 ages, by tau-leaping", own, [rival], 1)


if __name__ == "__main__":
    os.environ["CMPC_THREADS"] = "1"
    run_groups({"patches": patches, "small": small, "leaps": leaps})
