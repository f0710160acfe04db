"""Identifiability against published verdicts, symident, and models that can be solved by hand."""

import json
import random

import numpy as np
import pytest
import sympy as sp
from support import bundled, model, run_cmpc


def equations(rates, parameters):
    """Each rate is written as `S: -b * S`."""
    pairs = [part.strip().split(": ") for part in rates.split(";")]
    lines = [f"{name} = 1; {name}' = {rate}" for name, rate in pairs]
    return model(
        f"variables; {'; '.join(lines)}; parameters; " + "; ".join(f"{name} = 0.5" for name in parameters.split())
    )


def lost(found):
    return {name for name, is_identifiable in found.parameters.items() if not is_identifiable}


def same_formulas(texts, expected):
    names = {name: sp.Symbol(name) for name in ("beta", "gamma", "N", "I")}
    found = {sp.sympify(text, names) for text in texts}
    return len(found) == len(expected) and all({f, 1 / f, -f} & found for f in (sp.sympify(e, names) for e in expected))


# As published with StructuralIdentifiability.jl
@pytest.mark.parametrize(
    ("rates", "parameters", "observed", "expected"),
    [
        ("S: -b*S*I/N; I: b*S*I/N - g*I", "b g N K", ["K*I", "N"], "b K"),
        ("S: -b*S*I/N; E: b*S*I/N - nu*E; I: nu*E - g*I", "b g N nu", ["I", "N"], ""),
        ("S: -b*S*(I + d*T)/N; I: b*S*(I + d*T)/N - (a + g)*I; T: g*I - nu*T", "a b d g nu N", ["T", "N"], "a b d g"),
        (
            "S: -b*(U + I)*S/N; E: b*(U + I)*S/N - g*E; U: (1 - a)*g*E - d*U; I: a*g*E - d*I",
            "a b d g N",
            ["I"],
            "N a b",
        ),
        (
            "S: mu - bi*S*I - bw*S*W - mu*S + a*R; I: bi*S*I + bw*S*W - (g + mu)*I; W: xi*(I - W); R: g*I - (mu + a)*R",
            "mu bi bw a g xi k",
            ["k*I"],
            "",
        ),
    ],
)
def test_published_verdicts(rates, parameters, observed, expected):
    found = equations(rates, parameters).identify(observed, unknown_initial=True)
    assert lost(found) == set(expected.split()) and found.exact


def test_the_smoking_models():
    relapse = bundled("smoking_relapse").identify("I", unknown_initial=True)
    assert not any(relapse.parameters.values()) and relapse.r0 is False
    assert bundled("smoking_social").identify("S_l + S_c", unknown_initial=True).r0 is True


SIR = """compartments; S = N - I; I = {}; infected I; parameters; N = 1000; beta = 0.3; gamma = 0.1; rho = 0.5
    flows; S -> I : beta * S * I / N as infection; I -> @ gamma"""


def test_the_models_own_start_counts():
    assert lost(model(SIR.format(1)).identify("rho * I")) == set()
    from_nothing = model(SIR.format(0)).identify("rho * I")
    assert lost(from_nothing) == {"N", "beta", "gamma", "rho"} and from_nothing.r0 is False
    unknown = model(SIR.format(1)).identify("new(rho * infection)", "N", unknown_initial=True)
    assert lost(unknown) == {"beta", "rho"} and "beta/rho" in unknown.combinations
    assert unknown.initial == {"S": False, "I": False}
    assert lost(model(SIR.format(1)).identify("rho * I", ["N", "I"], unknown_initial=True)) == set()


