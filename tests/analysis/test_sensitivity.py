"""Sensitivity indices of models whose answers are known in closed form."""

import math

import numpy as np
import pytest
from support import SIR, bundled, model

import cmpc

ISHIGAMI = """time 0..1; parameters; a = 0 in -pi..pi; b = 0 in -pi..pi; c = 0 in -pi..pi
    variables; y; y' = sin(a) + 7 * sin(b)^2 + 0.1 * c^4 * sin(a)"""


def values(found, kind):
    return {name: indices[kind]["value"] for name, indices in found.indices.items()}


@pytest.mark.parametrize("backend", ["numpy", "native"])
def test_sobol_indices_of_the_ishigami_function(backend):
    own_a, own_b, joint = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * math.pi**8 * 8 / 225
    variance = own_a + own_b + joint
    found = model(ISHIGAMI).sensitivity("y", method="sobol", samples=8192, backend=backend)
    for kind, parts in (("first", (own_a, own_b, 0)), ("total", (own_a + joint, own_b, joint))):
        for name, part in zip("abc", parts, strict=True):
            index = found.indices[name][kind]
            assert index["value"] == pytest.approx(part / variance, abs=0.01)
            assert index["low"] < part / variance < index["high"]


def test_sobol_indices_of_r0():
    # R0 = beta / gamma is a product of independent factors.
    (mean_b, square_b), (mean_g, square_g) = (0.3, 0.31 / 3), (10 * math.log(2), 50)
    variance = square_b * square_g - (mean_b * mean_g) ** 2
    found = model(SIR).sensitivity(method="sobol", vary={"beta": (0.1, 0.5), "gamma": (0.1, 0.2)})
    expected = {"beta": (square_b - mean_b**2) * mean_g**2, "gamma": (square_g - mean_g**2) * mean_b**2}
    assert values(found, "first") == pytest.approx({name: part / variance for name, part in expected.items()}, abs=0.01)


def test_prcc_of_a_sum():
    # For y = a - b, the ranks of y and a correlate by 0.7, so the partial correlation is 0.7 / sqrt(1 - 0.49).
    text = "time 0..1; parameters; a = 0 in 0..1; b = 0 in 0..1; c = 0 in 0..1; variables; y; y' = a - b + 0 * c"
    calls = []
    found = model(text).sensitivity("y", samples=6000, backend="numpy", progress=lambda *done: calls.append(done))
    partial = 0.7 / math.sqrt(0.51)
    assert values(found, "prcc") == pytest.approx({"a": partial, "b": -partial, "c": 0}, abs=0.03)
    assert values(found, "prcc")["a"] == pytest.approx(partial, abs=0.002)
    assert found.indices["c"]["prcc"]["low"] < 0 < found.indices["c"]["prcc"]["high"]
    assert calls[-1] == (6000, 6000)


def test_a_seed_repeats_a_study():
    first, again, other = (bundled("sir").sensitivity(samples=50, seed=seed).to_pandas() for seed in (0, 0, 1))
    assert first.equals(again)
    assert not first.equals(other)
    assert (
        bundled("sir").sensitivity(method="sobol", samples=64).indices
        == bundled("sir").sensitivity(method="sobol", samples=64).indices
    )


def test_a_peak_and_a_time_are_different_questions():
    # y = height * sin(speed * t) always peaks at `height`, whatever the speed.
    text = """time 0..4; parameters; height = 1 in 1..2; speed = 1 in 0.5..1.5
        output y = height * sin(speed * x); variables; x; x' = 1"""
    assert values(
        model(text).sensitivity("y", method="sobol", peak=True, samples=256, backend="numpy"), "total"
    ) == pytest.approx({"height": 1, "speed": 0}, abs=0.02)
    assert values(model(text).sensitivity("y", at=3, backend="numpy"), "prcc")["speed"] < -0.9


def test_failed_samples_are_reported_or_refused():
    loaded = model("time 0..1; compartments; X = 1; parameters; k = 0.5 in 0..1.1; flows; -> X : k * X^2")
    found = loaded.sensitivity("X", samples=110, backend="native")
    assert found.notes[0].startswith("10 of 110 samples are left out")
    with pytest.raises(cmpc.AnalysisError, match=r"need every sample.*grows without bound"):
        loaded.sensitivity("X", method="sobol", samples=16, backend="native")


def test_r0_over_two_parameters():
    grid = bundled("sir").r0_grid(["gamma", "beta"], points=5)
    np.testing.assert_allclose(grid.r0, np.linspace(0.05, 1, 5) / np.linspace(0.05, 0.5, 5)[:, None])
    assert (grid.plot().axes[0].get_xlabel(), grid.to_pandas().index.name) == ("gamma", "gamma")


def test_the_solvers_noise_is_not_ranked():
    vary = {"beta": (0.5, 1), "gamma": (0.1, 0.2)}
    with pytest.raises(cmpc.AnalysisError, match="below the solver's tolerance"):
        model(SIR).sensitivity("I", at=500, vary=vary, samples=100)
    found = model(SIR).sensitivity("I", at=180, vary=vary, samples=200)
    assert "count as 0" in found.notes[0]
    assert values(found, "prcc")["gamma"] < -0.9
