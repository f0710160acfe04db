"""Between sympy formulas and ratios of polynomials."""

import functools
from collections.abc import Iterable, Sequence

import sympy as sp
from flint import fmpz_mpoly_ctx
from sympy.core.exprtools import decompose_power

from cmpc.compiler.symbolic.algebra import Formula
from cmpc.compiler.symbolic.budget import SYMPY_NODE, spend
from cmpc.compiler.symbolic.polynomials import arithmetic
from cmpc.compiler.symbolic.polynomials.arithmetic import Polynomial, Ratio


def is_arithmetic(formula: Formula) -> bool:
    return bool(formula.is_Add or formula.is_Mul or (formula.is_Pow and formula.exp.is_Integer))


def _as_power(formula: Formula) -> tuple[Formula, int]:
    """Sympy writes the square of exp(x) as exp(2 x), and the cube of a root as one power."""
    base, exponent = decompose_power(formula)
    return (base, int(exponent)) if is_arithmetic(formula) or abs(exponent) <= 8 else (formula, 1)


def _operands(formula: Formula) -> tuple[Formula, ...]:
    if formula.is_Add or formula.is_Mul or formula.is_Atom:
        return tuple(formula.args)
    base, exponent = _as_power(formula)
    return () if exponent == 1 else (base,)


class Ring:
    """The polynomials in `first`, and then in each other symbol or function call that `formulas` hold."""

    def __init__(self, formulas: Iterable[Formula], first: Sequence[Formula] = ()) -> None:
        seen, waiting = set[Formula](), list(formulas)
        while waiting:
            if (formula := waiting.pop()) not in seen:
                seen.add(formula)
                waiting += _operands(formula)
        spend(SYMPY_NODE * len(seen))
        others = {formula for formula in seen if not _operands(formula) and not formula.is_Rational} - {*first}
        self.variables: list[Formula] = [*first, *sorted(others, key=sp.default_sort_key)]
        self.context = fmpz_mpoly_ctx.get(("x", max(1, len(self.variables))), "degrevlex")
        self.one = self.context.constant(1)
        self._ratios = {own: (each, self.one) for own, each in zip(self.variables, self.context.gens(), strict=False)}

    def ratio(self, formula: Formula) -> Ratio:
        """In lowest terms."""
        if formula not in self._ratios:
            self._ratios[formula] = arithmetic.in_lowest_terms(*self._unreduced(formula))
        return self._ratios[formula]

    def _unreduced(self, formula: Formula) -> Ratio:
        if formula.is_Rational:
            return self.one * int(formula.p), self.one * int(formula.q)
        if formula.is_Add:
            return functools.reduce(arithmetic.ratio_sum, map(self.ratio, formula.args))
        if formula.is_Mul:
            above, below = (
                arithmetic.product(side, self.one) for side in zip(*map(self.ratio, formula.args), strict=True)
            )
            return above, below
        base, exponent = _as_power(formula)
        above, below = (arithmetic.power(side, abs(exponent)) for side in self.ratio(base))
        if exponent < 0 and not above:
            raise ZeroDivisionError
        return (above, below) if exponent > 0 else (below, above)

    def formula(self, polynomial: Polynomial) -> Formula:
        spend(SYMPY_NODE * len(polynomial) * (2 + int(polynomial.total_degree())))
        return sp.Add(
            *(
                sp.Mul(int(coefficient), *(x ** int(k) for x, k in zip(self.variables, powers, strict=False) if k))
                for powers, coefficient in polynomial.terms()
            )
        )
