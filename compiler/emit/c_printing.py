"""Printing formulas as C."""

import math

import sympy as sp

from cmpc.compiler.emit.code_printing import CodePrinter
from cmpc.compiler.lowering import program as pr
from cmpc.compiler.lowering.program import Element, Loops, Shape, Subscript
from cmpc.compiler.names import c_name
from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.algebra import Formula
from cmpc.compiler.symbolic.printing import Binding, Piece


class CPrinter(CodePrinter):
    negation = "NOT"

    def __init__(self, loops: Loops, shapes: dict[str, Shape]) -> None:
        super().__init__()
        self.counters = {loop.variable: f"i{depth}" for depth, loop in enumerate(loops)}
        self.shapes = shapes

    def symbol(self, symbol: Formula) -> str:
        if not isinstance(symbol, Element) or symbol.array == "dt":
            return str(symbol.name)
        name = c_name(symbol.array)
        return f"{name}[{self.place(symbol.subscripts, self.shapes[symbol.array])}]" if symbol.subscripts else name

    def place(self, subscripts: tuple[Subscript, ...], shape: Shape) -> str:
        terms, offset = [], 0
        for dimension, part in enumerate(subscripts):
            stride = math.prod(shape[dimension + 1 :])
            offset += part.offset * stride
            if part.table or part.variable:
                counter = (
                    self.counters[part.variable] if part.variable else f"(int64_t)LANE({self.symbol(part.table)}, 0)"
                )
                terms.append(counter if stride == 1 else f"{stride} * {counter}")
        return " + ".join(terms + [str(offset)] * bool(offset or not terms))

    def number(self, number: Formula) -> str:
        text = super().number(number)
        return f"{text}.0" if text.isdigit() else text

    def not_a_number(self) -> str:
        return "NAN"

    def pi(self) -> str:
        return repr(math.pi)

    def vector(self, formula: Formula) -> str:
        return self(formula) if formula.free_symbols else f"ALL({self(formula)})"

    def rate(self, formula: Formula) -> str:
        """With its constants and divisors in one factor, as in (beta / N) * S * I, to be shared or hoisted."""
        constant, moving = sp.utilities.iterables.sift(sp.Mul.make_args(formula), _is_coefficient, binary=True)
        if (
            len(constant) < 2
            or not moving
            or not any(map(pr.is_constant, constant))
            or pr.variables_in(sp.Mul(*constant))
        ):
            fraction, rest = formula.as_coeff_Mul()
            if fraction.is_Integer or not rest.free_symbols:
                return self.vector(formula)
            constant, moving = [fraction], [rest]
        return f"({self(sp.Mul(*constant))}) * {self.operand(sp.Mul(*moving), Binding.PRODUCT)}"

    def call(self, name: str, operands: tuple[Formula, ...]) -> Piece:
        arguments = list(map(self.vector, operands))
        if name == "segment":
            arguments.append(str(self.shapes[operands[0].array][0]))
        return f"lanes_{name}({', '.join(arguments)})", Binding.ATOM

    def power(self, base: Formula, exponent: Formula) -> Piece:
        if exponent.is_Integer and 1 < exponent <= 16:
            return f"whole_power({self.vector(base)}, {exponent})", Binding.ATOM
        return self.call("pow", (base, exponent))

    def select(self, condition: Formula, yes: Formula, no: Formula) -> Piece:
        return f"choose({self.condition(condition)}, {self.vector(yes)}, {self.vector(no)})", Binding.ATOM

    def simple_condition(self, formula: Formula) -> str:
        if not isinstance(formula, algebra.Truth):
            return f"{self.vector(formula)} != 0.0"
        return self.comparison(formula) if formula.free_symbols else f"ALL(0.0) + {self.comparison(formula)}"


class CellPrinter(CPrinter):
    """Reads every element from where it is kept, with no variable of its own."""

    def __init__(self, loops: Loops, shapes: dict[str, Shape], homes: dict[str, tuple[str, int]]) -> None:
        super().__init__(loops, shapes)
        self.homes = homes

    def symbol(self, symbol: Formula) -> str:
        if not isinstance(symbol, Element):
            return super().symbol(symbol)
        home, first = self.homes[symbol.array]
        if not symbol.subscripts and self.shapes[symbol.array]:
            return f"({home} + {first})"
        return f"{home}[{first} + {self.place(symbol.subscripts, self.shapes[symbol.array])}]"


def counters_at(turn: str, loops: Loops) -> str:
    """The statement that gives the loops' counters at a turn."""
    shape = pr.lengths(loops)
    counters = [f"i{k} = {turn} / {math.prod(shape[k + 1 :])}" + f" % {shape[k]}" * (k > 0) for k in range(len(shape))]
    return f"const int64_t {', '.join(counters)};" if loops else ""


def _is_coefficient(factor: Formula) -> bool:
    return pr.is_constant(factor) or bool(factor.is_Pow and factor.exp == -1)
