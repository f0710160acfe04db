"""What the language's statements and expressions mean."""

import math
import re

import numpy as np
import pytest
import sympy as sp
from support import SIR, model, state

import cmpc

# `x` is 2 throughout, as a state, so that each back end has to compute these rather than the compiler.
EXPRESSIONS = {
    "2^-1": 0.5,
    "-2^2": -4,
    "2^3^2": 512,
    "1/2": 0.5,
    "x^-1": 0.5,
    "-x^2": -4,
    "x^3^x": 512,
    "x ** 3 ** 2": 512,
    "(-x)^3": -8,
    "x^0.5": math.sqrt(2),
    "1/x/x": 0.25,
    "8 / x * x": 8,
    "1 - x - x": -3,
    "x - -x": 4,
    ".5 + 6.5e-1 + 2_000_000 + 1.": 2_000_002.15,
    "pi * x": 2 * math.pi,
    "exp(x) + log(x) + log10(50 * x) + sqrt(x)": math.exp(2) + math.log(2) + 2 + math.sqrt(2),
    "sin(x) + cos(x) + tan(x) + tanh(x)": math.sin(2) + math.cos(2) + math.tan(2) + math.tanh(2),
    "abs(1 - x) + min(x, 5, 3) + max(-x, 1, 0)": 4,
    "floor(-x / 3) + 10 * ceil(x / 3)": 9,
    "mod(-x, 5) + 10 * mod(x, -5)": -27,
    "mod(-7, 5)": 3,
    "(x > 1) + (x >= 2) + (x < 2) + (x <= 2) + (x == 2) + (x != 2)": 4,
    "-(x > 1)": -1,
    "1 < x < 3": 1,
    "3 < x < 5": 0,
    "if x > 1 and not x > 3 or x < 0 then 7 else 9": 7,
    "if x > 5 then 1 else if x > 1 then 2 else 3": 2,
    "if x then 5 else 6": 5,
    "if x > 5 then log(-x) else 3": 3,
    "initial(x) * 3": 6,
}


def test_expressions_mean_the_same_on_every_back_end(simulate):
    lines = [f"v{n}; v{n}' = {text}; output o{n} = {text}" for n, text in enumerate(EXPRESSIONS)]
    run = simulate(model("variables; x = 2; x' = 0;" + ";".join(lines)), [0, 1])
    for n, (text, expected) in enumerate(EXPRESSIONS.items()):
        assert (run[f"v{n}"][1], run[f"o{n}"][1]) == pytest.approx((expected, expected), rel=1e-9, abs=1e-12), text


@pytest.mark.parametrize(("text", "expected"), EXPRESSIONS.items())
def test_expressions_mean_the_same_in_sympy_and_when_printed(text, expected):
    loaded = model(f"variables; x = 2; x' = {text}")
    assert float(loaded.odes[0].subs({sp.Symbol("x"): 2, sp.Symbol("initial(x)"): 2})) == pytest.approx(expected)
    printed = loaded.equations().to_dict()["odes"]["x"]
    assert model(f"variables; x = 2; x' = 0; y = {printed}; y' = 0")._graph.defaults["y"] == pytest.approx(expected)


def test_awkward_names_stay_distinct(simulate):
    names = "lambda lambda_ Lambda λ np gamma E I S y double p held def None R0 source time let µ μ ϑ θ β₁ β1 _ __x"
    names = [*names.split(), "dt", "given", "table", "vec", "LANES", "N", "out", "x_", "संख्या", "感染", "exp", "from"]
    compartments = ";".join(f"{name} = {n + 1}" for n, name in enumerate(names))
    flows = ";".join(f"{name} -> @ {n + 1} / 100" for n, name in enumerate(names))
    loaded = model(f"compartments; {compartments}; flows; {flows}")
    expected = [(n + 1) * math.exp(-(n + 1) / 100) for n in range(len(names))]
    assert state(simulate(loaded, [1]), names) == pytest.approx(expected, rel=1e-6)
    assert len(loaded.odes.free_symbols) == len(names)
    assert len(set(re.findall(r"\\frac\{\\mathrm\{d\}(.*)\}\{\\mathrm\{d\}t\}", loaded.equations().latex()))) == len(
        names
    )


