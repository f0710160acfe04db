"""Stochastic runs against exact distributions. The seeds are fixed, and a correct solver passes nearly any seed."""

import json
import math

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm
from support import SIR, assert_follows, binomial, bundled, import_module, model, poisson, run_cmpc

import cmpc
from cmpc.compiler.runtime.stochastic import random_numbers

RUNS = 4000


@pytest.fixture(params=["numpy", "native"])
def draw(request):
    def run(text, times, runs=RUNS, **options):
        found = model(text).simulate(times, stochastic=True, runs=runs, seed=7, backend=request.param, **options)
        assert found.backend == request.param
        return found

    return run


def assert_mean(values, mean):
    assert abs(values.mean() - mean) < 4 * values.std() / len(values) ** 0.5


@pytest.mark.parametrize("method", ["exact", "tau"])
def test_a_rate_that_grows_with_time_from_zero(draw, method):
    assert_follows(draw("compartments; X; flows; -> X : 2 * t", [10], method=method)["X"][:, 0], poisson(100))


def test_a_run_with_nothing_left_to_happen_ends_at_once(draw):
    run = draw("compartments; I = 3; flows; I -> @ 0.1", np.arange(10_001), runs=50, max_steps=10_010)
    assert run["I"].shape == (50, 10_001) and (run["I"][:, 0] == 3).all() and not run["I"][:, 500:].any()


def test_sir_against_its_master_equation(draw):
    states = [(s, i) for s in range(13) for i in range(15 - s)]
    generator = np.zeros((len(states), len(states)))
    for row, (s, i) in enumerate(states):
        for target, rate in (((s - 1, i + 1), 0.3 * s * i / 14), ((s, i - 1), 0.1 * i)):
            if rate:
                generator[row, [row, states.index(target)]] += -rate, rate
    chances = expm(generator * 12)[states.index((12, 2))]
    run = draw(SIR, [12], params={"N": 14}, initial={"S": 12, "I": 2})
    assert_follows(np.array([states.index(pair) for pair in zip(run["S"][:, 0], run["I"][:, 0], strict=True)]), chances)
    extinct = sum(share for share, (_, i) in zip(chances, states, strict=True) if i == 0)
    assert run.extinction() == pytest.approx([extinct], abs=4 * (extinct / RUNS) ** 0.5)


def test_a_brief_switch_and_a_smooth_pulse_are_not_stepped_over(draw):
    text = """time 0..365; compartments; S = 20; V; W = 20; flows; S -> V @ if t >= 100 and t < 100.5 then 2 else 0
        W -> @ exp(-((t - 200) / 0.2)^2)"""
    run = draw(text, [365], runs=500)
    assert_follows(run["V"][:, 0], binomial(20, 1 - math.exp(-1)))
    assert_follows(run["W"][:, 0], binomial(20, math.exp(-0.2 * math.pi**0.5)))


def test_a_variable_drives_the_chance_and_sets_off_an_event(draw):
    text = """compartments; X; variables; M = 1; M' = M; parameters; on = 1
        flows; -> X : on * M; events; when M > 10 : on = 0"""
    assert_follows(draw(text, [5], runs=1000)["X"][:, 0], poisson(9))


def test_counts_set_off_events_at_once(draw):
    text = """compartments; X; Y = 2; parameters; on = 1; emptied = 0; flows; -> X : 5 * on; Y -> @ 1
        events; when X >= 7 : on = 0; when Y == 0 : emptied = t"""
    run = draw(text, [50], runs=1000)
    assert (run["X"] == 7).all()
    assert stats.kstest(run["emptied"][:, 0], lambda t: (1 - np.exp(-t)) ** 2).pvalue > 1e-4


def test_an_event_rounds_without_bias_and_keeps_each_total(draw):
    text = """index g = 1..3; compartments; S[g] = [1, 7, 1000]; V[g]; D; flows; -> D : 0
        events; at 1 : S[a] = 0.7 * S[a], V[a] = V[a] + 0.3 * S[a] for a in g"""
    run = draw(text, [0.5, 1])
    assert ((run["S"] + run["V"])[:, :, 1] == [1, 7, 1000]).all() and (run["V"][:, 2] == [0, 300]).all()
    assert_follows(run["V[1]"][:, 1], [0.7, 0.3])
    assert_follows(run["V[2]"][:, 1], [0, 0, 0.9, 0.1])


@pytest.mark.parametrize("method", ["exact", "tau"])
def test_cumulative_counts_flows_and_integrates_the_rest(draw, method):
    text = """index g = 1..2; compartments; A[g] = 1000; B; flows; A[a] -> B @ 0.5 for a in g as leaving
        let twice = 2 * leaving + 3
        output counted = cumulative(leaving); output mixed = cumulative(twice + leaving[1])
        output waited = cumulative(sum(A)); output bent = cumulative(min(leaving, 1e9))"""
    run = draw(text, [2], runs=200, method=method)
    np.testing.assert_array_equal(run["counted"], run["B"])
    np.testing.assert_allclose(run["mixed"], 2 * run["B"] + 6 + 1000 - run["A[1]"])
    np.testing.assert_allclose(run["bent"], run["waited"] / 2)
    assert_mean(run["waited"], 4000 * (1 - math.exp(-1)))


