"""The equilibria of a model whose rates are ratios of polynomials: all of them, and short closed forms."""

import contextlib
from fractions import Fraction

import numpy as np
import sympy as sp

from cmpc.analysis.equilibria.dynamics import Dynamics
from cmpc.analysis.equilibria.exact.continua import all_solutions
from cmpc.analysis.equilibria.exact.elimination import NotIsolated, Term, isolated_solutions
from cmpc.analysis.equilibria.exact.solutions import Solutions
from cmpc.compiler.runtime.system import Floats
from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.algebra import TIME, Formula
from cmpc.compiler.symbolic.budget import TooHard, budget
from cmpc.compiler.symbolic.expansion import Expansion, expanded_size, initial_symbol
from cmpc.compiler.symbolic.numeric_probe import NumericProbe
from cmpc.compiler.symbolic.polynomials.factoring import is_identically_zero
from cmpc.compiler.symbolic.polynomials.ring import is_arithmetic
from cmpc.compiler.symbolic.steady_state import Coincidence, solve_at_rest
from cmpc.compiler.symbolic.tidy import length, tidy
from cmpc.dsl.graph import FlowGraph

_MOST_STATES, _MOST_NODES = 16, 5000
_LONGEST_FORMULA = 32
_MOST_OPERATIONS, _MOST_OPERATIONS_FOR_FORMULAS = 10_000_000_000, 300_000_000


class NotExact(Exception):
    """The message says why the equilibria could not be solved for exactly."""


def simplest_rational(number: float) -> Formula:
    """The fraction that a float stands for: 1/3 rather than 0.3333333333333333."""
    near = Fraction(number).limit_denominator(10**7)
    return algebra.exact(near if abs(near - Fraction(number)) <= 4e-16 * abs(number) else number)


class ExactModel:
    def __init__(self, graph: FlowGraph, dynamics: Dynamics) -> None:
        if dynamics.system.visible > _MOST_STATES or expanded_size(graph, inline=True) > _MOST_NODES:
            raise NotExact(f"solving exactly passes the limit of {_MOST_STATES} states or {_MOST_NODES:,} terms")
        expansion, inputs = Expansion(graph, inline=True), dynamics.setting.inputs
        self.dynamics, self._expansion, self._at_start = dynamics, expansion, {TIME: algebra.exact(graph.start)}
        self.states = [expansion.states[row] for row in dynamics.rows]
        self.rates = [expansion.rates[row].xreplace(self._at_start) for row in dynamics.rows]
        self.values = {
            initial_symbol(state.name): float(value)
            for state, value in zip(expansion.states, inputs.y[:, 0], strict=False)
        }
        self.values |= expansion.parameter_values(dynamics.system, inputs)

    def solve(self, totals: Floats, operations: int = 0) -> Solutions:
        try:
            with budget(operations or _MOST_OPERATIONS):
                return self._solve(totals)
        except TooHard as limit:
            raise NotExact(f"solving exactly passes the limit of {limit}") from None
        except (ZeroDivisionError, OverflowError):
            raise NotExact("a rate or a solution is not a finite number") from None

    def _solve(self, totals: Floats) -> Solutions:
        numbers = {symbol: simplest_rational(value) for symbol, value in self.values.items()} | self._at_start
        terms = [self._expansion.terms[state] for state in self.states]
        drained = {rate: x for x, own in zip(self.states, terms, strict=True) for _, amount, rate in own if amount < 0}
        equations = [
            [
                Term(amount, self._with_plain_constants(rate.xreplace(numbers)), drained.get(rate))
                for _, amount, rate in own
            ]
            for own in terms
        ]
        rates = [sp.Add(*(term.amount * term.rate for term in own)) for own in equations]
        powers = {power for own in equations for term in own for power in term.rate.atoms(sp.Pow)}
        nonzero = sorted((power.base for power in powers if power.exp < 0), key=sp.default_sort_key)
        for weights in totals:
            exact = [algebra.exact(Fraction(weight).limit_denominator(10**6)) for weight in weights]
            if not is_identically_zero(sp.Add(*(weight * rate for weight, rate in zip(exact, rates, strict=True)))):
                raise NotExact("a total is conserved only to within rounding")
            changes = [state - numbers[initial_symbol(state.name)] for state in self.states]
            equations.append([Term(*pair) for pair in zip(exact, changes, strict=True)])
        is_count = dict(zip(self.states, self.dynamics.is_count.tolist(), strict=True))
        try:
            return Solutions(isolated_solutions(equations, nonzero, is_count))
        except NotIsolated:
            sums = [sp.Add(*(term.amount * term.rate for term in own)) for own in equations]
            return all_solutions(sums, nonzero, is_count)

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
        if not is_arithmetic(formula):
            raise NotExact("the rates are not ratios of polynomials")
        return formula.func(*map(self._with_plain_constants, formula.args))

    def closed_forms(self, point: Floats) -> dict[str, Formula]:
        """A formula for each state that has a short one. They hold around the values in use."""
        probe = NumericProbe(self.values | dict(zip(self.states, point.tolist(), strict=True)))
        initials = {state: initial_symbol(state.name) for state in self.states}
        start = {state: initial if probe(initial) else sp.S.Zero for state, initial in initials.items()}
        formulas: dict[str, Formula] = {}
        with contextlib.suppress(Coincidence, ZeroDivisionError), budget(_MOST_OPERATIONS_FOR_FORMULAS):
            solution = solve_at_rest(dict(zip(self.states, self.rates, strict=True)), start, probe)
            for state in self.states:
                formula = solution.closed(state)
                if formula.free_symbols.isdisjoint(self.states) and length(formula) <= _LONGEST_FORMULA:
                    formula = tidy(formula, probe)
                    if formula != 0 and probe.agrees(formula, float(probe(state))):
                        formulas[state.name] = formula
        return formulas
