"""Laws that hold for every model, tried on random flow graphs."""

import functools
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support import import_module, model, numerical_jacobian

import cmpc
from cmpc.compiler.symbolic.polynomials.factoring import factorised

seeded = functools.partial(settings, derandomize=True, deadline=None, database=None)
rates = st.integers(5, 200).map(lambda hundredths: hundredths / 100)
SHAPES = [
    "{k}",
    "{k} * {x}",
    "{k} * {x} / N",
    "{k} / (1 + {x})",
    "{k} * exp(-{x} / N)",
    "{k} * {x}^1.5",
    "{k} * sqrt(1 + {x})",
    "min({k}, {x})",
    "{k} * (2 + sin({x} + t))",
]


@st.composite
def closed_models(draw):
    names = [f"X{n}" for n in range(draw(st.integers(2, 5)))]
    lines = ["compartments", *(f"{name} = {draw(rates)} + 0.003" for name in names), f"let N = {' + '.join(names)}"]
    for n in range(draw(st.integers(1, 7))):
        source, target = draw(st.permutations(names))[:2]
        rate = draw(st.sampled_from(SHAPES)).format(k=f"k{n}", x=draw(st.sampled_from(names)))
        lines += ["parameters", f"k{n} = {draw(rates)}", "flows", f"{source} -> {target} @ {rate}"]
    return ";".join(lines)


@st.composite
def epidemics(draw):
    healthy = [f"S{n}" for n in range(draw(st.integers(1, 3)))]
    infected = [f"I{n}" for n in range(draw(st.integers(1, 4)))]
    everyone = healthy + infected
    flows = ["-> S0 : {k}", *(f"{name} -> @ {{k}}" for name in everyone)]
    flows += [f"S{n - 1} -> S{n} @ {{k}}" for n in range(1, len(healthy))]
    for _ in range(draw(st.integers(1, 4))):
        source, target, driver = (draw(st.sampled_from(group)) for group in (healthy, infected, infected))
        shape = draw(st.sampled_from(["{}", "{} / N", "{0} / (1 + {0})"])).format(driver)
        flows.append(f"{source} -> {target} @ 3 * {{k}} * {shape}")
    for _ in range(draw(st.integers(0, 5))):
        source, target = draw(st.permutations(everyone))[:2]
        if source in infected or target in healthy:
            flows.append(f"{source} -> {target} @ {{k}}")
    lines = ["compartments", *(f"{name} = 1" for name in everyone), f"infected {', '.join(infected)}"]
    lines += [f"let N = {' + '.join(everyone)}", "parameters", *(f"k{n} = {draw(rates)}" for n in range(len(flows)))]
    return ";".join([*lines, "flows", *(flow.format(k=f"k{n}") for n, flow in enumerate(flows))])


def generated(text):
    with tempfile.TemporaryDirectory() as folder:
        return import_module(model(text).compile(Path(folder)))


@seeded(max_examples=40)
@given(closed_models())
def test_the_jacobian_matches_numerical_differentiation(text):
    loaded, module = model(text), generated(text)
    y = np.linspace(0.3123, 1.7771, len(module.COMPARTMENTS))
    expected = numerical_jacobian(lambda y: module.rhs(0.4, y), y)
    np.testing.assert_allclose(module.jacobian(0.4, y), expected, atol=1e-7)
    values = {"t": 0.4, **module.PARAMETERS, **dict(zip(module.COMPARTMENTS, y, strict=True))}
    symbolic = loaded.jacobian.xreplace({sp.Symbol(name): sp.Float(value) for name, value in values.items()})
    np.testing.assert_allclose(np.array(symbolic, dtype=float), expected, atol=1e-7)


@pytest.mark.parametrize(("backend", "examples"), [("numpy", 25), ("native", 6)])
def test_closed_models_conserve_their_total(backend, examples):
    @seeded(max_examples=examples)
    @given(closed_models(), st.sampled_from(["explicit", "stiff", "auto"]))
    def check(text, method):
        with warnings.catch_warnings(action="ignore", category=cmpc.ModelWarning):
            run = model(text).simulate(np.linspace(0, 10, 21), backend=backend, method=method)
        states = np.array([run[name] for name in run.columns])
        assert states.min() >= 0
        np.testing.assert_allclose(states.sum(axis=0), states[:, 0].sum(), rtol=1e-10)

    check()