def test_leaps_keep_the_mean_and_variance_and_never_go_negative(draw):
    text = "compartments; X = 100_000; Y = 5000; Z = 1; flows; -> X : 100_000; X, Y -> @ 1; Z -> 2 Z @ 0.6; Z -> @ 0.3"
    run = draw(text, np.linspace(0, 8, 9), runs=1500, method="tau", max_steps=50_000)
    assert run["Y"].min() == 0
    assert_follows(run["Y"][:, -1], binomial(5000, math.exp(-8)))
    assert_mean(run["X"][:, -1], 1e5)
    assert run["X"][:, -1].var() == pytest.approx(1e5, rel=0.15)
    growth = math.exp(0.3 * 8)
    assert_mean(run["Z"][:, -1] == 0, 0.3 * (growth - 1) / (0.6 * growth - 0.3))


@pytest.mark.parametrize("mean", [0.01, 3, 9.99, 10, 47.5, 3000])
def test_poisson_counts(mean):
    keys = random_numbers.keys_of(1, np.arange(50_000))
    assert_follows(random_numbers.poisson(np.full(50_000, mean), keys, np.zeros(50_000, dtype=int)), poisson(mean))


@pytest.mark.parametrize("method", ["exact", "tau"])
def test_a_seed_gives_the_same_runs_everywhere(method, monkeypatch, tmp_path):
    loaded, runs = bundled("school_closure"), []
    options = {"initial": {"I": 300}, "method": method, "seed": 3}
    module = import_module(loaded.compile(tmp_path))
    for threads, simulate in (("1", loaded.simulate), ("3", loaded.simulate), ("1", module.simulate)):
        monkeypatch.setenv("CMPC_THREADS", threads)
        runs.append(simulate([1, 2], runs=5, **options)["E"])
    assert (runs[0] == runs[1]).all() and (runs[0] == runs[2]).all() and len(np.unique(runs[0], axis=0)) == 5
    assert (loaded.simulate([1, 2], runs=2, **options)["E"] == runs[0][:2]).all()
    assert (loaded.simulate([1, 2], runs=5, **options | {"seed": 4})["E"] != runs[0]).any()


@pytest.mark.parametrize(
    ("text", "words", "line"),
    [
        ("compartments; X = 2.5; flows; X -> @ 1", "'X' starts at 2.5", 2),
        ("compartments; X = 2; Y; flows; X -> 0.5 Y @ 1", "moves 0.5 of 'Y'", 5),
        ("compartments; X = 2; flows; -> X : 3 - t", "turns negative", 4),
        ("compartments; X = 2; flows; -> X : 4.5 - X", "turns negative", 4),
        ("compartments; X = 2; flows; X -> : 1 + 0 * X", "'X' ran out", 2),
        ("compartments; X = 2; flows; X -> @ 1; -> X : 0.01 / X", "divide by 0", 5),
        ("compartments; X = 2; flows; X -> 2 X @ 1", "raise max_steps", None),
    ],
)
def test_what_cannot_be_stochastic_is_an_error(draw, text, words, line):
    with pytest.raises(cmpc.SimulationError, match=words) as caught:
        draw(text, [100], runs=3, max_steps=2000)
    assert caught.value.line == line


def test_in_a_batch_of_values_only_those_at_fault_fail(draw):
    with pytest.warns(cmpc.ModelWarning, match="2 of 4 members failed"):
        run = draw("compartments; X = 1; flows; X -> @ 1", [1], runs=2, initial={"X": [0.5, 5]})
    assert np.isnan(run["X"][0]).all() and np.isfinite(run["X"][1]).all()


def test_the_command(tmp_path):
    command = ("simulate", "sir", "--stochastic", "--runs", 3, "--points", 2)
    lines = run_cmpc(*command, "--seed", 1, "--plot", tmp_path / "bands.png").stdout.splitlines()
    assert lines[:2] == ["run,t,S,I,R,cases", "0,0.0,990,10,0,0.0"] and len(lines) == 7
    unseeded = run_cmpc(*command, "--json")
    found = json.loads(unseeded.stdout)
    assert f"--seed {found['seed']}" in unseeded.stderr and found["extinction"][0] == 0
    assert run_cmpc(*command, "--json", "--seed", found["seed"]).stdout == unseeded.stdout
    assert run_cmpc("simulate", "sir", "--runs", 3).exit_code == 2
    assert run_cmpc(*command, "--set", "I=0.5").exit_code == 1
    assert "extinct by then" in bundled("sir").simulate(stochastic=True, runs=9).summary()


def test_leaps_do_not_spare_the_last_one():
    loaded = model("compartments; S = 1_000_000; I = 1; flows; S -> @ 0.01; I -> @ 1")
    assert_mean(loaded.simulate([2], method="tau", runs=10_000, seed=2)["I"], math.exp(-2))


@pytest.mark.parametrize("mean", [3, 17, 40, 3000, 2e9])
def test_the_kernel_draws_the_counts_that_numpy_does(mean):
    loaded = model("index g = 1..70; compartments; X[g]; parameters; k = 1; flows; -> X[a] : k for a in g")
    options = {"times": [1, 2], "params": {"k": mean}, "method": "tau", "runs": 50, "seed": 5}
    found, expected = (loaded.simulate(backend=backend, **options)["X"] for backend in ("native", "numpy"))
    np.testing.assert_array_equal(found, expected)
    assert stats.kstest((found[..., 0].ravel() - mean) / mean**0.5, "norm").statistic < 0.02 + 0.3 / mean**0.5
