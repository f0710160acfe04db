"""The equilibria of a model whose rates are ratios of polynomials: all of them, and short closed forms."""

import contextlib
from fractions import Fraction

import numpy as np
import sympy as sp

from cmpc.analysis.equilibria.dynamics import Dynamics
from cmpc.analysis.equilibria.polynomials import Solutions, solve_non_negative
from cmpc.compiler.runtime.system import Floats
from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.algebra import TIME, Formula
from cmpc.compiler.symbolic.budget import OutOfTime, within
from cmpc.compiler.symbolic.expansion import Expansion, expanded_size, initial_symbol
from cmpc.compiler.symbolic.numeric_probe import NumericProbe
from cmpc.compiler.symbolic.steady_state import Coincidence, solve_at_rest
from cmpc.compiler.symbolic.tidy import length, tidy
from cmpc.dsl.graph import FlowGraph

_MOST_STATES, _MOST_NODES = 16, 5000
_LONGEST_FORMULA = 32


class NotExact(Exception):
    """The message says why the equilibria could not be solved for exactly."""


def simplest_rational(number: float) -> Formula:
    """The fraction that a float stands for: 1/3 rather than 0.3333333333333333."""
    near = Fraction(number).limit_denominator(10**7)
    return algebra.exact(near if abs(near - Fraction(number)) <= 4e-16 * abs(number) else number)


class ExactModel:
    def __init__(self, graph: FlowGraph, dynamics: Dynamics) -> None:
        if dynamics.system.visible > _MOST_STATES or expanded_size(graph, inline=True) > _MOST_NODES:
            raise NotExact("the model is too large to solve exactly")
        expansion, inputs = Expansion(graph, inline=True), dynamics.setting.inputs
        self.dynamics = dynamics
        self.states = [expansion.states[row] for row in dynamics.rows]
        self.rates = [expansion.rates[row].xreplace({TIME: algebra.exact(graph.start)}) for row in dynamics.rows]
        self.values = {
            initial_symbol(state.name): float(value)
            for state, value in zip(expansion.states, inputs.y[:, 0], strict=False)
        }
        self.values |= expansion.parameter_values(dynamics.system, inputs)

    def solve(self, seconds: float) -> Solutions:
        try:
            return within(seconds, self._solve)
        except OutOfTime:
            raise NotExact(f"solving exactly took more than {seconds:g} seconds") from None

    def _solve(self) -> Solutions:
        numbers = {symbol: simplest_rational(value) for symbol, value in self.values.items()}
        rates = [self._with_plain_constants(rate.xreplace(numbers)) for rate in self.rates]
        denominators = [power.base for rate in rates for power in rate.atoms(sp.Pow) if power.exp < 0]
        equations, nonzero = (
            [sp.expand(sp.numer(sp.together(part))) for part in parts] for parts in (rates, denominators)
        )
        for weights in self.dynamics.totals:
            exact = [algebra.exact(Fraction(weight).limit_denominator(10**6)) for weight in weights]
            if sp.cancel(sum(weight * rate for weight, rate in zip(exact, rates, strict=True))) != 0:
                raise NotExact("a total is conserved only to within rounding")
            starts = [numbers[initial_symbol(state.name)] for state in self.states]
            equations.append(
                sum(w * (state - start) for w, state, start in zip(exact, self.states, starts, strict=True))
            )
        return solve_non_negative(equations, nonzero, self.states, self.dynamics.is_count.tolist())

    def _with_plain_constants(self, formula: Formula) -> Formula:
        if formula.is_Rational or formula.is_Symbol:
            return formula
        if not formula.free_symbols:
            value = float(NumericProbe({})(formula))
            if not np.isfinite(value):
                raise NotExact("a rate is not a number")
            return simplest_rational(value)
        if isinstance(formula, algebra.Power):
            formula = algebra.power(*formula.args)
        if not (formula.is_Add or formula.is_Mul or (formula.is_Pow and formula.exp.is_Integer)):
            raise NotExact("the rates are not ratios of polynomials")
        return formula.func(*map(self._with_plain_constants, formula.args))

    def closed_forms(self, point: Floats) -> dict[str, Formula]:
        """A formula for each state that has a short one. They hold around the values in use."""
        probe = NumericProbe(self.values | dict(zip(self.states, point.tolist(), strict=True)))
        initials = {state: initial_symbol(state.name) for state in self.states}
        start = {state: initial if probe(initial) else sp.S.Zero for state, initial in initials.items()}
        formulas: dict[str, Formula] = {}
        with contextlib.suppress(Coincidence, sp.BasePolynomialError):
            solution = solve_at_rest(dict(zip(self.states, self.rates, strict=True)), start, probe)
            for state in self.states:
                formula = solution.closed(state)
                if formula.free_symbols.isdisjoint(self.states) and length(formula) <= _LONGEST_FORMULA:
                    formula = tidy(formula, probe)
                    if formula != 0 and probe.agrees(formula, float(probe(state))):
                        formulas[state.name] = formula
        return formulas
