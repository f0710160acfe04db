"""The disease-free equilibrium in closed form, by eliminating one unknown at a time."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from cmpc.compiler.symbolic.algebra import Formula
from cmpc.compiler.symbolic.factoring import factorised
from cmpc.compiler.symbolic.numeric_probe import NumericProbe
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
        if self.root not in filled.free_symbols or not is_small(filled) or not filled.is_rational_function(self.root):
            return formula
        above, below = (sp.rem(part, self.relation, self.root) for part in sp.fraction(sp.cancel(filled)))
        reduced = sp.cancel(above / below)
        return formula if self.root in reduced.free_symbols else reduced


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
    numerator = sp.expand(sp.numer(sp.together(equation)))
    if numerator == 0 or not is_small(numerator):
        return numerator
    factors = [part.as_base_exp()[0] for part in sp.Mul.make_args(factorised(numerator))]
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
    rows: dict[Formula, list[Formula]] = {}
    for column, rate in enumerate(rates.values()):
        if max(expanded_terms(rate)) > _MOST_TERMS:
            return []
        for term in sp.Add.make_args(sp.expand(rate)):
            coefficient, monomial = term.as_independent(*states, as_Add=False)
            rows.setdefault(monomial, [sp.S.Zero] * len(states))[column] += coefficient
    basis = DomainMatrix.from_Matrix(sp.Matrix(list(rows.values()))).to_field().nullspace().to_Matrix()
    return [dict(zip(states, weights, strict=True)) for weights in basis.tolist()]


def _quadratic_root(equation: Formula, unknown: Formula, probe: NumericProbe) -> Formula | None:
    coefficients = sp.Poly(equation, unknown).all_coeffs()
    if len(coefficients) != 3:
        return None
    a, b, c = (tidy(part if probe(coefficients[0]) > 0 else -part, probe) for part in coefficients)
    roots = [(-b + sign * sp.sqrt(b**2 - 4 * a * c)) / (2 * a) for sign in (1, -1)]
    return min(roots, key=lambda root: abs(probe(root) - probe(unknown)))