def test_awkward_names_as_parameters(simulate):
    names = ["lambda", "np", "p", "y", "pi", "double", "λ", "µ", "μ", "flows", "class", "e", "__dict__"]
    parameters = ";".join(f"{name} = {2**n}" for n, name in enumerate(names))
    loaded = model(f"compartments; X; parameters; {parameters}; flows; -> X : {' + '.join(names)}")
    assert simulate(loaded, [1])["X"][0] == pytest.approx(2 ** len(names) - 1)
    assert simulate(loaded, [1], {"µ": 0, "lambda": 0})["X"][0] == pytest.approx(2 ** len(names) - 2 - 2**7)


def test_a_declared_pi_wins():
    assert model("compartments; S; parameters; pi = 10; flows; -> S : pi").simulate([1], backend="numpy")["S"][
        0
    ] == pytest.approx(10)


def test_literals_are_exact():
    loaded = model("compartments; S = 1; flows; S -> @ 1 / 80; -> S : 0.1")
    assert loaded.odes[0] == sp.Rational(1, 10) - sp.Symbol("S") / 80


@pytest.mark.parametrize(
    "flows",
    [
        "S + I -> 2 I : beta * S * I / N; I -> R : gamma * I",
        "S + I -> I + I : beta * S * I / N; I -> R @ gamma",
        "S -> I @ beta * I / N; I -> R @ gamma / 4; I -> R @ 3 * gamma / 4",
        "S -> I :;beta * S *;I / N; I -> R @ (gamma; )",
        "S → I : beta × S · I / N; I → R @ 2 * gamma − gamma “pasted”",
        "S => I : beta * S * I / N as infection; I -> R : gamma * I + 0 * infection",
    ],
)
def test_ways_to_write_the_same_flows(flows):
    loaded = model(f"{SIR.partition('flows')[0]} flows; {flows}")
    assert loaded.odes == model(SIR).odes
    assert loaded.r0 == model(SIR).r0


def test_sections_come_in_any_order_and_repeat():
    text = """
        flows; I -> R @ gamma   # used above its declaration
        parameters; gamma = 0.1
        compartments; S = 990; I = 10
        flows; S -> I : beta * S * I / N
        parameters; beta = 0.3; N = 1000
        compartments; R
    """
    assert model(text).odes == model(SIR).odes
    assert (model(text).name, model(text).time) == ("model", (0, 100))


def test_a_flow_may_change_several_compartments():
    a, b, k = sp.symbols("A B k")
    loaded = model("compartments; A = 1; B = 1; C; D; parameters; k = 1; flows; 2 A + B -> 3 C + 0.5 D : k * A * B")
    assert list(loaded.odes) == [-2 * k * a * b, -k * a * b, 3 * k * a * b, k * a * b / 2]


def test_a_named_flow_with_several_sources_is_their_total(simulate):
    loaded = model("compartments; A = 1; B = 2; C; flows; A, B -> C @ 0.5 as moved; output total = cumulative(moved)")
    run = simulate(loaded, [0, 2])
    assert run["moved"][0] == 1.5
    assert (run["total"][1], run["C"][1]) == pytest.approx([3 * (1 - math.exp(-1))] * 2)


def test_variables_may_be_negative_and_keep_their_place(simulate):
    loaded = model("variables; M = 1; M' = -2; compartments; S = 1; flows; S -> @ 1; output twice = 2 * M")
    run = simulate(loaded, [3])
    assert run.columns == ["M", "S", "twice"]
    assert state(run, run.columns) == pytest.approx([-5, math.exp(-3), -10], rel=1e-6)


DERIVED = """
    compartments; S = N - I; I = I0; R
    parameters; N = 100; I0 = 1; R0 = 2; gamma = 0.5 in 0.1..1; beta = R0 * gamma
    flows; S -> I : beta * S * I / N; I -> R @ gamma
    output share = S / initial(S)
    scenario large; N = 10 * N
    scenario tied; I0 = N / 10
"""


