"""Printing formulas as infix text. Python, C and the `.cmp` language each fill in what differs."""

import enum
import re
from decimal import Decimal

import sympy as sp

from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.algebra import Formula
from cmpc.dsl.parsing.statements import RESERVED_WORDS


class Binding(enum.IntEnum):
    """How tightly a piece of text holds together."""

    LOOSE = 0
    SUM = 1
    PRODUCT = 2
    POWER = 3
    ATOM = 4


Piece = tuple[str, Binding]
_COMPARISONS = {algebra.Less: "<", algebra.LessEqual: "<=", algebra.Equal: "=="}
_FUNCTION_NAMES = {
    algebra.Smaller: "min",
    algebra.Larger: "max",
    algebra.Magnitude: "abs",
    algebra.Modulo: "mod",
    algebra.Floor: "floor",
    algebra.Log10: "log10",
    algebra.Segment: "segment",
    algebra.Pick: "pick",
}


def decimal_text(number: Formula) -> str | None:
    """A rational as a short decimal, if it is exactly one."""
    if abs(number) > 10**308:
        return None
    text = repr(number.p / number.q).removesuffix(".0")
    return text if Decimal(text).as_integer_ratio() == (number.p, number.q) else None


def spelled_name(name: str) -> str:
    """With quotes round each label that a model has to quote."""

    def quoted(label: re.Match[str]) -> str:
        is_plain = re.fullmatch(r"-?[0-9]+", label[0]) or (label[0].isidentifier() and label[0] not in RESERVED_WORDS)
        return label[0] if is_plain else '"{}"'.format(label[0].replace("\\", "\\\\").replace('"', '\\"'))

    return re.sub(r"(?<=[\[,])[^\[\],]+(?=[\],])", quoted, name)


class Printer:
    times, over = " * ", " / "

    def __init__(self) -> None:
        # Sorting prints each part once more, which would double the work at every level of nesting.
        self._printed: dict[Formula, Piece] = {}

    def symbol(self, symbol: Formula) -> str:
        return str(symbol.name)

    def number(self, number: Formula) -> str:
        """A number that is whole, or as good as exact in floating point."""
        if number.is_Integer and abs(number) < 10**15:
            return str(number)
        return repr(number.p / number.q) if abs(number) < 10**308 else self.not_a_number()

    def not_a_number(self) -> str:
        return "nan"

    def pi(self) -> str:
        return "pi"

    def call(self, name: str, operands: tuple[Formula, ...]) -> Piece:
        return f"{name}({', '.join(map(self, operands))})", Binding.ATOM

    def power(self, base: Formula, exponent: Formula) -> Piece:
        raise NotImplementedError

    def select(self, condition: Formula, yes: Formula, no: Formula) -> Piece:
        raise NotImplementedError

    def truth(self, formula: Formula) -> Piece:
        """A condition, where a number is wanted."""
        raise NotImplementedError

    def order(self, formula: Formula) -> tuple[object, ...]:
        """Where a term or factor stands among its fellows."""
        return (self(formula),)

    def as_fraction(self, number: Formula) -> bool:
        return bool(
            (number.p == 1 and 2 < number.q < 10**4)
            or (max(number.p, number.q) < 10**15 and decimal_text(number) is None)
        )

    def __call__(self, formula: Formula) -> str:
        return self.piece(formula)[0]

    def operand(self, formula: Formula, least: Binding) -> str:
        text, binding = self.piece(formula)
        return text if binding >= least else self.bracketed(text)

    def bracketed(self, text: str) -> str:
        return f"({text})"

    def fraction(self, above: list[str], below: list[str]) -> str:
        return self.times.join(above) + self.over + (below[0] if len(below) == 1 else f"({self.times.join(below)})")

    def comparison(self, formula: Formula) -> str:
        left, right = (self.operand(side, Binding.SUM) for side in formula.args)
        return f"{left} {_COMPARISONS[type(formula)]} {right}"

    def piece(self, formula: Formula) -> Piece:
        if formula not in self._printed:
            self._printed[formula] = self._piece(formula)
        return self._printed[formula]

    def _piece(self, formula: Formula) -> Piece:
        if formula.is_Symbol:
            return self.symbol(formula), Binding.ATOM
        if formula.is_Add:
            return self._sum(formula)
        if formula.is_Mul or formula.is_Rational or (formula.is_Pow and formula.exp.is_Rational and formula.exp < 0):
            return self._product(formula)
        if formula.is_Pow or isinstance(formula, algebra.Power):
            base, exponent = formula.args
            return self.call("sqrt", (base,)) if exponent == sp.S.Half else self.power(base, exponent)
        if isinstance(formula, algebra.Select):
            return self.select(*formula.args)
        if isinstance(formula, algebra.Truth):
            return self.truth(formula)
        if formula.is_Function:
            return self.call(_FUNCTION_NAMES.get(type(formula), type(formula).__name__), formula.args)
        if formula is sp.E:
            return self.call("exp", (sp.S.One,))
        return self.pi() if formula is sp.pi else self.not_a_number(), Binding.ATOM

    def _sum(self, formula: Formula) -> Piece:
        terms = []
        for term in formula.args:
            coefficient, rest = term.as_coeff_Mul()
            is_negative = coefficient.is_Rational and coefficient < 0
            size = sp.Mul(-coefficient, rest, evaluate=coefficient == -1 or not rest.is_Add) if is_negative else term
            terms.append((bool(is_negative), self.order(size), self.operand(size, Binding.PRODUCT)))
        text = " ".join(f"{'-' if is_negative else '+'} {text}" for is_negative, _, text in sorted(terms))
        return text[2:] if text[0] == "+" else f"-{text[2:]}", Binding.SUM

    def _product(self, formula: Formula) -> Piece:
        coefficient, rest = formula.as_coeff_Mul()
        if not coefficient.is_Rational:
            return self.not_a_number(), Binding.ATOM
        above, below = [], []
        for factor in sp.Mul.make_args(rest) if rest != 1 else ():
            if factor.is_Pow and factor.exp.is_Rational and factor.exp < 0:
                below.append(factor.base**-factor.exp)
            else:
                above.append(factor)
        top, bottom = (
            [self.operand(f, Binding.POWER) for f in sorted(side, key=self.order)] for side in (above, below)
        )
        size = abs(coefficient)
        if not size.is_Integer and self.as_fraction(size):
            bottom.insert(0, self.number(sp.Integer(size.q)))
            size = sp.Integer(size.p)
        if size != 1 or not top:
            top.insert(0, self.number(size))
        text = self.fraction(top, bottom) if bottom else self.times.join(top)
        if coefficient < 0:
            return f"-{text}", Binding.SUM
        return text, Binding.ATOM if formula.is_Rational and not bottom else Binding.PRODUCT


