"""Minimal modules, against closed forms and an independent solver."""

import math
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp
from support import FIVE, ROOT, SIR, bundled, import_module, marked, model, numerical_jacobian, reference

import cmpc


def minimal(text, folder):
    return import_module(model(text).compile(folder, minimal=True))


@pytest.mark.parametrize("name", FIVE)
def test_the_five(name, tmp_path):
    loaded, path = bundled(name), ROOT / "generated" / "minimal" / f"{name}.py"
    assert loaded.compile(tmp_path, minimal=True).read_bytes() == path.read_bytes(), "run scripts/regenerate.py"
    assert len(path.read_text(encoding="utf-8").splitlines()) <= 400
    module = import_module(path)
    run = module.simulate()
    rates = sp.lambdify(
        [sp.symbols(loaded.compartments)],
        list(loaded.odes.subs({sp.Symbol(k): v for k, v in loaded.parameters.items()})),
    )
    found = np.array([run[state] for state in loaded.compartments])
    np.testing.assert_allclose(found, reference(lambda _, y: rates(y), found[:, 0], run.t), rtol=2e-6, atol=1e-9)
    y = found[:, 1]
    np.testing.assert_allclose(module.rhs(0, y), rates(y), rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(module.jacobian(0, y), numerical_jacobian(lambda y: module.rhs(0, y), y), 1e-5, 1e-6)
    for scenario in (None, *loaded.scenarios):
        assert module.r0(scenario=scenario) == pytest.approx(loaded.r0_value(scenario=scenario))


def test_it_prints_utf_8_and_passes_the_linter(tmp_path):
    text = (
        "compartments; Σ = 1; parameters; lambda = 2; p = 1; flows; Σ -> @ lambda * p; output gone = cumulative(2 * Σ)"
    )
    for folder, is_minimal in (("short", True), ("full", False)):
        path = model(text).compile(tmp_path / folder, minimal=is_minimal)
        printed = subprocess.check_output([sys.executable, path], env={"PYTHONIOENCODING": "cp1252"}).decode()
        header, _, second, *_ = printed.splitlines()
        assert header == "t,Σ,gone"
        assert list(map(float, second.split(","))) == pytest.approx([1, math.exp(-2), 1 - math.exp(-2)], rel=1e-6)
    subprocess.run([sys.executable, "-m", "ruff", "check", "--no-cache", "--isolated", tmp_path], check=True)


def test_a_brief_pulse_is_met(tmp_path):
    module = minimal("time 0..365; compartments; S = 1; flows; S -> @ 10 * exp(-((t - 200) / 0.1)^2)", tmp_path)
    assert module.simulate([365])["S"][0] == pytest.approx(math.exp(-(math.pi**0.5)), rel=1e-6)


def test_r0_refuses_values_at_which_its_formula_fails(tmp_path):
    vectors = """compartments; U = 50; V; S = 9; I = 1; infected I, V; parameters; b = 2; cap = 5
        flows; -> U : b * (U + V); U, V -> @ 1 + (U + V) / 100; U -> V @ I; S -> I @ V; I -> S @ min(2, cap + I)"""
    module = minimal(vectors, tmp_path)
    assert module.r0({"b": 3}) == pytest.approx(math.sqrt(200 * 10 / (3 * 2)))
    with pytest.raises(ValueError, match="another disease-free state"):
        module.r0({"b": 0.5})
    with pytest.raises(ValueError, match="takes for granted"):
        module.r0({"cap": 1})


def test_runs_that_go_wrong_say_so(tmp_path):
    with pytest.raises(RuntimeError, match="at t = 3, a compartment ran out"):
        minimal("compartments; X = 6; flows; X -> : 2", tmp_path / "a").simulate()
    with pytest.raises(RuntimeError, match="at t = 1, the solver stalled"):
        minimal("compartments; X = 1; flows; -> X : X^2", tmp_path / "b").simulate(rtol=1e-7)
    with pytest.warns(UserWarning, match="fell below atol"):
        minimal("time 0..200; compartments; X = 1; flows; X -> @ 1; -> X : t * X / 100", tmp_path / "c").simulate()
    sir = minimal(SIR, tmp_path / "d")
    for wrong in ({"params": {"bet": 1}}, {"params": {"beta": [1, 2]}}, {"times": [2, 1]}, {"initial": {"I": -1}}):
        with pytest.raises(ValueError):
            sir.simulate(**wrong)


@pytest.mark.parametrize(
    ("more", "what", "where"),
    [
        ("events; at 5 : S = 0", "events", "at 5"),
        ("R -> S @ if t > 5 then 1 else 0", "rates that switch", "if t > 5"),
        ("index g = 1..2; compartments; X[g] = 1; flows; X[i] -> @ 1 for i in g", "strata", "X"),
    ],
)
def test_what_needs_the_full_module_is_refused(more, what, where, tmp_path):
    with pytest.raises(cmpc.ModelError, match=f"no room for {what}") as caught:
        model(f"{SIR}; {more}").compile(tmp_path, minimal=True)
    assert where in marked(caught.value.diagnostics[0]) and not list(tmp_path.iterdir())
