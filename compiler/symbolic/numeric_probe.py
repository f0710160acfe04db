"""Evaluating formulas at the model's values, to choose among branches and roots, and to check results."""

from collections.abc import Callable, Mapping
from typing import Any

import mpmath
import sympy as sp

from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.algebra import Formula

# A context of our own, so that no user's precision setting is changed or relied on.
mp = mpmath.mp.clone()
mp.dps = 50

_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    sp.Add: lambda *terms: mp.fsum(terms),
    sp.Mul: lambda *factors: mp.fprod(factors),
    sp.Pow: mp.power,
    algebra.Power: mp.power,
    algebra.Smaller: min,
    algebra.Larger: max,
    algebra.Magnitude: abs,
    algebra.Floor: mp.floor,
    algebra.Modulo: lambda a, b: a - b * mp.floor(a / b),
    algebra.Log10: mp.log10,
    **{function: getattr(mp, function.__name__) for function in (sp.exp, sp.log, sp.sin, sp.cos, sp.tan, sp.tanh)},
    **{function: getattr(mp, function.__name__) for function in (sp.asin, sp.acos, sp.atan, sp.sinh, sp.cosh)},
}


class NoFormula(Exception):
    """The message says why there is none."""


class NumericProbe:
    """Evaluates formulas to 50 digits at fixed values of their symbols."""

    def __init__(self, values: Mapping[Formula, Any]) -> None:
        self.values = {
            symbol: mp.mpf(repr(float(value))) if isinstance(value, float) else value
            for symbol, value in values.items()
        }
        self._known = dict(self.values)

    def learn(self, symbol: Formula, formula: Formula) -> None:
        self.values[symbol] = self._known[symbol] = self(formula)

    def __call__(self, formula: Formula) -> Any:
        """The value, or NaN where there is no real one."""
        if formula not in self._known:
            try:
                value = self._evaluate(formula)
            except (ZeroDivisionError, ValueError, OverflowError):
                value = mp.nan
            self._known[formula] = value if isinstance(value, mp.mpf) else mp.nan
        return self._known[formula]

    def _evaluate(self, formula: Formula) -> Any:
        if formula.is_Rational:
            return mp.mpf(formula.p) / formula.q
        if not formula.args:
            return {sp.pi: +mp.pi, sp.E: +mp.e}.get(formula, mp.nan)
        if isinstance(formula, algebra.Select):
            return self(formula.args[1 if self(formula.args[0]) else 2])
        operands = list(map(self, formula.args))
        if isinstance(formula, algebra.Truth):
            return mp.mpf(bool(type(formula).test(*operands)))
        if isinstance(formula, algebra.Interpolated):
            knot, value, rise = (self(sp.S(part)) for part in formula.line_at(float(operands[0])))
            return value + rise * (operands[0] - knot)
        return _FUNCTIONS[type(formula)](*operands) if type(formula) in _FUNCTIONS else mp.nan

    def vanishes(self, formula: Formula) -> bool:
        """Whether a sum cancels, as far as a state found in floating point can show."""
        return bool(abs(self(formula)) <= 1e-8 * mp.fsum(abs(self(term)) for term in sp.Add.make_args(formula)))

    def agrees(self, formula: Formula, number: float, scale: float = 0) -> bool:
        return bool(abs(self(formula) - number) <= 1e-7 * abs(number) + 1e-12 * scale + 1e-100)
