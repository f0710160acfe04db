"""Forward sensitivities against closed forms, differentiated by sympy, and against differences of plain runs."""

import numpy as np
import pytest
import sympy as sp
from support import bundled, model

from cmpc.analysis.fitting.predictions import Predictor
from cmpc.analysis.fitting.unknowns import Coordinates, unknowns_of

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
BACKENDS = pytest.mark.parametrize("backend", ["numpy", "native"])
VALUES = {"k": 0.3, "j": 0.7, "c": 2.2, "x0": 50.0}
START = "time 0..6; parameters; k = 0.3; j = 0.7; c = 2.2; x0 = 50; compartments; X = x0; flows;"


def gradient(loaded, observed, names, times, backend, exact=True, **values):
    setting = loaded._setting(values.get("params"), values.get("initial"), values.get("scenario"))
    unknowns = unknowns_of(setting, names)
    predictor = Predictor(loaded._graph, observed, setting, unknowns, backend)
    if exact:
        predictor.results = None  # so that differences cannot stand in
    point = np.array([unknown.default for unknown in unknowns])
    return predictor.with_jacobian(point, np.array(times, dtype=float), Coordinates(unknowns, point))[1]


@BACKENDS
@pytest.mark.parametrize(
    ("rest", "at_five"),
    [
        ("X -> @ (if t < c then k else j)", "x0 * exp(-k * c - j * (5 - c))"),
        ("X -> @ (if X > 10 * c then k else j)", "10 * c * exp(-j * (5 - log(x0 / (10 * c)) / k))"),
        ("X -> @ k * max(t - c, 0) + j", "x0 * exp(-k * (5 - c)**2 / 2 - 5 * j)"),
        ("X -> @ k; events; at c: X = j * X + t", "(j * x0 * exp(-k * c) + c) * exp(-k * (5 - c))"),
        ("X -> @ k; events; at c: k = j", "x0 * exp(-k * c - j * (5 - c))"),
        (
            "X -> @ k; events; every c: X = X + j",
            "x0 * exp(-5 * k) + j * exp(-k * (5 - c)) + j * exp(-k * (5 - 2 * c))",
        ),
        ("X -> @ k; events; when X < 10 * c: X = X / j + 20", "(10 * c / j + 20) * exp(-5 * k) * x0 / (10 * c)"),
    ],
)
def test_through_switches_and_events(backend, rest, at_five):
    expected = [float(sp.sympify(at_five).diff(name).subs(VALUES)) for name in VALUES]
    assert gradient(model(START + rest), [("X", False)], list(VALUES), [5], backend)[0] == pytest.approx(
        expected, rel=2e-7
    )


@BACKENDS
def test_a_stiff_chain(backend):
    loaded = model("compartments; A = 1; B; parameters; k = 1e5; j = 0.5; flows; A -> B @ k; B -> @ j")
    formula = sp.sympify("k / (k - j) * exp(-3 * j)")
    expected = [float(formula.diff(name).subs({"k": 1e5, "j": 0.5})) for name in "kj"]
    assert gradient(loaded, [("B", False)], ["k", "j"], [3], backend)[0] == pytest.approx(expected, rel=1e-5, abs=1e-15)


@BACKENDS
def test_arrays_initial_values_and_counts_against_differences(backend):
    loaded = model(
        """time 0..30; index g = a, b, c
        parameters; beta[g] = [0.3, 0.5, 0.4]; N = 1000; when = 9.5; rho = 0.4
        compartments; S[g] = N - I; I[g] = [1, 2, 3]
        flows; S[x] -> I[x] @ exp(-rho) * beta[x] * sum(I) / N for x in g as infection; I[x] -> @ 0.2 for x in g
        events; at when: S[x] = rho * S[x] for x in g if x != b""".replace("when", "day")
    )
    names, times, fixed = ["beta", "I[b]", "N", "day", "rho"], np.array([0, 5.0, 12, 30]), {"S[c]": 700}
    found = gradient(loaded, [("rho * I", False), ("S[c]", False)], names, times, backend, initial=fixed)
    defaults = {"beta[a]": 0.3, "beta[b]": 0.5, "beta[c]": 0.4, "I[b]": 2, "N": 1000, "day": 9.5, "rho": 0.4}
    for column, (name, value) in enumerate(defaults.items()):
        moved = {name: value * np.array([1 - 1e-5, 1 + 1e-5])}
        arguments = ({}, fixed | moved) if name == "I[b]" else (moved, fixed)
        run = loaded.simulate(times, *arguments, rtol=1e-13, atol=1e-13, backend="numpy")
        low, high = np.hstack([run["rho"] * run["I"].sum(axis=1), run["S[c]"]])
        np.testing.assert_allclose(found[:, column], (high - low) / (2e-5 * value), rtol=1e-5, atol=1e-6)


def test_a_count_of_new_cases():
    found = gradient(model(START + "X -> @ k as out"), [("out", True)], ["k", "x0"], [5], "auto")
    assert found[0] == pytest.approx([250 * np.exp(-1.5), 1 - np.exp(-1.5)], rel=1e-7)


def test_where_a_state_slides_differences_stand_in():
    loaded = model(START + "X -> @ (if X > 10 * c then j else 0); -> X : k")
    assert gradient(loaded, [("X", False)], ["c", "k"], [5], "auto", exact=False)[0] == pytest.approx([10, 0], abs=1e-4)


def test_a_bundled_model_with_strata():
    urban = bundled("smoking_urban")
    name, value = next((name, value) for name, value in urban.parameters.items() if np.ndim(value) == 0 and value)
    subject = urban.compartments[0]
    low, high = urban.simulate([10], {name: value * np.array([1 - 1e-5, 1 + 1e-5])}, rtol=1e-13)[subject][:, 0]
    assert gradient(urban, [(subject, False)], name, [10], "auto")[0] == pytest.approx(
        (high - low) / (2e-5 * value), rel=1e-5
    )
