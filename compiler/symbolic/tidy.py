"""Putting formulas as a paper would print them, with a bounded amount of work."""

import functools
import math

import sympy as sp

from cmpc.compiler.symbolic.algebra import Formula
from cmpc.compiler.symbolic.budget import SYMPY_NODE, spend
from cmpc.compiler.symbolic.numeric_probe import NumericProbe
from cmpc.compiler.symbolic.polynomials.factoring import factorised

_MOST_FACTORED_TERMS, _MOST_FACTORED_SYMBOLS = 120, 16


@functools.lru_cache(maxsize=100_000)
def length(formula: Formula) -> int:
    return sum(map(length, formula.args)) if formula.args else int(formula != -1)


@functools.lru_cache(maxsize=100_000)
def expanded_terms(formula: Formula) -> tuple[int, int]:
    """Bounds on the terms above and below the line, were the formula multiplied out into one fraction."""
    if formula.is_Add or formula.is_Mul:
        parts = list(map(expanded_terms, formula.args))
        below = math.prod(count for _, count in parts)
        if formula.is_Mul:
            return math.prod(count for count, _ in parts), below
        return sum(above * below // own for above, own in parts), below
    if formula.is_Pow and formula.exp.is_Integer:
        above, below = (
            math.comb(count + abs(int(formula.exp)) - 1, count - 1) for count in expanded_terms(formula.base)
        )
        return (above, below) if formula.exp > 0 else (below, above)
    return 1, 1


def is_small(formula: Formula) -> bool:
    degree = max((abs(power.exp) for power in formula.atoms(sp.Pow) if power.exp.is_Rational), default=1)
    return (
        degree <= 8
        and len(formula.free_symbols) <= _MOST_FACTORED_SYMBOLS
        and max(expanded_terms(formula)) <= _MOST_FACTORED_TERMS
    )


def with_common_factors_out(formula: Formula) -> Formula:
    if not formula.is_Add:
        return formula
    spend(SYMPY_NODE * length(formula))
    powers = [term.as_coeff_Mul()[1].as_powers_dict() for term in formula.args]
    common = sp.S.One
    for base in powers[0]:
        exponents = [own.get(base, sp.S.Zero) for own in powers]
        if all(sp.S(exponent).is_Integer and exponent * exponents[0] > 0 for exponent in exponents):
            common *= base ** min(exponents, key=abs)
    return common * sp.Add(*(term / common for term in formula.args))


def tidy(formula: Formula, probe: NumericProbe) -> Formula:
    """The shorter of a formula as it stands and as a product of irreducible factors, each positive if it can be."""
    if formula.is_Atom:
        return formula
    spend(SYMPY_NODE * length(formula))
    formula = with_common_factors_out(formula)
    if formula.is_Mul or formula.is_Pow:
        formula = sp.Mul(*(_tidy_factor(factor, probe) for factor in sp.Mul.make_args(formula)))
    if formula.atoms(sp.Add) and is_small(formula) and all(power.exp.is_Integer for power in formula.atoms(sp.Pow)):
        factored = factorised(formula)
        formula = factored if length(factored) <= length(formula) else formula
    return _with_positive_factors(formula, probe)


def _tidy_factor(factor: Formula, probe: NumericProbe) -> Formula:
    base, exponent = factor.as_base_exp() if factor.is_Pow else (factor, 1)
    return tidy(base, probe) ** exponent if base.is_Add else factor


def _with_positive_factors(formula: Formula, probe: NumericProbe) -> Formula:
    factors = []
    for factor in sp.Mul.make_args(formula):
        base, exponent = factor.as_base_exp()
        if base.is_Add and exponent.is_Integer and probe(base) < 0:
            factors += [(-1) ** exponent, (-base) ** exponent]
        else:
            factors.append(factor)
    return sp.Mul(*factors)
