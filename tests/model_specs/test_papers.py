"""The five published models, against figures solved apart from cmpc with SciPy's LSODA at rtol 1e-12."""

import numpy as np
import pytest
import sympy as sp
from support import EXAMPLES, FIVE, assert_same_formula, bundled, reference, state

R0_VALUES = [
    ("smoking_relapse", None, 5.988024),
    ("smoking_relapse", "fading", 0.7083825),
    ("smoking_urban", "no_control", 4059.492),
    ("smoking_urban", "low", 3046.980),
    ("smoking_urban", None, 3046.980),
    ("smoking_urban", "moderate", 2039.191),
    ("smoking_urban", "high", 1036.124),
    ("smoking_indonesia", None, 0.9056335),
    ("smoking_indonesia", "endemic", 2.094129),
    ("smoking_indonesia", "as_computed", 0.6725508),
    ("smoking_indonesia", "as_computed_endemic", 1.555163),
    ("smoking_social", None, 60319.12),
    ("smoking_social", "proportions", 6.702124),
    ("smoking_campaign", None, 0.9655158),
    ("smoking_campaign", "weak_campaign", 4.822751),
    ("smoking_campaign", "figure3", 0.005341875),
]
TRAJECTORIES = [
    ("smoking_relapse", 10, [189.8188, 617.3558, 23.61905]),
    ("smoking_urban", 100, [0.2384023, 0.9826381, 358.5587, 17.59162, 25.59595, 7.030067, 3720.731]),
    ("smoking_indonesia", 500, [979171.7, 7586.282, 716951.9]),
    ("smoking_social", 100, [3941.672, 0.1628694, 1648.179, 2572.202, 595.5308]),
    ("smoking_campaign", 10, [628.9658, 51.92148, 14.17394, 4.459269]),
]
STABLE_EQUILIBRIA = [
    ("smoking_relapse", None, [158.7302, 967.1794, 35.17016]),
    ("smoking_urban", None, [0.2710301, 1.121936, 314.5097, 15.05352, 21.53935, 6.723063, 3973.024]),
    ("smoking_social", None, [4071.008, 0.1619333, 1716.790, 2683.687, 189.5337]),
    ("smoking_campaign", "weak_campaign", [349.3315, 145.1630, 204.3651, 0.2771907]),
]


@pytest.mark.parametrize(("name", "scenario", "expected"), R0_VALUES)
def test_r0(name, scenario, expected):
    result = bundled(name).derive_r0(scenario=scenario)
    assert result.value == pytest.approx(expected, rel=5e-7)
    assert result.formula is not None
    assert result.warnings == ()


@pytest.mark.parametrize(("name", "time", "expected"), TRAJECTORIES)
def test_trajectory(simulate, name, time, expected):
    model = bundled(name)
    assert state(simulate(model, [0, time]), model.compartments) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("name", "scenario", "expected"), STABLE_EQUILIBRIA)
def test_a_long_run_reaches_the_stable_equilibrium(simulate, name, scenario, expected):
    model = bundled(name)
    assert state(simulate(model, [20_000], scenario=scenario), model.compartments) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("scenario", "expected"),
    [("endemic", (0.072569, 0.717935, 1_277_535)), ("as_computed_endemic", (0.166696, 0.305245, 2_372_050))],
)
def test_indonesia_endemic_shares(simulate, scenario, expected):
    run = simulate(bundled("smoking_indonesia"), [100_000], scenario=scenario)
    assert state(run, ["s", "e", "P"]) == pytest.approx(expected, rel=1e-5)


