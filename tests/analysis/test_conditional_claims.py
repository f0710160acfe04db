"""Claims with conditions, claims whose subject comes and goes, and how each verdict was reached."""

import random

import pytest

import cmpc

SIR = """
compartments
  S = 0.99
  I = 0.01
infected I
parameters
  beta = 0.6
  gamma = 0.2
  mu = 0.01
flows
  -> S : mu
  S -> I : beta * S * I
  I -> @ gamma
  S, I -> @ mu
"""
VECTORS = """
compartments
  U = 100
  V = 1
infected V
parameters
  b = 0.5
  d = 0.1
  c = 0.004
flows
  -> U : b * (U + V)
  U -> V : 0.01 * U * V
  U, V -> @ d + c * (U + V)
"""
PULSES = """
time 0..20
compartments
  S = 1
  I = 0.001
infected I
flows
  -> S : 0.02
  S -> I : 1800 * S * I
  I -> @ 100
  S, I -> @ 0.02
events
  every 2 : S = 0.4 * S
"""


def verdicts(model, *claims):
    return cmpc.loads("\n  ".join([f"{model}\nclaims", *claims])).verify()


def test_conditions():
    expected = {
        "stable endemic if R0 > 1": True,
        "stable endemic with S, I if R0 > 1": True,
        "stable endemic if R0 > 0.9": False,
        "stable disease_free if R0 < 1": True,
        "stable disease_free if R0 < 1.05": False,
        "endemic I = mu * (R0 - 1) / beta if R0 > 1 and mu > 0": True,
        "endemic I = mu * (R0 - 1) / beta if mu > 0": False,
        "R0 = beta / mu if gamma == 0": True,
        "I' = beta * S * I - 2 * mu * I if gamma == mu": True,
        "I' = beta * S * I - 2 * mu * I if gamma > mu": False,
        "R0 = 1 if beta < 0": None,
    }
    assert {verdict.claim: verdict.holds for verdict in verdicts(SIR, *expected)} == expected


def test_one_counterexample_passes_a_negated_claim_and_reproduces():
    (verdict,) = verdicts(SIR, "not stable disease_free if beta < 2 * (gamma + mu)")
    values = {"beta": 0.6, "gamma": 0.2, "mu": 0.01} | verdict.counterexample
    assert verdict.ok
    assert 1 < values["beta"] / (values["gamma"] + values["mu"]) < 2


def test_rational_identities_are_decided_exactly():
    claims = ["R0 = beta / (gamma + mu)", "endemic S = 1 / R0", "elasticity gamma = -gamma / (gamma + mu)"]
    found = verdicts(SIR, *claims, *(f"{claim} * (1 + 1e-13)" for claim in claims))
    assert [(each.holds, each.method) for each in found] == [(True, "proved")] * 3 + [(False, "proved")] * 3
    assert found[1].condition == "R0 > 1"


def test_a_formula_is_tried_only_where_its_subject_exists():
    right, wrong = verdicts(VECTORS, "disease_free U = (b - d) / c", "disease_free U = b / c")
    assert (right.holds, right.condition, wrong.holds) == (True, "b > d", False)


def test_pulses_decide_stability():
    found = verdicts(PULSES, "R0 ~ 0.8045773", "stable disease_free", "unstable disease_free", "stable endemic")
    assert [verdict.holds for verdict in found] == [True, True, False, None]


def test_a_change_that_does_not_repeat_leaves_stability_undecided():
    with pytest.warns(cmpc.ModelWarning, match="rates change"):
        found = verdicts(SIR + "events\n  at 5 : beta = 0.1", "R0 ~ 2.857", "unstable disease_free", "stable endemic")
    assert [verdict.holds for verdict in found] == [True, None, None]


def test_with_is_still_a_name():
    model = SIR.replace("gamma", "with")
    assert verdicts(model, "elasticity with = -with / (with + mu)")[0].holds


@pytest.mark.parametrize("claim", ["R0 ~ 1 with I", "stable endemic if beta", "stable endemic with beta"])
def test_endings_that_mean_nothing_are_refused(claim):
    with pytest.raises(cmpc.ModelError):
        verdicts(SIR, claim)


@pytest.mark.parametrize("seed", range(4))
def test_our_own_formula_passes_and_one_changed_term_fails(seed):
    generator = random.Random(seed)
    stages = [f"I{k}" for k in range(generator.randint(2, 4))]
    flows = [f"S -> I0 : b{k} * S * I{k}" for k in range(len(stages)) if not k or generator.random() < 0.6]
    flows += [f"I{k} -> I{k + 1} @ g{k}" for k in range(len(stages) - 1)]
    flows += [f"{generator.choice(stages[1:])} -> I0 @ r", f"S, {', '.join(stages)} -> @ mu", "-> S : mu"]
    names = sorted({word for flow in flows for word in flow.split() if word[0] in "bgrm"})
    parameters = [f"{name} = {generator.uniform(0.05, 1):.3f}" for name in names]
    lines = ["compartments", "S = 1", *stages, f"infected {', '.join(stages)}", "parameters", *parameters]
    model = "\n".join([*lines, "flows", *flows])
    formula = cmpc.loads(model).derive_r0().formula
    changed = formula.replace("b0", "(b0 + mu / 1000)", 1)
    assert [each.holds for each in verdicts(model, f"R0 = {formula}", f"R0 = {changed}")] == [True, False]
