"""R0 of each kind of model, against results worked out by hand."""

import math

import numpy as np
import pytest
import sympy as sp
from support import SIR, assert_same_formula, marked, model, the_diagnostic

import cmpc

beta, gamma, mu, nu, sigma, p, b, N, K, r = sp.symbols("beta gamma mu nu sigma p b N K r")
VITAL = (
    "infected I; parameters; beta = 0.5; gamma = 0.09; mu = 0.01; b = 10; flows; -> S : b; S, I -> @ mu; I -> @ gamma;"
)
OPEN = "compartments; S = 900; I = 1;" + VITAL
VACCINATED = f"""{OPEN} compartments; V; parameters; nu = 0.03; sigma = 0.2; let T = S + V + I
    flows; S -> V @ nu; V -> @ mu; S -> I @ beta * I / T; V -> I @ sigma * beta * I / T"""
LOGISTIC = """compartments; S = 5; I = 1; infected I; parameters; r = 0.5; K = 1000; beta = 0.001; gamma = 0.25
    flows; -> S : r * S * (1 - (S + I) / K); S -> I : beta * S * I; I -> @ gamma"""
HOST_VECTOR = """compartments; Sh = 999; Ih = 1; Sv = m * H; Iv; infected Ih, Iv
    parameters; a = 0.3; b = 0.5; c = 0.5; m = 10; r = 0.1; g = 0.1; H = 1000
    flows; Sh -> Ih : a * b * Iv * Sh / (Sh + Ih); Ih -> Sh @ r
    -> Sv : g * m * H; Sv -> Iv : a * c * Sv * Ih / (Sh + Ih); Sv, Iv -> @ g"""
STRAINS = f"""{OPEN} compartments; J = 1; infected J; parameters; sigma = 0.9; nu = 0.29
    flows; S -> I @ beta * I / (S + I + J); S -> J @ sigma * J / (S + I + J); J -> @ nu + mu; I -> J : I * J"""