def test_formulas():
    beta, mu, epsilon, theta, alpha, d_s, d_n = sp.symbols("beta mu epsilon theta alpha d_s d_n")
    beta1, beta2, b, n, mu_l, omega, d = sp.symbols("beta1 beta2 b N mu_l omega d")
    assert bundled("smoking_relapse").derive_r0().formula == "beta/(epsilon + mu + theta)"
    assert bundled("smoking_relapse").r0 == beta / (mu + epsilon + theta)
    assert bundled("smoking_indonesia").r0 == alpha / (d_s - d_n + beta + mu)
    assert bundled("smoking_social").r0 == (beta1 + beta2) * b * n / (mu * (mu + mu_l))
    assert bundled("smoking_campaign").r0 == beta * (1 - omega) * b * n / (d + mu) ** 2


def test_urban_formula_is_equation_20():
    beta, mu, g, psi, recruits = sp.symbols("beta mu g Psi Lambda")
    eta1, eta2, omega1, omega2, phi1, phi2 = sp.symbols("eta1 eta2 omega1 omega2 phi1 phi2")
    gamma, sigma1, sigma2, delta1, delta2 = sp.symbols("gamma sigma1 sigma2 delta1 delta2")
    k1, k2 = phi1 + mu, omega1 + omega2 + mu
    k3, k4 = gamma + sigma1 + phi2 + delta1 + mu, sigma2 + delta2 + mu
    at_risk = g * recruits / k1 + (1 - psi) * recruits * ((1 - g) * k1 + g * phi1) / (mu * k1)
    paths = k3 * k4 + k4 * eta1 * omega1 + eta2 * (omega1 * phi2 + k3 * omega2)
    assert sp.expand(sp.numer(sp.together(bundled("smoking_urban").r0 - beta * at_risk * paths / (k2 * k3 * k4)))) == 0
    assert len(bundled("smoking_urban").derive_r0().formula) < 300


@pytest.mark.parametrize(
    ("name", "scenario", "compartment", "expected"),
    [
        ("smoking_relapse", None, "E1", 468.3841),
        ("smoking_indonesia", None, "N", 1_659_208),
        ("smoking_indonesia", "as_computed", "N", 2_403_828),
        ("smoking_social", None, "P", 8712),
        ("smoking_campaign", None, "P", 699.1369),
    ],
)
def test_disease_free_state(name, scenario, compartment, expected):
    found = bundled(name).derive_r0(scenario=scenario).disease_free
    assert found == pytest.approx(dict.fromkeys(found, 0) | {compartment: expected}, rel=5e-7)


def test_relapse_equations_and_outputs(simulate):
    e1, i, e2, delta, beta, mu, v1, v2 = sp.symbols("E1 I E2 Delta beta mu v1 v2")
    omega, epsilon, theta = sp.symbols("omega epsilon theta")
    force = beta * i / (e1 + i + e2)
    odes = sp.Matrix(
        [
            delta - (force + mu + v1) * e1,
            force * (e1 + e2) - (mu + epsilon + theta) * i,
            theta * i - (force + mu + v2 + omega) * e2,
        ]
    )
    model = bundled("smoking_relapse")
    for found, expected in zip([*model.odes, *model.jacobian], [*odes, *odes.jacobian([e1, i, e2])], strict=True):
        assert_same_formula(found, expected)
    rates = sp.lambdify(
        [e1, i, e2],
        [
            rate.subs({sp.Symbol(k): v for k, v in model.parameters.items()})
            for rate in [*odes, epsilon * i + omega * e2]
        ],
    )
    times = np.linspace(0, 500, 501)
    expected = reference(lambda t, y: rates(*y[:3]), [850, 100, 50, 0], times)
    run = simulate(model, times)
    np.testing.assert_allclose(run["deaths"], expected[3], rtol=1e-6)
    np.testing.assert_allclose(run["prevalence"], expected[1] / expected[:3].sum(axis=0), rtol=1e-6)


@pytest.mark.parametrize("name", FIVE + EXAMPLES)
def test_bundled_models_are_clean_in_every_scenario(name):
    model = bundled(name)
    assert model.check() == []
    for scenario in (None, *model.scenarios):
        run = model.simulate(scenario=scenario, backend="numpy")
        assert all(np.isfinite(run[column]).all() for column in run.columns)
