"""Polynomial work: its limits by count, and its results against sympy."""

import random

import numpy as np
import pytest
import sympy as sp

from cmpc.compiler.symbolic.budget import TooHard, budget, spend
from cmpc.compiler.symbolic.polynomials import arithmetic
from cmpc.compiler.symbolic.polynomials.factoring import factorised, without_root
from cmpc.compiler.symbolic.polynomials.finite_systems import points_in_a_plane, points_of_a_basis
from cmpc.compiler.symbolic.polynomials.groebner import groebner_basis, saturated
from cmpc.compiler.symbolic.polynomials.real_roots import as_float
from cmpc.compiler.symbolic.polynomials.ring import Ring

x, y, z = sp.symbols("x y z")
RING = Ring([], [x, y, z])


def polynomials(*formulas):
    return [RING.ratio(formula)[0] for formula in formulas]


def random_polynomial(generator, symbols, degree):
    monomials = sorted(sp.itermonomials(symbols, degree), key=str)
    return sp.Add(*(generator.randint(-9, 9) * monomial for monomial in generator.sample(monomials, 6)), 10)


def test_an_inner_budget_is_its_own():
    with budget(10):
        with budget(100):
            spend(99)
        spend(10)
        with pytest.raises(TooHard, match="10 operations"):
            spend(1)


@pytest.mark.parametrize(
    ("formula", "count"), [(x**10**9 + 1, "degree"), (sp.Add(*sp.symbols("a:30")) ** 12 + 1, "terms")]
)
def test_what_would_fill_the_memory_is_refused(formula, count):
    with pytest.raises(TooHard, match=count):
        factorised(formula)


def test_factors_with_large_coefficients():
    product = (10**30 * x + 3 * y) * (7 * 10**30 * x + 11 * y)
    assert factorised(sp.expand(product)) == product


def test_a_root_is_removed_only_by_its_own_equation():
    assert sp.cancel(without_root((y * x**2 + x) / (z + 1), x, y * x**2 + x - z) - z / (z + 1)) == 0
    assert without_root(x**2, x, y * x**2 + x - z) is None


@pytest.mark.parametrize("seed", range(6))
def test_groebner_bases_agree_with_sympy(seed):
    generator = random.Random(seed)
    system = [random_polynomial(generator, [x, y, z], 2) for _ in range(2 + seed % 2)]
    expected = polynomials(*sp.groebner(system, x, y, z, order="grevlex"))
    assert sorted(map(str, groebner_basis(polynomials(*system)))) == sorted(
        str(arithmetic.primitive(p)) for p in expected
    )


def test_saturation_drops_a_component():
    found = saturated(polynomials((x + y + 1) ** 2 * (x - 2), (x + y + 1) * (y - z**2)), *polynomials(x + y + 1))
    assert found == polynomials(x - 2, z**2 - y)


@pytest.mark.parametrize("seed", range(8))
def test_resultants_and_bases_find_the_real_points_that_sympy_counts(seed):
    generator = random.Random(seed)
    pair = [random_polynomial(generator, [x, y], 3 + seed % 2) for _ in range(2)]
    by_resultant, unsettled = points_in_a_plane(*polynomials(*pair), 0, 1)
    for factor in unsettled:
        if (basis := groebner_basis([*polynomials(*pair), factor])) != [RING.one]:
            by_resultant += points_of_a_basis(basis, [0, 1])
    sheared = [each.subs(x, x + 101 * y) for each in pair]
    count = sp.Poly(sp.resultant(*sheared, y), x).sqf_part().count_roots()
    for points in (by_resultant, points_of_a_basis(groebner_basis(polynomials(*pair)), [0, 1])):
        values = {tuple(as_float(point.value(each)) for each in polynomials(x, y)) for point in points}
        assert len(values) == count
        for value in values:
            np.testing.assert_allclose(
                sp.lambdify([x, y], pair)(*value), 0, atol=1e-12 * (9 + max(map(abs, value))) ** 4
            )