class ModelPrinter(Printer):
    """Prints an expression of the `.cmp` language."""

    times, over = "*", "/"

    def symbol(self, symbol: Formula) -> str:
        return spelled_name(symbol.name)

    def number(self, number: Formula) -> str:
        return str(number) if number.is_Integer else decimal_text(number) or str(number)

    def as_fraction(self, number: Formula) -> bool:
        return bool(number.q < 10**4 or decimal_text(number) is None)

    def order(self, formula: Formula) -> tuple[object, ...]:
        # Rates are written in lower case or Greek by custom, and come before the compartments.
        text, has_sum = self(formula), bool(formula.atoms(sp.Add))
        return not formula.is_Rational, len(text) if has_sum else 0, text[0].isupper(), text

    def power(self, base: Formula, exponent: Formula) -> Piece:
        return f"{self.operand(base, Binding.ATOM)}^{self.operand(exponent, Binding.ATOM)}", Binding.POWER

    def _piece(self, formula: Formula) -> Piece:
        if isinstance(formula, algebra.Interpolated):
            return self.lookup(formula), Binding.ATOM
        return super()._piece(formula)

    def lookup(self, formula: Formula) -> str:
        method = ', "step"' if formula.series.stepwise else ""
        file = formula.series.file.replace('"', '\\"')
        return f'interpolate("{file}", {self(formula.args[0])}{method})'

    def call(self, name: str, operands: tuple[Formula, ...]) -> Piece:
        nested = [part for operand in operands for part in self.flattened(name, operand)]
        return super().call(name, tuple(nested))

    def flattened(self, name: str, operand: Formula) -> list[Formula]:
        if name in ("min", "max") and _FUNCTION_NAMES.get(type(operand)) == name:
            return [part for inner in operand.args for part in self.flattened(name, inner)]
        return [operand]

    def select(self, condition: Formula, yes: Formula, no: Formula) -> Piece:
        return f"if {self(condition)} then {self(yes)} else {self(no)}", Binding.LOOSE

    def truth(self, formula: Formula) -> Piece:
        if type(formula) in _COMPARISONS:
            return self.comparison(formula), Binding.LOOSE
        operands = [
            self(part) if type(part) in _COMPARISONS else self.operand(part, Binding.SUM) for part in formula.args
        ]
        if isinstance(formula, algebra.Not):
            return f"not {operands[0]}", Binding.LOOSE
        return (" and " if isinstance(formula, algebra.And) else " or ").join(operands), Binding.LOOSE
