"""Large exact runs: against the direct method on the same numbers, and against exact distributions where thinned."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad
from support import assert_follows, binomial, model, poisson

import cmpc
from cmpc.compiler.emit.python_code import _NumpyPrinter
from cmpc.compiler.lowering.intervals import WINDOW, Intervals
from cmpc.compiler.names import PythonNames
from cmpc.compiler.symbolic import algebra

TOWNS = """index x = 1..70; index v = 1..2
    compartments; S[x, v] = 3; I[p in x] = mod(p, 2); R[x]; W = 5
    parameters; b = 1; w[v] = [1, 0.37]; M[p in x, q in x] = if mod(p * q, 23) == 1 then 0.3 else 0
    let N[p in x] = sum(S[p, k] for k in v) + I[p] + R[p]
    let near[p in x] = sum(M[p, q] * I[q] / (1 + N[q]) for q in x)
    flows; S[p, k] -> I[p] @ b * w[k] * (near[p] + sum(I) / sum(N) + W / 200) for p in x, k in v as infection
      I[p] -> R[p] @ if R[p] > 1 then 0.9 else 0.4 for p in x
      I[p] -> I[q] @ M[p, q] for p in x, q in x
      I[p] -> I[p] + 3 W @ 0.02 for p in x; W -> @ 0.3
      2 R[p] -> S[mod(3 * p, 70) + 1, 2] : 0.1 * R[p] * (R[p] - 1) for p in x
    events; when sum(R) == 40 : b = 0.5; at 2.5 : S[p, 1] = S[p, 1] + 1.5 for p in x
    output cases = cumulative(sum(infection[p, k] * w[k] for p in x, k in v))
    output days[p in x] = cumulative(I[p] + 0.5)"""


def test_the_graph_gives_the_runs_of_the_direct_method():
    loaded, options = model(TOWNS), {"times": [0.3, 2.5, 4], "params": {"b": [1, 2]}, "stochastic": True, "seed": 1}
    found, expected = (loaded.simulate(backend=backend, **options) for backend in ("native", "numpy"))
    assert loaded._compiled.system.cache["dependencies"][1] and found["R"][..., -1].sum() > 100
    for name in ("S", "I", "R", "W", "cases", "days"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-10)


SEASONS = """time 0..6; index x = 1..100
    compartments; A[x] = 20; B[x]; C[x] = 20; D[x] = 20; E[x] = 3
    parameters; k = 0.1; level = 1
    let wave[p in x] = 1 + sin(3 * t + 2 * pi * p)^3
    flows; A[p] -> @ k * wave[p] * (if t > 4 then 3 else 1) for p in x
      -> B[p] : sum(wave[q] * E[q] for q in x) / 300 * t / (1 + t^2) for p in x as arrivals
      C[p] -> @ exp(-((t - 2) / 0.01)^2) * 40 for p in x
      D[p] -> @ 0.1 * (level + cos(t)) * sqrt(t) for p in x
    output arrived = cumulative(sum(arrivals))"""


def test_thinning_follows_the_exact_distributions_on_any_threads(monkeypatch):
    loaded, runs = model(SEASONS), []
    for threads in "13":
        monkeypatch.setenv("CMPC_THREADS", threads)
        runs.append(loaded.simulate([1, 6], stochastic=True, runs=60, seed=2, backend="native"))
    assert loaded._compiled.program.dependencies.is_thinned
    np.testing.assert_array_equal(runs[0]["A"], runs[1]["A"])
    np.testing.assert_array_equal(runs[0]["arrived"], runs[0]["B"].sum(axis=1))

    def wave(t):
        return 1 + math.sin(3 * t) ** 3

    for name, expected in (
        ("A", binomial(20, math.exp(-0.1 * (quad(wave, 0, 4)[0] + 3 * quad(wave, 4, 6)[0])))),
        ("B", poisson(quad(lambda t: wave(t) * t / (1 + t**2), 0, 6)[0])),
        ("C", binomial(20, math.exp(-0.4 * math.pi**0.5))),
        ("D", binomial(20, math.exp(-quad(lambda t: 0.1 * (1 + math.cos(t)) * t**0.5, 0, 6)[0]))),
    ):
        assert_follows(runs[0][name][:, :, -1].ravel(), expected)


def test_a_thinned_rate_that_turns_negative_is_an_error():
    with pytest.raises(cmpc.SimulationError, match=r"D.*turns negative"):
        model(SEASONS).simulate([6], {"level": 0.9}, stochastic=True, seed=2, backend="native")


def test_a_large_run_fails_as_a_small_one_does():
    loaded = model("""index x = 1..100; compartments; X[x] = 2; Y[x] = 5; parameters; k = 0; j = 0
        flows; X[p] -> : k + 0 * X[p] for p in x; -> Y[p] : j * (6.5 - Y[p]) for p in x""")
    for params in ({"k": 1}, {"j": 1}):
        messages = []
        for backend in ("numpy", "native"):
            with pytest.raises(cmpc.SimulationError) as caught:
                loaded.simulate([9], params, stochastic=True, seed=3, backend=backend)
            messages.append(str(caught.value))
        assert messages[0] == messages[1]


T = algebra.TIME


@pytest.mark.parametrize(
    "formula",
    [
        sp.sin(3 * T) * sp.cos(T) * (T - 1),
        -2 * (T - 1) ** 2 + (T - 2) ** 3,
        1 / (T - 1) + 1 / (T - 2) ** 2,
        algebra.Power(T + 2, sp.sin(T)) - sp.sqrt(T + 1),
        sp.cosh(T - 1) * algebra.Magnitude(sp.sin(5 * T)) - algebra.Larger(sp.tanh(T), sp.exp(-T)),
    ],
)
def test_an_interval_holds_every_value_and_closes_in_on_it(formula):
    intervals, generator = Intervals(PythonNames([])), np.random.default_rng(0)
    ends, starts = intervals.of(formula, ()), generator.uniform(-0.9, 3, 2000)
    lengths = 10 ** generator.uniform(-9, 0.5, 2000)
    known = {"np": np, WINDOW: np.array([starts, starts + lengths]), "t": starts + lengths * generator.random((50, 1))}

    def value(formula):
        return eval(_NumpyPrinter((), {WINDOW: (2,)})(formula), known)

    with np.errstate(all="ignore"):
        for statement in intervals.statements:
            known[statement.name] = value(statement.formula)
        low, high, inside = map(value, (*ends, formula))
    slack = 1e-12 * (1 + np.abs(inside))
    assert ((low - slack <= inside) & (inside <= high + slack)).all()
    assert np.median((high - low)[lengths < 1e-6]) < 1e-5