def test_initial_values_and_computed_parameters_follow_their_inputs():
    def start(**values):
        return state(model(DERIVED).simulate([0], backend="numpy", **values), ["S", "I", "beta", "share"])

    assert start() == [99, 1, 1, 1]
    assert start(params={"N": 50, "R0": 3}) == [49, 1, 1.5, 1]
    assert start(initial={"I": 20}) == [80, 20, 1, 1]
    assert start(scenario="large") == [999, 1, 1, 1]
    assert start(scenario="large", params={"N": 7}) == [6, 1, 1, 1]
    assert start(scenario="tied") == [90, 10, 1, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"params": {"beta": 1}}, "set R0 or gamma instead"),
        ({"params": {"gama": 1}}, "did you mean 'gamma'"),
        ({"params": {"I": 1}}, "give it in initial"),
        ({"initial": {"gamma": 1}}, "give it in params"),
        ({"initial": {"I": -1}}, "never negative"),
        ({"params": {"gamma": math.nan}}, "not a finite number"),
        ({"params": {"gamma": "0.5"}}, "must be a number"),
        ({"params": {"gamma": [0.2, 0.3], "R0": [1, 2, 3]}}, "same shape"),
        ({"scenario": "lrge"}, "did you mean 'large'"),
        ({"scenario": "tied", "params": {"N": 5}}, "computes I0 from N"),
        ({"times": [2, 1]}, "increasing"),
        ({"times": [-1, 1]}, "starts at t = 0"),
        ({"times": [0, math.nan]}, "finite"),
        ({"times": []}, "list of numbers"),
        ({"rtol": 0}, "rtol"),
        ({"atol": -1}, "atol"),
        ({"method": "rk4"}, "needs a step"),
        ({"backend": "gpu"}, "unknown backend"),
    ],
)
def test_wrong_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        model(DERIVED).simulate(**{"backend": "numpy"} | arguments)


def test_a_value_outside_its_range_is_a_warning():
    with pytest.warns(cmpc.ModelWarning, match="gamma = 2 is outside its range 0.1..1"):
        assert model(DERIVED).simulate([0], {"gamma": 2}, backend="numpy")["beta"][0] == 4


def test_a_run_starts_at_the_models_start_whatever_the_first_row(simulate):
    loaded = model("time -10..10 day; compartments; X; flows; -> X : 2")
    np.testing.assert_allclose(simulate(loaded, [0, 0, 5])["X"], [20, 20, 30])
    assert simulate(loaded, [-10])["X"] == [0]


def test_claims_are_read():
    claims = """
        scenario slow; beta = 0.05
        claims
          I' = beta * S * I / N - gamma * I
          R0 = beta / gamma
          not R0 ~ 2.34e6 "As printed"
          disease_free S = N
          endemic I ~ 0.10 in slow
          elasticity gamma ~ -1.00
          stable disease_free in slow
          endemic S = N / R0
    """
    found = model(SIR + claims)._graph.claims
    assert [(claim.kind, claim.printed_number, claim.negated, claim.scenario) for claim in found] == [
        ("rate", None, False, None),
        ("R0", None, False, None),
        ("R0", "2.34e6", True, None),
        ("disease_free", None, False, None),
        ("endemic", "0.10", False, "slow"),
        ("elasticity", "-1.00", False, None),
        ("stable", None, False, "slow"),
        ("endemic", None, False, None),
    ]


@pytest.mark.parametrize(
    ("encoding", "newline"),
    [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-le", "\n"), ("utf-16-be", "\n"), ("cp1252", "\r")],
)
def test_files_as_people_save_them(tmp_path, encoding, newline):
    text = f"source “López”\n{SIR.replace(';', chr(10))}".replace(" = ", "\u00a0=\t").strip()
    (tmp_path / "saved.cmp").write_bytes(text.replace("\n", newline).encode(encoding))
    loaded = cmpc.load(tmp_path / "saved.cmp")
    assert (loaded.name, loaded.odes, loaded._graph.sources) == ("saved", model(SIR).odes, ("López",))


def test_long_chains_and_sums_do_not_exhaust_the_stack():
    lets = ";".join(f"let a{n + 1} = a{n} + X" for n in range(1200))
    loaded = model(f"compartments; X = 1; let a0 = {' + '.join(['X'] * 1200)}; {lets}; flows; X -> : a1200 / 2400")
    assert loaded.simulate([1], backend="numpy")["X"][0] == pytest.approx(math.exp(-1), rel=1e-6)
    assert loaded.odes[0] == -sp.Symbol("X")