CASES = {
    "closed, N a parameter": (SIR, 3, beta * (sp.Symbol("initial(S)") + sp.Symbol("initial(I)")) / (gamma * N)),
    "closed, N the total": (SIR.replace("N = 1000", "let N = S + I + R"), 3, beta / gamma),
    "closed, start from parameters": (SIR.replace("990", "N - 10"), 3, beta / gamma),
    "closed, immunity wanes": (
        SIR.replace("; R\n", "; R = 200\n").replace("N = 1000", "let N = S + I + R") + "R -> S @ 0.05",
        3,
        beta / gamma,
    ),
    "births": (OPEN + "S -> I : beta * S * I", 5000, beta * b / (mu * (gamma + mu))),
    "births that balance deaths": (
        (
            "compartments; S = 99; I = 1; infected I; parameters; beta = 0.5; gamma = 0.09; mu = 0.01; let N = S + I;"
            "flows; -> S : mu * N; S, I -> @ mu; I -> S @ gamma; S -> I : beta * S * I / N"
        ),
        5,
        beta / (gamma + mu),
    ),
    "births that happen to balance deaths": (
        (
            "compartments; S = 99; I = 1; infected I; parameters; beta = 0.5; gamma = 0.09; b = 0.01;"
            "mu = 0.01; let N = S + I;"
            "flows; -> S : b * N; S, I -> @ mu; I -> S @ gamma; S -> I : beta * S * I / N"
        ),
        5,
        beta / (gamma + mu),
    ),
    "deaths are counted": (
        OPEN.replace("S, I -> @", "S, I -> D @") + "S -> I @ beta * I / (S + I); compartments; D",
        5,
        beta / (gamma + mu),
    ),
    "vaccination": (VACCINATED, 2, beta * (mu + sigma * nu) / ((gamma + mu) * (mu + nu))),
    "vaccination switched off": (
        VACCINATED.replace("nu = 0.03", "nu = 0"),
        5,
        beta * (mu + sigma * nu) / ((gamma + mu) * (mu + nu)),
    ),
    "logistic births": (LOGISTIC, 4, beta * K / gamma),
    "logistic births, from above": (LOGISTIC.replace("S = 5", "S = 1e6"), 4, beta * K / gamma),
    "logistic births, from nobody": (LOGISTIC.replace("S = 5; I = 1", "S = 0; I = 0"), 4, beta * K / gamma),
    "an Allee effect, from below its threshold": (
        LOGISTIC.replace("r * S *", "r * S * (S / 50 - 1) *"),
        4,
        beta * K / gamma,
    ),
    "latency": (
        OPEN
        + "S -> E @ beta * I / (S + E + I); E -> I @ sigma; E -> @ mu; compartments; E; infected E;"
        + "parameters; sigma = 0.04",
        4,
        beta * sigma / ((sigma + mu) * (gamma + mu)),
    ),
    "relapse without contact": (
        OPEN + "S -> I @ beta * I / (S + I + Q); I -> Q @ nu; Q -> I @ sigma; Q -> @ mu; compartments; Q; infected Q;"
        "parameters; nu = 0.5; sigma = 0.04",
        2.5,
        beta * (sigma + mu) / ((gamma + mu + nu) * (sigma + mu) - nu * sigma),
    ),
    "vertical transmission": (
        OPEN + "S -> I @ beta * I / (S + I); => I : p * nu * I; parameters; p = 0.5; nu = 0.1",
        5.5,
        (beta + p * nu) / (gamma + mu),
    ),
    "a reservoir": (
        (
            "compartments; S = 999; I = 1; R; W = 50; infected I, W; parameters; beta = 0.2; sigma = 3;"
            "nu = 2; gamma = 0.1;"
            "let N = S + I + R; flows; S -> I @ beta * W / N; I -> R @ gamma; -> W : sigma * I; W -> @ nu"
        ),
        3,
        beta * sigma / (gamma * nu),
    ),
    "strains": (STRAINS, 5, sp.Max(beta / (gamma + mu), sigma / (mu + nu))),
    "saturating incidence": (
        OPEN + "S -> I : beta * S * I / (1 + 3 * I) / (1 + S)",
        5000 / 1001,
        beta * b / ((b + mu) * (gamma + mu)),
    ),
    "Poisson incidence": (OPEN + "S -> I @ 1 - exp(-beta * I / (S + I))", 5, beta / (gamma + mu)),
    "survival through a delay": (
        OPEN + "S -> I @ beta * exp(-50 * mu) * I / (S + I)",
        5 * math.exp(-0.5),
        beta * sp.exp(-50 * mu) / (gamma + mu),
    ),
    "treatment up to a capacity": (
        OPEN + "S -> I @ beta * I / (S + I); I -> : min(nu * I, 7); parameters; nu = 0.15",
        2,
        beta / (gamma + mu + nu),
    ),
    "treatment only while someone is ill": (
        OPEN + "S -> I @ beta * I / (S + I); I -> : if I > 0 then nu * I else 0; parameters; nu = 0.15",
        2,
        beta / (gamma + mu + nu),
    ),
    "a power of 1": (OPEN + "S -> I : beta * S * I^p; parameters; p = 1", 5000, beta * b / (mu * (gamma + mu))),
    "awareness as a variable": (
        OPEN + "S -> I @ beta * I / (S + I) / (1 + M); variables; M = 7; M' = I + 1 - M",
        2.5,
        beta / (2 * (gamma + mu)),
    ),
    "proportions, with no source": (
        (
            "compartments; I = 0.01; infected I; parameters; beta = 0.3; gamma = 0.1;"
            "flows; => I : beta * I * (1 - I); I -> @ gamma"
        ),
        3,
        beta / gamma,
    ),
    "Poisson incidence, closed": (
        SIR.replace(": beta * S * I / N", "@ 1 - exp(-beta * I / (S + I + R))").replace("; N = 1000", ""),
        3,
        beta / gamma,
    ),
    "imitation": (
        OPEN
        + "S -> I @ beta * I / 1000; variables; x = 0.5; x' = 0.001 * x * (1 - x) * (I - 1); flows;"
        + "-> V : b * x; S -> : b * x * S / 1000; V -> @ mu; compartments; V",
        5,
        beta * b / (1000 * mu * (gamma + mu)),
    ),
    "the larger of two alarms": (
        OPEN + "S -> I @ beta * I / (S + I) * exp(-max(I, H)); I -> H @ 0.4; H -> @ 1; compartments; H; infected H",
        1,
        beta / (gamma + mu + sp.Rational(2, 5)),
    ),
    "labels that need quotes": (
        (
            'index a = "0-4", "in"; compartments; S[a] = 9; I[a] = 1; infected I; parameters; q[a] = [1, 2]; flows;'
            "S[i] -> I[i] @ q[i] * sum(I) / 20 for i in a; I[i] -> @ 1 for i in a; r0_at S = 10"
        ),
        1.5,
        (sp.Symbol("q[0-4]") + sp.Symbol("q[in]")) / 2,
    ),
    "set by hand": (SIR + "r0_at S = N / 2, R = N / 2", 1.5, beta / (2 * gamma)),
    "imports switched off": (
        OPEN + "S -> I @ beta * I / (S + I); -> I : nu; parameters; nu = 0",
        5,
        beta / (gamma + mu),
    ),
}


