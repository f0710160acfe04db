"""The disease-free equilibrium in closed form, by eliminating one unknown at a time."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from cmpc.compiler.symbolic.algebra import Formula
from cmpc.compiler.symbolic.budget import SYMPY_NODE, spend
from cmpc.compiler.symbolic.numeric_probe import NumericProbe
from cmpc.compiler.symbolic.polynomials import arithmetic
from cmpc.compiler.symbolic.polynomials.arithmetic import Polynomial
from cmpc.compiler.symbolic.polynomials.factoring import without_root
from cmpc.compiler.symbolic.polynomials.ring import Ring
from cmpc.compiler.symbolic.tidy import expanded_terms, is_small, length, tidy

_MOST_TERMS = 3000


class Coincidence(Exception):
    """The state is at rest only because `relation`, among the parameters alone, happens to be zero."""

    def __init__(self, relation: Formula) -> None:
        super().__init__(relation)
        self.relation = relation


@dataclass
class Solution:
    """`values` may be in terms of `root`, an unknown of which only the polynomial `relation` is known."""

    values: dict[Formula, Formula] = field(default_factory=dict)
    root: Formula | None = None
    relation: Formula | None = None
    closed_root: Formula | None = None
    in_totals: set[Formula] = field(default_factory=set)

    def closed(self, formula: Formula) -> Formula:
        formula = formula.xreplace(self.values)
        return formula if self.closed_root is None else formula.xreplace({self.root: self.closed_root})

    def reduced(self, formula: Formula) -> Formula:
        """The formula without the root, if the root's own equation removes it; otherwise as it was."""
        filled = formula.xreplace(self.values)
        if self.root not in filled.free_symbols or not is_small(filled):
            return formula
        reduced = without_root(filled, self.root, self.relation)
        return formula if reduced is None else reduced


def solve_at_rest(rates: Mapping[Formula, Formula], start: Mapping[Formula, Formula], probe: NumericProbe) -> Solution:
    """Solve `rates = 0` for the state that the probe holds. Totals that the rates conserve keep their `start`."""
    solution = Solution(dict.fromkeys(_always_empty(rates, start, probe), sp.S.Zero))
    equations = [rate for state, rate in rates.items() if state not in solution.values]
    equations = _eliminate(equations, set(rates), solution, probe)
    if len(solution.values) + len(equations) < len(rates):
        conserved = _conserved(rates)
        solution.in_totals = {state for total in conserved for state, weight in total.items() if weight != 0}
        totals = [sum(weight * (state - start[state]) for state, weight in total.items()) for total in conserved]
        equations = _eliminate(equations + totals, set(rates), solution, probe)
    for equation in equations:
        unknowns = equation.free_symbols & rates.keys()
        if len(unknowns) == 1 and solution.root is None and equation.is_polynomial(*unknowns):
            (solution.root,), solution.relation = unknowns, equation
            solution.closed_root = _quadratic_root(equation, solution.root, probe)
    return solution


def _always_empty(
    rates: Mapping[Formula, Formula], start: Mapping[Formula, Formula], probe: NumericProbe
) -> list[Formula]:
    """The empty states that nothing fills while they all are empty, whatever the parameters."""
    empty = [
        state for state in rates if probe(state) == 0 and (start[state] == 0 or state in rates[state].free_symbols)
    ]
    while filled := [state for state in empty if rates[state].xreplace(dict.fromkeys(empty, sp.S.Zero)) != 0]:
        empty = [state for state in empty if state not in filled]
    return empty


def _eliminate(
    equations: list[Formula], unknowns: set[Formula], solution: Solution, probe: NumericProbe
) -> list[Formula]:
    """Use each equation that is linear in some unknown, and return those that are left."""
    while True:
        equations = [equation.xreplace(solution.values) for equation in equations]
        spend(SYMPY_NODE * sum(map(length, equations)))
        equations.sort(key=lambda equation: (len(equation.free_symbols & unknowns), length(equation)))
        left: list[Formula] = []
        for place, equation in enumerate(equations):
            factor = _vanishing_factor(equation, unknowns, probe)
            solved = _solve_linear(factor, unknowns, probe)
            if solved:
                solution.values = {
                    state: _updated(value, solved, probe) for state, value in solution.values.items()
                } | solved
                equations = left + equations[place + 1 :]
                break
            if factor != 0 and factor not in left:
                left.append(factor)
        else:
            return left


