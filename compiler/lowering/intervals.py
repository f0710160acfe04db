"""Bounds on formulas over a window of time, by interval arithmetic."""

import functools
from dataclasses import replace

import sympy as sp

from cmpc.compiler.lowering import program as pr
from cmpc.compiler.lowering.program import Element, Loops, Statement, Subscript
from cmpc.compiler.names import PythonNames
from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.algebra import TIME, Formula, Larger, Less, Magnitude, Select, Smaller

Interval = tuple[Formula, Formula]
# The array that holds the window's two ends. No name of a model is like it.
WINDOW = "_window"
_RISING = (sp.exp, sp.log, algebra.Log10, sp.tanh, sp.sinh, sp.atan, sp.asin, Smaller, Larger)
_HUGE = sp.Integer(10) ** 300


class Unbounded(Exception):
    """A function of time for which there is no rule."""


class Intervals:
    """`statements` gives each array that reads the time a lower and an upper twin."""

    def __init__(self, names: PythonNames) -> None:
        self._names, self._twins = names, dict[str, tuple[str, str]]()
        self.statements: list[Statement] = []

    def is_timed(self, formula: Formula) -> bool:
        return TIME in formula.free_symbols or any(each.array in self._twins for each in pr.elements_in(formula))

    def add(self, statement: Statement) -> None:
        if not self.is_timed(statement.formula):
            return
        if isinstance(statement, pr.Stack):
            ends = [sp.Tuple(*side) for side in zip(*(self.of(item, ()) for item in statement.formula), strict=True)]
        else:
            ends = list(self.of(statement.formula, statement.loops + getattr(statement, "summed", ())))
        low, high = (self._names.fresh(f"{statement.name}_{word}") for word in ("low", "high"))
        self.statements += [
            replace(statement, name=name, formula=end) for name, end in zip((low, high), ends, strict=True)
        ]
        self._twins[statement.name] = low, high

    def _operand(self, formula: Formula, loops: Loops) -> Interval:
        """By name, since a rule may use each end several times."""
        ends = list(self.of(formula, loops))
        for side, end in enumerate(ends):
            if not end.is_Atom and self.is_timed(formula):
                self.statements.append(Statement(self._names.fresh("bound"), end, pr.loops_used(end, loops)))
                ends[side] = pr.each(self.statements[-1].name, self.statements[-1].loops)
        return ends[0], ends[1]

    def of(self, formula: Formula, loops: Loops) -> Interval:
        if not self.is_timed(formula):
            return formula, formula
        if formula == TIME:
            return Element(WINDOW, (Subscript(offset=0),)), Element(WINDOW, (Subscript(offset=1),))
        if isinstance(formula, Element):
            low, high = self._twins[formula.array]
            return Element(low, formula.subscripts), Element(high, formula.subscripts)
        if formula.is_Add or isinstance(formula, _RISING):
            lows, highs = zip(*(self.of(part, loops) for part in formula.args), strict=True)
            return formula.func(*lows), formula.func(*highs)
        if isinstance(formula, Select) and not self.is_timed(formula.args[0]):
            yes, no = (self.of(part, loops) for part in formula.args[1:])
            return Select(formula.args[0], yes[0], no[0]), Select(formula.args[0], yes[1], no[1])
        if formula.is_Mul:
            timed, rest = sp.sift(formula.args, self.is_timed, binary=True)
            first, *others = timed if rest else [*timed[1:], timed[0]]
            scale = (sp.Mul(*rest),) if rest else self._operand(others.pop(), loops)
            return _hull([a * b for a in self._operand(sp.Mul(first, *others), loops) for b in scale])
        if isinstance(formula, sp.Pow | algebra.Power) and self.is_timed(formula.args[1]):
            low, high = self.of(formula.args[1] * sp.log(formula.args[0]), loops)
            return sp.exp(low), sp.exp(high)
        return _of_one_argument(formula, *self._operand(formula.args[0], loops))


def _hull(values: list[Formula]) -> Interval:
    return functools.reduce(Smaller, values), functools.reduce(Larger, values)


def _of_one_argument(formula: Formula, low: Formula, high: Formula) -> Interval:
    nearest, furthest = Larger(Larger(low, -high), 0), Larger(high, -low)
    if isinstance(formula, sp.sin | sp.cos):
        middle, reach = formula.func((low + high) / 2), (high - low) / 2
        return Larger(middle - reach, -1), Smaller(middle + reach, 1)
    if isinstance(formula, Magnitude | sp.cosh):
        return formula.func(nearest), formula.func(furthest)
    if not isinstance(formula, sp.Pow | algebra.Power):
        raise Unbounded
    # A power is monotone on each side of 0. One that is no number there gives none here either.
    exponent = formula.args[1]
    least, most = _hull([algebra.power(end, exponent) for end in (low, high)])
    spans_zero, falls = algebra.And(Less(low, 0), Less(0, high)), Less(exponent, 0)
    return (
        Select(spans_zero, Select(falls, -_HUGE, Smaller(least, 0)), least),
        Select(spans_zero, Select(falls, _HUGE, most), most),
    )