@pytest.mark.parametrize(("text", "value", "formula"), CASES.values(), ids=CASES)
def test_value_and_formula(text, value, formula):
    result = model(text).derive_r0()
    assert result.value == pytest.approx(value, rel=1e-9)
    assert result.warnings == ()
    assert_same_formula(result.expression, formula)
    # The printed formula is itself an expression of the model.
    assert model(f"{text}; output check = {result.formula}").simulate([0], backend="numpy")["check"][
        0
    ] == pytest.approx(value)


@pytest.mark.parametrize(
    "name", ["vaccination", "logistic births", "relapse without contact", "strains", "a reservoir"]
)
def test_elasticities_by_formula_and_by_eigenvectors(name, monkeypatch):
    text, _, formula = CASES[name]
    values = {sp.Symbol(key): value for key, value in model(text).parameters.items()}
    expected = {symbol.name: float((formula.diff(symbol) * symbol / formula).subs(values)) for symbol in values}
    assert model(text).derive_r0().elasticities == pytest.approx(expected, abs=1e-12)
    monkeypatch.setattr("cmpc.compiler.symbolic.r0.derivation.MOST_STATES_FOR_A_FORMULA", 0)
    numeric = model(text + "; ").derive_r0()
    assert numeric.formula is None
    assert numeric.elasticities == pytest.approx(expected, abs=1e-7)


def test_host_and_vector_give_the_square_root_form():
    result = model(HOST_VECTOR).derive_r0()
    assert result.value == pytest.approx(4.743416, rel=1e-6)
    assert result.formula.startswith("sqrt(")
    assert any("square-root form" in note and "22.5" in note for note in result.notes)
    assert result.elasticities == pytest.approx({"a": 1, "b": 0.5, "c": 0.5, "m": 0.5, "r": -0.5, "g": -0.5, "H": 0.5})


def two_way(matrix):
    size = len(matrix)
    return f"""index g = 1..{size}; compartments; S[g] = 100; I[g] = 1; infected I; parameters; C[g, g] = {matrix}
        flows; S[i] -> I[i] @ sum(C[i, j] * I[j] / (S[j] + I[j]) for j in g) for i in g; I[i] -> S[i] @ 1 for i in g"""


def test_two_groups_have_a_formula_and_three_say_why_not():
    result = model(two_way([[2, 1], [4, 3]])).derive_r0()
    assert (result.value, "sqrt" in result.formula) == (pytest.approx((5 + math.sqrt(17)) / 2), True)
    matrix = [[2, 1, 1], [4, 3, 1], [1, 5, 2]]
    result = model(two_way(matrix)).derive_r0()
    assert result.value == pytest.approx(max(abs(np.linalg.eigvals(matrix))))
    assert (result.formula, result.why_no_formula) == (None, "it is the largest root of a polynomial of degree 3")
    assert result.elasticities["C"] == pytest.approx(1)
    assert sum(value for name, value in result.elasticities.items() if name != "C") == pytest.approx(1)
    with pytest.warns(cmpc.ModelWarning, match="no formula"):
        assert float(model(two_way(matrix)).r0) == pytest.approx(result.value)


