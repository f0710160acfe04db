"""Factorising and cancelling formulas. A function call counts as one more symbol."""

import sympy as sp

from cmpc.compiler.symbolic.algebra import Formula
from cmpc.compiler.symbolic.polynomials import arithmetic
from cmpc.compiler.symbolic.polynomials.ring import Ring


def factorised(formula: Formula) -> Formula:
    """A product of powers of irreducible factors."""
    ring, parts = Ring([formula]), []
    for polynomial, sign in zip(ring.ratio(formula), (1, -1), strict=True):
        constant, powers = arithmetic.factor_powers(polynomial)
        parts += [sp.Integer(int(constant)) ** sign, *(ring.formula(base) ** (sign * k) for base, k in powers)]
    return sp.Mul(*parts)


def is_identically_zero(formula: Formula) -> bool:
    return not Ring([formula]).ratio(formula)[0]


def without_root(formula: Formula, root: Formula, relation: Formula) -> Formula | None:
    """What a formula comes to where the polynomial `relation` in `root` is 0, if that leaves no `root` in it."""
    ring = Ring([formula, relation], [root])
    ratio, divisor = ring.ratio(formula), ring.ratio(relation)[0]
    # Both sides get the same power of the leading coefficient, which then cancels.
    leading, order = arithmetic.coefficients(divisor, 0)[-1], arithmetic.degree(divisor, 0)
    used = [max(0, arithmetic.degree(side, 0) - order + 1) for side in ratio]
    above, below = (
        arithmetic.times(arithmetic.pseudo_remainder(side, divisor, 0), arithmetic.power(leading, max(used) - own))
        for side, own in zip(ratio, used, strict=True)
    )
    if not below:
        return None
    above, below = map(ring.formula, arithmetic.in_lowest_terms(above, below))
    return None if root in above.free_symbols | below.free_symbols else above / below
