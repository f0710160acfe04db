"""Printing formulas as LaTeX."""

import re

from cmpc.compiler import algebra
from cmpc.compiler.algebra import Formula
from cmpc.compiler.names import latex_names, latex_text
from cmpc.compiler.printing import Binding, ModelPrinter, Piece

_ENCLOSED = {"sqrt": (r"\sqrt{", "}"), "abs": (r"\left|", r"\right|"), "floor": (r"\left\lfloor ", r" \right\rfloor")}
_OPERATORS = {"log10": r"\log_{10}", "mod": r"\operatorname{mod}"}
_RELATIONS = {algebra.Less: "<", algebra.LessEqual: r"\le", algebra.Equal: "="}


class LatexPrinter(ModelPrinter):
    """`names` are all that will be printed, so that no two come out alike."""

    times = r" \, "

    def __init__(self, names: list[str]) -> None:
        super().__init__()
        self._names = latex_names(names)

    def symbol(self, symbol: Formula) -> str:
        return self._names[symbol.name]

    def number(self, number: Formula) -> str:
        return re.sub(r"e([-+]?)0*(\d+)", r" \\times 10^{\1\2}", super().number(number))

    def pi(self) -> str:
        return r"\pi" if r"\pi" not in self._names.values() else "3.14159265"

    def bracketed(self, text: str) -> str:
        return rf"\left({text}\right)"

    def fraction(self, above: list[str], below: list[str]) -> str:
        def line(factors: list[str]) -> str:
            is_one_bracket = len(factors) == 1 and factors[0].startswith(r"\left(") and factors[0].endswith(r"\right)")
            return factors[0][6:-7] if is_one_bracket else self.times.join(factors)

        return rf"\frac{{{line(above)}}}{{{line(below)}}}"

    def power(self, base: Formula, exponent: Formula) -> Piece:
        return f"{self.operand(base, Binding.ATOM)}^{{{self(exponent)}}}", Binding.POWER

    def call(self, name: str, operands: tuple[Formula, ...]) -> Piece:
        inside = ", ".join(self(part) for operand in operands for part in self.flattened(name, operand))
        if name in _ENCLOSED:
            return inside.join(_ENCLOSED[name]), Binding.ATOM
        return _OPERATORS.get(name, f"\\{name}") + self.bracketed(inside), Binding.POWER

    def lookup(self, formula: Formula) -> str:
        return rf"\text{{{latex_text(formula.series.file)}}}" + self.bracketed(self(formula.args[0]))

    def select(self, condition: Formula, yes: Formula, no: Formula) -> Piece:
        cases = rf"{self(yes)} & \text{{if }} {self(condition)} \\ {self(no)} & \text{{otherwise}}"
        return rf"\begin{{cases}} {cases} \end{{cases}}", Binding.LOOSE

    def comparison(self, formula: Formula) -> str:
        return f" {_RELATIONS[type(formula)]} ".join(self.operand(side, Binding.SUM) for side in formula.args)

    def word(self, word: str) -> str:
        return rf"\text{{ {word} }}"
