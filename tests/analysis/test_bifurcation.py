"""Bifurcations whose places are known in closed form."""

import math

import numpy as np
import pytest
from support import BACKWARD, SIR, bundled, model


def points(found):
    return [(point.kind, point.value) for point in found.points]


def near(*expected, rel=1e-7):
    return [(kind, pytest.approx(value, rel=rel, abs=1e-9)) for kind, value in expected]


def test_a_backward_bifurcation_and_its_fold():
    found = model(BACKWARD).bifurcate({"beta": (0, 1)})
    assert points(found) == near(("fold", 0.1994130), ("transcritical", 0.4), rel=1e-6)
    assert (found.direction, found.notes) == ("backward", [])
    # I' = (beta - 0.4) I + (0.3 / 50 - beta / 1000) I^2 + ...
    assert (found.thresholds[0].a, found.thresholds[0].b) == pytest.approx((2 * (0.006 - 0.0004), 1))
    (endemic,) = (branch for branch in found.branches if branch.states["I"].any())
    infected = endemic.states["I"]
    np.testing.assert_allclose(endemic.values, (0.1 + 0.3 / (1 + infected / 50)) / (1 - infected / 1000), rtol=1e-6)
    assert endemic.stability == ["stable" if i > found.points[0].state["I"] else "unstable" for i in infected]
    assert len(found.to_pandas()) == sum(len(branch.values) for branch in found.branches)


def test_a_forward_bifurcation_whichever_way_the_parameter_acts():
    assert points(bundled("smoking_relapse").bifurcate("beta")) == near(("transcritical", 0.0835))
    found = bundled("smoking_relapse").bifurcate({"theta": (0, 1)})
    assert (found.direction, points(found)) == ("forward", near(("transcritical", 0.4365)))
    assert found.thresholds[0].b == pytest.approx(-1)


def test_a_hopf_point():
    # The Brusselator's equilibrium (a, b / a) loses stability at b = 1 + a^2, to cycles of period 2 pi / a.
    text = "compartments; X = 1; Y = 1; parameters; a = 1.5; b = 1; flows; -> X : a; X -> @ 1; X -> Y @ b; Y -> X @ X^2"
    found = model(text).bifurcate({"b": (0.1, 6)})
    assert (points(found), found.direction) == (near(("hopf", 3.25)), None)
    assert found.points[0].period == pytest.approx(2 * math.pi / 1.5)


def test_predators_arrive_and_then_cycle():
    text = """compartments; X = 1; Y = 1; parameters; K = 1
        flows; -> X : X * (1 - X / K); X -> Y : 2 * X * Y / (1 + X); Y -> @ 1"""
    assert points(model(text).bifurcate({"K": (0.2, 5)})) == near(("transcritical", 1), ("hopf", 3), rel=1e-6)


def test_a_second_invasion_far_below_the_scale_of_the_range():
    found = bundled("smoking_campaign").bifurcate({"beta": (0, 1)})
    first = 0.0811**2 / (0.2 * 0.081 * 700)
    assert points(found) == near(
        ("transcritical", first), ("transcritical", first * (0.0811 + 0.08121) / 0.0811), rel=1e-6
    )
    assert len(found.branches) == 3


def test_two_folds_and_a_closed_loop():
    cusp = model("variables; x; x' = r + 3 * x - x^3; parameters; r = 0").bifurcate({"r": (-5, 5)})
    assert (points(cusp), len(cusp.branches)) == (near(("fold", -2), ("fold", 2)), 1)
    circle = model("variables; x = 3; x' = 1 - (x - 3)^2 - (r - 2)^2; parameters; r = 0").bifurcate({"r": (0, 4)})
    assert (points(circle), len(circle.branches)) == (near(("fold", 1), ("fold", 3)), 1)


def test_no_value_in_range_brings_r0_to_one():
    found = bundled("smoking_urban").bifurcate({"g": (0, 1)})
    assert (found.direction, found.points, found.notes) == (None, [], ["No value of g in 0..1 brings R0 to 1."])


def test_closed_sir_has_a_threshold_but_no_branch():
    found = model(SIR).bifurcate({"beta": (0, 1)})
    assert (found.direction, points(found), found.branches) == (None, near(("transcritical", 0.1)), [])
    assert any("continuum" in note for note in found.notes)


def test_varying_an_initial_value_moves_a_conserved_total():
    found = model(SIR + "R -> S @ 0.05").bifurcate({"S": (0, 990)})
    assert (found.direction, points(found)) == ("forward", near(("transcritical", 1000 / 3 - 10)))


TREATED = """compartments; S = 90; I = 10; infected I; parameters; b = 0.01
    flows; -> S : 10; S -> I : b * S * I; S, I -> @ 0.1; I -> @ 0.1; I -> : """


def test_a_fold_at_a_kink():
    # Treatment saturates at I = 1, where 10 = (0.1 + b) S and b S = 1.2.
    found = model(TREATED + "min(I, 1)").bifurcate({"b": (0, 0.03)})
    assert ("fold", pytest.approx(0.12 / 8.8, rel=1e-6)) in points(found)
    assert found.notes == []


def test_a_rate_that_jumps_at_the_boundary_gives_no_verdict_there():
    loaded = model(TREATED + "if I > 0 then 2 else 0")
    assert loaded.equilibria().equilibria[0].stability == "undecided"
    found = loaded.bifurcate({"b": (0, 0.03)})
    assert [point.kind for point in found.points] == ["fold"]
    assert found.notes[0].startswith("There is no R0")


def test_a_threshold_at_the_end_of_the_range():
    assert model(BACKWARD).bifurcate({"beta": (0.4, 1)}).direction == "backward"


def test_a_shrinking_population_gives_no_phantom_points():
    text = """compartments; S = 90; I = 10; R; infected I; parameters; b = 0.3; let N = S + I + R
        flows; -> S : 0.01 * N; S -> I : b * S * I / N; I -> R @ 0.1; I -> @ 0.1; S, I, R -> @ 0.01"""
    assert points(model(text).bifurcate({"b": (0, 1)})) == near(("transcritical", 0.21))
