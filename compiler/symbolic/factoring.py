"""Factorising formulas, with a short cut for the kind that models give.

Sympy's general method draws random points and is slow in many symbols. But a polynomial `a*x + b` is the common
factor of `a` and `b` times a part that is irreducible, and nearly every polynomial here is linear in some parameter.
"""

import contextlib
from typing import Any

import sympy as sp
from sympy.polys.rings import sring

from cmpc.compiler.symbolic.algebra import Formula

Polynomial = Any


def factorised(formula: Formula) -> Formula:
    """A product of powers of irreducible factors."""
    factors = []
    is_whole = all(number.is_Integer for number in formula.atoms(sp.Number)) and formula.is_polynomial()
    for part in sp.Mul.make_args(formula if is_whole else sp.together(formula)):
        base, exponent = part.as_base_exp()
        ring, polynomial = sring(base) if base.is_Add and exponent.is_Integer else (None, None)
        if ring is not None and ring.ngens and ring.domain.is_ZZ:
            factors += [factor.as_expr() ** exponent for factor in _factors(polynomial)]
        else:
            factors.append(sp.factor(part))
    return sp.Mul(*factors)


def _factors(polynomial: Polynomial) -> list[Polynomial]:
    """Constants, and irreducible polynomials that lead with a positive term, repeated as often as they divide."""
    if len(polynomial) <= 1:
        return [polynomial]
    splits = [
        (polynomial.coeff_wrt(place, 1), polynomial.coeff_wrt(place, 0))
        for place, degree in enumerate(polynomial.degrees())
        if degree == 1
    ]
    if splits:
        slope, rest = min(splits, key=lambda split: min(len(split[0]), len(split[1])))
        with contextlib.suppress(sp.HeuristicGCDFailed):
            common = slope.gcd(rest)
            common = common if common.LC * polynomial.LC > 0 else -common
            return [*_factors(common), polynomial.exquo(common)]
    constant, powers = polynomial.factor_list()
    return [polynomial.ring(constant), *(factor for factor, count in powers for _ in range(count))]
