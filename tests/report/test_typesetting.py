"""What is typeset means what the model means."""

import numpy as np
import pytest
import sympy as sp
from support import EXAMPLES, FIVE, bundled, model

from cmpc.dsl.evaluate import Evaluator, flat_positions
from cmpc.report.maths.balance import balances
from cmpc.report.maths.derived import Converter, Shortener
from cmpc.report.maths.markup import plain
from cmpc.report.maths.symbols import number
from cmpc.report.maths.tex import tex
from cmpc.report.maths.typesetter import Typesetter

TANGLED = """index k = 1..6; index r = north, south, east
    compartments; X[k, r] = 1; Y[r] = 2; Z = 3; parameters; m[r, r] = [[1, 2, 3], [4, 5, 6], [7, 8, 9]]; nu = 0.3
    flows
    X[j, a] -> X[j + 1, a] @ nu * j for j in 1..5, a in r
    X[j, a] -> X[j, b] @ m[a, b] for j in k, a in r, b in r if a != b
    X[j, a] -> X[7 - j, a] @ 0.1 * j^2 for j in 2..3, a in r
    X[2 * j, north] -> Y[south] @ sum(X[j, a] * Y[a] for a in r) for j in 1..3
    X[i, a] -> X[j, a] @ i / j for i in k, j in 1..i, a in north..south if i != j
    Y[a] + 2 Z -> 3 X[6, a] : nu * Y[a] * Z for a in r
    Y[a] -> Y[a + 1] @ nu for a in north..south"""


@pytest.mark.parametrize("name", [*FIVE, *EXAMPLES, TANGLED])
def test_folded_equations_give_the_compiled_rates(name):
    loaded = model(name) if "\n" in name else bundled(name)
    graph, system = loaded._graph, loaded._compiled.system
    y = np.random.default_rng(1).uniform(1, 50, system.size)
    values = dict(graph.defaults)
    evaluate = Evaluator(graph.quantities, values, float(graph.start))
    for quantity in map(graph.quantities.get, graph.order):
        first = system.first_rows[quantity.name] if quantity in graph.states else None
        own = evaluate.full(quantity.value, quantity.axes) if first is None else y[first : first + quantity.size]
        values[quantity.name] = own.reshape(quantity.shape)
    folded = np.full(system.visible, np.nan)
    for balance in balances(graph):
        places = flat_positions(balance.state, graph.quantities[balance.state.name].axes, balance.axes)
        assert np.isnan(folded[system.first_rows[balance.state.name] + places]).all()
        folded[system.first_rows[balance.state.name] + places] = evaluate.full(balance.rate, balance.axes).ravel()
    at = dict(zip(map(sp.Symbol, loaded.compartments), y.tolist(), strict=False)) | {sp.Symbol("t"): graph.start}
    for quantity in graph.quantities.values():
        at = dict(zip(map(sp.Symbol, quantity.element_names), graph.defaults[quantity.name].flat, strict=True)) | at
    assert folded == pytest.approx([float(rate.xreplace(at)) for rate in loaded.odes], rel=1e-10)


@pytest.mark.parametrize(
    ("written", "display", "flat"),
    [
        ("a - (b - c)", "a - (b - c)", "a − (b − c)"),
        ("a / (b * c)", r"\frac{a}{bc}", "a/(bc)"),
        ("a / b * c", r"\frac{ac}{b}", "ac/b"),
        ("a / (b / c)", r"\frac{ac}{b}", "ac/b"),
        ("-a^2 + (-a)^2", "-a^{2} + (-a)^{2}", "−a^2 + (−a)^2"),
        ("(a^b)^c", "(a^{b})^{c}", "(a^b)^c"),
        ("a * -b + 2 * 3", r"-ab + 2 \times 3", "−ab + 2 × 3"),
        ("a / 6.5e-10", r"\frac{a}{6.5 \times 10^{-10}}", "a/(6.5 × 10^(−10))"),
        ("2.5e-7^a", r"(2.5 \times 10^{-7})^{a}", "(2.5 × 10^(−7))^a"),
        ("1e-7^a", r"(10^{-7})^{a}", "(10^(−7))^a"),
        ("a * (b > c)", "a[b > c]", "a[b > c]"),
        ("sum(X) * a", r"\left(\sum_{i}X_{i}\right)a", "(∑_iX_i)a"),
        ("a / sum(X) + b", r"\frac{a}{\sum_{i}X_{i}} + b", "a/(∑_iX_i) + b"),
        ("sum(X[j] + a for j in 2..3)", r"\sum_{j = 2,3}(X_{j} + a)", "∑_(j=2,3)(X_j + a)"),
    ],
)
def test_brackets_keep_the_meaning(written, display, flat):
    graph = model(f"""index n = 1..3; compartments; X[n] = 1; parameters; a = 1; b = 2; c = 3
        flows; -> X[1] : a * b * c; output z = {written}""")._graph
    typeset, expr = Typesetter(graph), graph.quantities["z"].value
    assert (tex(typeset(expr)), plain(typeset.flat(expr))) == (display, flat)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.0, "0"),
        (-0.25, "−0.25"),
        (1200.0, "1200"),
        (1234567.0, "1 234 570"),
        (1e9, "10^9"),
        (-1.5e-7, "−1.5 × 10^(−7)"),
    ],
)
def test_numbers(value, text):
    assert plain(number(value)).replace("\u2009", " ") == text


@pytest.mark.parametrize("name", ["smoking_urban", "smoking_tax", "ross_macdonald"])
def test_a_shortened_r0_is_still_r0(name):
    loaded = bundled(name)
    graph, result = loaded._graph, loaded.derive_r0()
    shorten = Shortener(Typesetter(graph), "z")
    expr = Converter(graph)(result.closed_form)
    shorten(expr)
    shorten.definitions()
    evaluate = Evaluator(quantities := dict(graph.quantities), values := dict(graph.defaults))
    short, scalar = shorten._abbreviated(expr), next(q for q in quantities.values() if not q.axes)
    pending = list(shorten._names.items())
    while pending:
        part, symbol = pending.pop(0)
        try:
            values[symbol.name], quantities[symbol.name] = evaluate(part), scalar
        except KeyError:
            pending.append((part, symbol))
    assert float(evaluate(short)) == pytest.approx(result.value, rel=1e-9)


def test_members_keep_their_labels():
    ages = "index age = young, mid, old; compartments; S[age] = 1; flows; -> S[young] : 1; "
    assert r"[a \neq \mathrm{old}]" in model(ages + "S[a] -> @ 2 for a in age if a != old").equations().latex()
    assert r"\neq" not in model(ages + "S[a] -> @ 2 for a in age if a != young").equations().latex()
    doses = "index d = 0, 2, 4, 8; compartments; S[d] = 1; flows; S[a] -> S[a + 1] @ 1 for a in d if a != 8"
    assert r"S_{\mathrm{previous}(a)}" in model(doses).equations().latex()


def test_given_values_keep_their_digits():
    typeset = Typesetter(bundled("sir")._graph)
    assert plain(typeset.array(np.array([1234567, 1 / 3]))).replace("\u2009", " ") == "(1 234 567,0.333333)"