def test_a_state_with_no_closed_form_still_gives_the_number():
    result = model(LOGISTIC.replace("r * S * (1 - (S + I) / K)", "r * K * exp(-S / K); S -> @ r")).derive_r0()
    assert result.value == pytest.approx(4 * 0.5671432904097838)  # Lambert's W(1)
    assert result.why_no_formula == "the disease-free value of S has no closed form"
    assert result.elasticities == pytest.approx({"r": 0, "K": 1, "beta": 1, "gamma": -1}, abs=1e-7)


def test_a_long_chain_of_stages():
    text = """index stage = 1..25; compartments; S = 1000; I[stage] = 1; infected I
        parameters; beta = 0.1; nu = 2; mu = 0.01; let N = S + sum(I)
        flows; -> S : 10; S -> I[1] @ beta * sum(I) / N; I[k] -> I[k + 1] @ nu for k in 1..24; I[25] -> @ nu
        S -> @ mu; I[k] -> @ mu for k in stage"""
    result = model(text).derive_r0()
    assert result.value == pytest.approx(0.1 / 0.01 * (1 - (2 / 2.01) ** 25))
    assert result.expression.subs({beta: 1, nu: 1, mu: 1}) == 1 - sp.Rational(1, 2**25)


def test_the_infected_return_to_their_origins_in_proportion():
    text = """compartments; A = 600; B = 200; E = 60; I = 20; R; infected E, I
        flows; A -> E @ 0.002 * I; B -> E @ 0.001 * I; E -> I @ 1; I -> R @ 1"""
    result = model(text).derive_r0()
    assert result.disease_free == pytest.approx({"A": 660, "B": 220, "E": 0, "I": 0, "R": 0})
    assert result.value == pytest.approx(1.54)


@pytest.mark.parametrize(
    ("text", "value", "code", "underlined"),
    [
        (SIR.replace("S = 990", "S = 790").replace("; R\n", "; R = 200\n"), 2.4, "W601", "R"),
        (OPEN + "S -> I @ beta * I / 1000; r0_at S = 200", 1, "W602", "S"),
        (SIR.replace("beta * S", "beta * (1 + 0.5 * exp(-t)) * S"), 4.5, "W603", "I"),
        (SIR + "events; at 5 : beta = 0", 3, "W603", "I"),
        (OPEN + "S -> I : beta * S * I^2", 0, "W604", "I"),
        (OPEN + "S -> I : beta * S * I^p; parameters; p = 2", 0, "W604", "I"),
        (OPEN + "S -> I : beta * S * I^1.03", 0, "W604", "I"),
    ],
)
def test_r0_with_a_warning(text, value, code, underlined):
    result = model(text).derive_r0()
    assert result.value == pytest.approx(value, abs=1e-300, rel=1e-9)
    assert [(warning.code, marked(warning)) for warning in result.warnings] == [(code, underlined)]
    with pytest.warns(cmpc.ModelWarning):
        assert model(text).r0_value() == result.value


# The Brusselator, whose only equilibrium is unstable.
CYCLE = "compartments; X = 1; Y = 1; flows; -> X : 1; X -> @ 1; X -> Y @ 3; Y -> X @ X^2"
CONTACT = OPEN + "S -> I @ beta * I / (S + I);"