@pytest.mark.parametrize(
    ("rate", "parameters", "expected", "combinations"),
    [
        ("-(a + b) * X", "a b", "a b", ["a + b"]),
        ("(a * b - c) * X", "a b c", "a b c", ["a*b - c"]),
        ("-a * (1 - b) * X + c", "a b c", "a b", ["a*(1 - b)"]),
        ("-a * X / (b + c * X)", "a b c", "a b c", ["a/b", "a/c"]),
        ("-a * exp(-b * t) * X", "a b", "", []),
        ("-exp(a - b * t + c) * X", "a b c", "a c", ["a + c"]),
        ("-a * (1 + b * cos(2 * pi * t + c)) * X", "a b c", "", []),
        ("-a * X^b + sqrt(c * d * X)", "a b c d", "c d", ["c*d"]),
        ("-(if t < a then b * c else d) * X", "a b c d", "b c", ["b*c"]),
    ],
)
def test_combinations(rate, parameters, expected, combinations):
    found = equations(f"X: {rate}", parameters).identify("X")
    assert lost(found) == set(expected.split()) and same_formulas(found.combinations, combinations)
    assert found.exact == ("if" not in rate)


def test_r0_with_a_square_root_and_with_strata():
    vectors = model("""compartments; H = 1; V = 1; infected H, V; parameters; a = 1; b = 2; g = 1; m = 3
        flows; => H : a * V; => V : b * H; H -> @ g; V -> @ m""")
    found = vectors.identify("H", "g", unknown_initial=True)
    assert (lost(found), found.r0, found.combinations[0]) == ({"a", "b"}, True, "a*b")
    assert vectors.identify("H", unknown_initial=True).r0 is False
    ages = model("""index g = 1..3; compartments; S[g] = 99; I[g] = [1, 2, 3]; infected I
        parameters; b = 0.01; q = 2; r[g] = 1
        flows; S[x] -> I[x] @ b * q * sum(I) for x in g; I[x] -> @ r[x] for x in g""").identify("I")
    assert (lost(ages), ages.r0) == ({"b", "q"}, True)


@pytest.mark.parametrize("seed", range(12))
def test_random_models_against_symident(seed):
    symident, choose = pytest.importorskip("symident"), random.Random(seed)
    states, names = ["A", "B", "C", "D"][: choose.randint(2, 4)], [f"k{n}" for n in range(choose.randint(3, 6))]
    rates = dict.fromkeys(states, "0")
    for name in names:
        source, target, other = (*choose.sample(states, 2), choose.choice(states))
        flow = choose.choice([f"{name}*{source}", f"{name}*{source}*{other}", f"{name}*{source}/({names[0]}+{other})"])
        rates[source] += f" - {flow}"
        rates[target] += f" + {flow}" * (choose.random() < 0.7)
    observed = choose.choice(["A", f"{names[-1]}*A", "A + B"])
    found = equations("; ".join(f"{s}: {r}" for s, r in rates.items()), " ".join(names)).identify(
        observed, unknown_initial=True
    )
    theirs = symident.detect(symident.Model(rates, {"y": observed}), reduce_cq=False).to_dict()
    moved = {name for symmetry in theirs["symmetries"] for name in symmetry["support"]}
    assert {name for name, verdict in (found.parameters | found.initial).items() if not verdict} == moved


def test_the_command():
    options = ("identify", "sir", "--observe", "I / N", "min(N, 2 * N)", "--unknown-initial")
    found = json.loads(run_cmpc(*options[:4], options[5], "--json").stdout)
    assert (found["parameters"], found["initial"]["I"], found["r0"]) == (
        {"N": False, "I0": False, "beta": True, "gamma": True},
        False,
        True,
    )
    assert "The verdict is local" in run_cmpc(*options).stdout
    assert "did you mean 'gamma'" in run_cmpc("identify", "sir", "--observe", "gama * I").stderr


def test_a_fit_says_what_no_data_could_determine():
    times = np.arange(1.0, 60)
    loaded = model(SIR.format("I0") + "; parameters; I0 = 2")
    counts = np.random.default_rng(0).poisson(0.5 * loaded.simulate(times)["I"])
    fit = loaded.fit({"t": times, "n": counts}, ["N", "I0", "rho", "beta"], {"rho * I": "n"}, noise="poisson", starts=1)
    assert "Even perfect data of this kind could not determine N, I0, rho" in fit.notes[0]
    assert [(each.high, each.determined) for each in fit.estimates.values()][:3] == [(None, False)] * 3
    assert fit.estimates["beta"].determined and fit.estimates["rho"].low == 0