def _updated(value: Formula, solved: dict[Formula, Formula], probe: NumericProbe) -> Formula:
    return tidy(value.xreplace(solved), probe) if value.free_symbols & solved.keys() else value


def _vanishing_factor(equation: Formula, unknowns: set[Formula], probe: NumericProbe) -> Formula:
    if max(expanded_terms(equation)) > _MOST_TERMS:
        return equation
    ring = Ring([equation])
    polynomial = arithmetic.primitive(ring.ratio(equation)[0])
    numerator = ring.formula(polynomial)
    if numerator == 0 or not is_small(numerator):
        return numerator
    factors = list(map(ring.formula, arithmetic.factors(polynomial)))
    vanishing = [factor for factor in factors if probe.vanishes(factor)]
    coincidences = [factor for factor in vanishing if not factor.free_symbols & unknowns]
    if coincidences:
        raise Coincidence(coincidences[0])
    return min(vanishing, key=length, default=numerator)


def _solve_linear(equation: Formula, unknowns: set[Formula], probe: NumericProbe) -> dict[Formula, Formula]:
    candidates = []
    for unknown in sorted(equation.free_symbols & unknowns, key=lambda symbol: symbol.name):
        parts = [term.as_independent(unknown, as_Add=False) for term in sp.Add.make_args(equation)]
        if all(dependent in (1, unknown) for _, dependent in parts):
            coefficient, rest = (
                sp.Add(*(own for own, dependent in parts if dependent == kind)) for kind in (unknown, 1)
            )
            if not probe.vanishes(coefficient):
                candidates.append(
                    (bool(coefficient.free_symbols & unknowns), -length(coefficient), unknown, -rest / coefficient)
                )
    if not candidates:
        return {}
    *_, unknown, value = min(candidates, key=lambda candidate: candidate[:2])
    return {unknown: tidy(value, probe)}


def _conserved(rates: Mapping[Formula, Formula]) -> list[dict[Formula, Formula]]:
    """Weights for each linear combination of the states that never changes."""
    states = list(rates)
    if any(max(expanded_terms(rate)) > _MOST_TERMS for rate in rates.values()):
        return []
    ring = Ring(rates.values(), states)
    ratios, common = list(map(ring.ratio, rates.values())), ring.one
    for _, below in ratios:
        common = arithmetic.times(common, arithmetic.in_lowest_terms(below, common)[0])
    is_moving = np.array([not variable.free_symbols.isdisjoint(states) for variable in ring.variables])
    # Over one denominator, the weights must cancel each monomial in the states.
    rows = defaultdict[bytes, list[Polynomial]](lambda: [0 * ring.one] * len(states))
    for column, (above, below) in enumerate(ratios):
        numerator = arithmetic.times(above, common / below)
        spend(SYMPY_NODE * len(numerator))
        for monomial, coefficient in numerator.terms():
            powers = np.array(monomial, dtype=int)
            rows[powers[is_moving].tobytes()][column] += ring.context.term(coefficient, (powers * ~is_moving).tolist())
    matrix = list(rows.values()) or [[0 * ring.one] * len(states)]
    return [dict(zip(states, map(ring.formula, weights), strict=True)) for weights in arithmetic.null_space(matrix)]


def _quadratic_root(equation: Formula, unknown: Formula, probe: NumericProbe) -> Formula | None:
    ring = Ring([equation], [unknown])
    coefficients = [ring.formula(part) for part in reversed(arithmetic.coefficients(ring.ratio(equation)[0], 0))]
    if len(coefficients) != 3:
        return None
    a, b, c = (tidy(part if probe(coefficients[0]) > 0 else -part, probe) for part in coefficients)
    roots = [(-b + sign * sp.sqrt(b**2 - 4 * a * c)) / (2 * a) for sign in (1, -1)]
    return min(roots, key=lambda root: abs(probe(root) - probe(unknown)))