@pytest.mark.parametrize(
    ("text", "code", "underlined", "words"),
    [
        ("compartments; I = 0.1; infected I; flows; -> I : 2 * I * (1 - I); I -> @ 1", "E602", "I", "=>"),
        (CONTACT + "I -> Qt @ 1; Qt -> I @ 2; compartments; Qt", "E603", "Qt -> I @ 2", "list Qt under 'infected'"),
        (CONTACT + "S -> I @ W; -> W : I; W -> @ 1; compartments; W", "E603", "S -> I @ W", "list W under"),
        (CONTACT + "S -> I @ M; variables; M; M' = I - M", "E603", "S -> I @ M", "list M under"),
        (CONTACT + "-> I : 5", "E603", "-> I : 5", "set it to 0"),
        (CONTACT + "I -> : if I > 0 then 5 else 0", "E603", "I -> : if I > 0 then 5 else 0", "fall to 0"),
        (CONTACT.replace("-> S : b", "-> S : b * S / 10000"), "E604", "I", "dies out"),
        (CONTACT.replace("S, I -> @ mu", "I -> @ mu"), "E604", "I", "r0_at"),
        (CONTACT + CYCLE, "E604", "I", "r0_at"),
        (CONTACT + "variables; u = 1; v; u' = -v; v' = u", "E604", "I", "cycle"),
        (OPEN + "S -> I : beta * S * I^0.97", "E605", "S -> I : beta * S * I^0.97", "infinite derivative"),
        (
            OPEN + "S -> I : beta * S * I^p; parameters; p = 0.97",
            "E605",
            "S -> I : beta * S * I^p",
            "infinite derivative",
        ),
        (STRAINS + "; S -> I @ sqrt(I * J)", "E605", "I", "no single derivative"),
        (OPEN + "S -> I @ beta * I * (950 - S)", "E606", "S -> I @ beta * I * (950 - S)", "negative"),
        (CONTACT + "-> I : 2 * I", "E606", "-> I : 2 * I", "=>"),
        (CONTACT + "I -> D @ 1; compartments; D; infected D", "E606", "D", "nobody ever leaves"),
    ],
)
def test_a_broken_condition_is_an_error_and_never_a_number(text, code, underlined, words):
    found = the_diagnostic(text)
    assert (found.code, marked(found)) == (code, underlined)
    assert words in f"{found.message} {found.hint}"
    for call in (model(text).derive_r0, model(text).r0_value, lambda: model(text).r0):
        with pytest.raises(cmpc.ModelError, match=code):
            call()


def test_without_infected_a_model_runs_and_has_no_r0():
    loaded = model(SIR.replace("infected I", ""))
    assert loaded.check() == []
    with pytest.raises(cmpc.ModelError, match="E601"):
        loaded.derive_r0()


def test_a_batch_finds_each_members_own_state():
    loaded = model(LOGISTIC + "; S -> @ d; parameters; d = 0")
    with pytest.warns(cmpc.ModelWarning, match="1 of 3 members have no R0"):
        values = loaded.r0_value({"d": [0, 0.25, 0.6]})
    np.testing.assert_allclose(values, [4, 2, np.nan])
    grid = model(SIR).r0_value({"beta": np.array([[0.1], [0.2]]), "gamma": [0.1, 0.2, 0.4]}, {"S": 490})
    np.testing.assert_allclose(grid, [[0.5, 0.25, 0.125], [1, 0.5, 0.25]])


def test_a_conserved_total_survives_very_different_rates():
    text = SIR + "S -> A @ 1e4; A -> S @ 3e4; A -> B @ 4e-3; B -> A @ 1e-3; compartments; A; B"
    assert model(text).derive_r0().disease_free == pytest.approx(
        {"S": 375, "A": 125, "B": 500, "I": 0, "R": 0}, rel=1e-7
    )


def test_the_infected_are_not_traced_to_a_patch_that_they_cannot_have_come_from():
    named = """compartments; S1 = 100000; S2 = 90; I1; I2 = 10; infected I1, I2; parameters; m = 0
        flows; S1 -> I1 @ 1e-7 * I1; S2 -> I2 @ 0.003 * I2; I1 -> S1 @ 0.1; I2 -> S2 @ 0.1; I1 -> I2 @ m"""
    stratified = """index p = city, village; compartments; S[p] = [100000, 90]; I[p] = [0, 10]; infected I
        parameters; b[p] = [1e-7, 0.003]; m = 0
        flows; S[i] -> I[i] @ b[i] * I[i] for i in p; I[i] -> @ 0.1 for i in p; I[city] -> I[village] @ m"""
    assert model(named).derive_r0().value == pytest.approx(3)
    assert model(named).r0_value({"m": [0, 1]}) == pytest.approx([3, 0.03 * 90 * (1 + 10 / 100_090)])
    assert model(stratified).r0_value({"m": [0, 1]}) == pytest.approx([3, 3])


def test_a_disease_free_state_with_a_vanishing_tail():
    loaded = model("""index age = 1..30; compartments; S[age] = 1000; I = 1; infected I
        flows; -> S[1] : 3; S[a] -> I @ I for a in age; I -> @ 1
        S[a] -> S[a + 1] @ 0.1 for a in 1..29; S[a] -> @ 0.9 for a in age""")
    assert loaded.r0_value() == pytest.approx(3 / 0.9)
