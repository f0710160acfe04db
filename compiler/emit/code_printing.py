"""What printing formulas as Python and as C has in common."""

import sympy as sp

from cmpc.compiler.lowering.program import is_constant
from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.algebra import Formula
from cmpc.compiler.symbolic.printing import Piece, Printer


class CodePrinter(Printer):
    """Constants come first in a product, where a compiler can fold them."""

    negation: str

    def order(self, formula: Formula) -> tuple[object, ...]:
        return not formula.is_Rational, not is_constant(formula), self(formula)

    def truth(self, formula: Formula) -> Piece:
        return self.select(formula, sp.S.One, sp.S.Zero)

    def condition(self, formula: Formula) -> str:
        if isinstance(formula, algebra.Not):
            return f"{self.negation}({self.condition(formula.args[0])})"
        if isinstance(formula, algebra.And | algebra.Or):
            sign = " & " if isinstance(formula, algebra.And) else " | "
            return sign.join(f"({self.condition(part)})" for part in formula.args)
        return self.simple_condition(formula)

    def simple_condition(self, formula: Formula) -> str:
        """A comparison, or a number that counts as true unless it is 0."""
        raise NotImplementedError