@seeded(max_examples=60)
@given(epidemics())
def test_r0_exceeds_one_exactly_when_the_disease_free_state_is_unstable(text):
    result, module = model(text).derive_r0(), generated(text)
    assume(abs(result.value - 1) > 1e-6)
    y = np.array(list(result.disease_free.values()))
    np.testing.assert_allclose(module.rhs(0, y), 0, atol=1e-12)
    growth = np.linalg.eigvals(numerical_jacobian(lambda y: module.rhs(0, y), y)).real.max()
    assert (result.value > 1) == (growth > 0)
    if result.formula is None:
        assert "degree 3" in result.why_no_formula or "degree 4" in result.why_no_formula
    elif result.value:
        # A formula has to hold away from the values that guided its derivation, too.
        moved = {name: value * (1.5 + np.sin(n)) for n, (name, value) in enumerate(module.PARAMETERS.items())}
        value = result.expression.xreplace({sp.Symbol(name): sp.Float(value) for name, value in moved.items()})
        assert float(value) == pytest.approx(module.r0(moved), rel=1e-8)


@pytest.mark.parametrize(("backend", "examples"), [("numpy", 15), ("native", 3)])
def test_identical_strata_change_neither_the_totals_nor_r0(backend, examples):
    whole = model("""compartments; S = 990; E; I = 10; R; infected E, I
        parameters; beta = 1; sigma = 1; gamma = 1; mu = 1; let N = S + E + I + R
        flows; -> S : 1000 * mu; S -> E @ beta * I / N; E -> I @ sigma; I -> R @ gamma; S, E, I, R -> @ mu""")

    @seeded(max_examples=examples)
    @given(
        st.integers(1, 4),
        st.integers(1, 3),
        st.fixed_dictionaries(dict.fromkeys(["beta", "sigma", "gamma", "mu"], rates)),
    )
    def check(ages, regions, params):
        each, count = "for a in age, r in region", ages * regions
        split = model(f"""index age = 1..{ages}; index region = 1..{regions}; infected E, I
            compartments; S[age, region] = 990 / {count}; E[age, region]; I[age, region] = 10 / {count}; R[age, region]
            parameters; beta = 1; sigma = 1; gamma = 1; mu = 1; C[age, age] = 1 / {ages}
            let N[age, region] = S + E + I + R
            flows; -> S[a, r] : 1000 * mu / {count} {each}
            S[a, r] -> E[a, r] @ beta * sum(C[a, b] * I[b, q] / N[b, q] for b in age, q in region) / {regions} {each}
            E[a, r] -> I[a, r] @ sigma {each}; I[a, r] -> R[a, r] @ gamma {each}
            S[a, r], E[a, r], I[a, r], R[a, r] -> @ mu {each}""")
        assert split.r0_value(params) == pytest.approx(whole.r0_value(params), rel=1e-10)
        runs = [loaded.simulate([1, 5], params, backend=backend) for loaded in (split, whole)]
        for name in "SEIR":
            np.testing.assert_allclose(runs[0][name].sum(axis=(0, 1)), runs[1][name], rtol=1e-6)

    check()


x, y, z = sp.symbols("x y z")
IRREDUCIBLE = [x, x + y, x - y, x * y - z, 2 * x + 3 * z, x**2 + y**2, x**2 * y**2 - 2 * z**2, x * sp.exp(y) + 1]


@seeded(max_examples=40)
@given(
    st.dictionaries(st.sampled_from(IRREDUCIBLE), st.sampled_from([-1, 1, 1, 2]), min_size=1, max_size=4),
    st.sampled_from([1, -1, 6, sp.Rational(-2, 3)]),
)
def test_factorising_finds_the_factors_that_were_multiplied(powers, constant):
    product = constant * sp.Mul(*(factor**power for factor, power in powers.items()))
    above, below = map(sp.expand, sp.fraction(product))
    found = factorised(above / below)
    assert sp.cancel(found - product) == 0
    monic = {sp.monic(base): power for base, power in found.as_powers_dict().items() if base.free_symbols}
    assert monic == {sp.monic(factor): power for factor, power in powers.items()}
