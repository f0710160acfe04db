"""Stability changes exactly at the bifurcation points, and each point is named for what it is."""

import random

import numpy as np
import pytest

import cmpc

BIRTHS = "compartments\n S = 1\n I = 0.1\ninfected I\nparameters\n beta = 2\nflows\n -> S : 1\n"
BIRTHS += " S -> I : beta * S * I\n S, I -> @ 1"


def of_variables(**rates):
    lines = [line for name, rate in rates.items() for line in (f"{name} = 1", f"{name}' = {rate}")]
    return cmpc.loads("\n".join(["parameters", "r = 1", "variables", *lines]))


@pytest.mark.parametrize(("low", "high"), [(0, 1.003), (0.9999, 5), (0, 1.00002), (0, 5000)])
def test_the_threshold_may_lie_near_an_end(low, high):
    branches = cmpc.loads(BIRTHS).bifurcate({"beta": (low, high)}).branches
    found = sorted((bool(b.states["I"].any()), s.stability, s.start, s.end) for b in branches for s in b.stretches)
    assert [each[:2] for each in found] == [(False, "stable"), (False, "unstable"), (True, "stable")]
    assert np.array([each[2:] for each in found]) == pytest.approx(np.array([[low, 1], [1, high], [1, high]]))


@pytest.mark.parametrize("seed", range(4))
def test_stability_agrees_with_the_eigenvalues(seed):
    generator = random.Random(seed)
    k, mu, gamma = (round(generator.uniform(*ends), 2) for ends in ((0, 20), (0.1, 1), (0.1, 1)))
    text = f"compartments\n S = 1\n I = 0.1\ninfected I\nparameters\n beta = 1\nflows\n -> S : {mu}\n"
    text += f" S -> I : beta * S * I * (1 + {k} * I)\n I -> @ {gamma}\n S, I -> @ {mu}"
    ends = (mu + gamma) * generator.uniform(0, 0.99), (mu + gamma) * generator.uniform(1.001, 1.5)
    branches = cmpc.loads(text).bifurcate({"beta": ends}).branches
    assert len(branches) == 2
    for branch in branches:
        for beta, s, i, word in zip(branch.values, *branch.states.values(), branch.stability, strict=True):
            by_s, by_i = beta * i * (1 + k * i), beta * s * (1 + 2 * k * i)
            growth = np.linalg.eigvals([[-by_s - mu, -by_i], [by_s, by_i - mu - gamma]]).real.max()
            assert abs(growth) < 1e-6 or word == ("stable" if growth < 0 else "unstable")


@pytest.mark.parametrize(("sign", "criticality"), [("-", "supercritical"), ("+", "subcritical")])
def test_hopf_points(sign, criticality):
    # With these quadratic terms too, the coefficient is (16 s + 2) / 16 for the sign s (Guckenheimer and Holmes).
    model = of_variables(x=f"r * x - y {sign} x * (x^2 + y^2) + x^2 + x * y", y=f"x + r * y {sign} y * (x^2 + y^2)")
    (point,) = (each for each in model.bifurcate({"r": (-0.1, 0.13)}).points if each.kind == "hopf")
    assert (point.value, point.criticality) == (pytest.approx(0, abs=1e-7), criticality)


@pytest.mark.parametrize(("cubic", "criticality"), [(0.12, "subcritical"), (0.13, "supercritical")])
def test_quadratic_terms_count_at_a_hopf_point(cubic, criticality):
    model = of_variables(x=f"r*x - y - {cubic} * x * (x^2 + y^2) + x^2 + x*y", y=f"x + r*y - {cubic} * y * (x^2 + y^2)")
    points = model.bifurcate({"r": (-0.1, 0.13)}).points
    assert [each.criticality for each in points if abs(each.value) < 1e-6] == [criticality]


@pytest.mark.parametrize("centre", [0, 2])
def test_a_pitchfork(centre):
    found = of_variables(x=f"(r - 1) * (x - {centre}) - (x - {centre})^3").bifurcate({"r": (0, 3)})
    assert [(point.kind, round(point.value, 6)) for point in found.points] == [("pitchfork", 1)]


def test_each_strain_has_its_threshold():
    text = BIRTHS.replace("infected I", " J = 0.1\ninfected I, J") + "\n S -> J : 3 * S * J\n J -> @ 1"
    (threshold,) = cmpc.loads(text).bifurcate({"beta": (0, 2)}).thresholds
    assert (threshold.strain, threshold.direction, threshold.is_overall) == (["I"], "forward", False)
    assert threshold.value == pytest.approx(1)
