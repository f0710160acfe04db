"""Isolated equilibria by elimination, as on paper.

Given its forces of infection and other rates per head, a model is linear in its compartments. So each such rate
becomes an unknown, the compartments are eliminated one by one, and a few polynomials in those rates are left.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from cmpc.analysis.equilibria.exact.signs import is_one_signed, is_one_signed_strictly
from cmpc.compiler.runtime.system import Floats
from cmpc.compiler.symbolic.algebra import Formula
from cmpc.compiler.symbolic.budget import require_at_most
from cmpc.compiler.symbolic.polynomials import arithmetic
from cmpc.compiler.symbolic.polynomials.arithmetic import Polynomial, Ratio, degree, places_in
from cmpc.compiler.symbolic.polynomials.finite_systems import points_in_a_plane, points_of_a_basis, points_on_a_line
from cmpc.compiler.symbolic.polynomials.groebner import groebner_basis, has_finitely_many_solutions, saturated
from cmpc.compiler.symbolic.polynomials.real_roots import AlgebraicPoint, as_float
from cmpc.compiler.symbolic.polynomials.ring import Ring

_MOST_CASES = 20_000


class NotIsolated(Exception):
    """Some case has infinitely many solutions, though perhaps none that is real and non-negative."""


@dataclass(frozen=True)
class Term:
    """`rate` times `amount`. `source` is the unknown that the rate drains, if there is one."""

    amount: Formula
    rate: Formula
    source: Formula | None = None


def isolated_solutions(
    equations: Sequence[Sequence[Term]], nonzero: Sequence[Formula], is_count: Mapping[Formula, bool]
) -> list[Floats]:
    """Where each sum of terms is 0, none of `nonzero` is, and the unknowns that are counts are 0 or more."""
    rates = _RatesPerHead(list(is_count))
    sums = [sp.Add(*(term.amount * rates.linearised(term.rate, term.source) for term in terms)) for terms in equations]
    ring = Ring([], [*is_count, *rates.unknowns.values()])
    polynomials = [ring.ratio(total)[0] for total in sums]
    counts = {place for place, flag in enumerate(is_count.values()) if flag}
    for place, rate in enumerate(rates.unknowns, len(is_count)):
        above, below = ring.ratio(rate)
        polynomials.append(ring.context.gen(place) * below - above)
        counts |= {place} if is_one_signed(above, counts) and is_one_signed(below, counts) else set()
    late = {ring.variables.index(unknown) for unknown in (*rates.unknowns.values(), *rates.multipliers)}
    denominators = [factor for formula in nonzero for factor in arithmetic.factors(ring.ratio(formula)[0])]
    case = _Case(tuple(polynomials), tuple(_distinct(denominators)), frozenset(range(len(ring.variables))))
    return list(_Eliminator(ring, len(is_count), counts, late).solve(case))


class _RatesPerHead:
    """`unknowns` has one for each distinct rate per head, and `multipliers` the states that are such a rate already."""

    def __init__(self, states: list[Formula]) -> None:
        self._ring = Ring([], states)
        self.unknowns: dict[Formula, Formula] = {}
        self.multipliers: set[Formula] = set()

    def linearised(self, rate: Formula, source: Formula | None) -> Formula:
        ring = self._ring
        above, below = ring.ratio(rate)
        if not above or (below.is_constant() and above.total_degree() <= 1):
            return rate
        dividing = [ring.variables[place] for place in sorted(places_in(above.term_content()))]
        if not dividing and rate.is_Add:
            return sp.Add(*(self.linearised(term, source) for term in rate.args))
        carrier = source if source in dividing else next(iter(dividing), sp.S.One)
        above /= ring.ratio(carrier)[0]
        top, bottom = arithmetic.primitive(above), arithmetic.primitive(below)
        scale = ring.formula(above / top) / ring.formula(below / bottom)
        per_head = ring.formula(top) / ring.formula(bottom)
        if per_head.is_Symbol:
            self.multipliers.add(per_head)
            return rate
        return scale * carrier * self.unknowns.setdefault(per_head, sp.Dummy())


@dataclass(frozen=True)
class _Case:
    """Each of `solved` gives an unknown in terms of those that were still `free` then. `nonzero` are irreducible."""

    equations: tuple[Polynomial, ...]
    nonzero: tuple[Polynomial, ...]
    free: frozenset[int]
    solved: tuple[tuple[int, Ratio], ...] = ()
    # The equations that are known to be irreducible.
    irreducible: tuple[Polynomial, ...] = ()


def _distinct(polynomials: Sequence[Polynomial]) -> list[Polynomial]:
    return [each for place, each in enumerate(polynomials) if each and each not in polynomials[:place]]


class _Eliminator:
    """Splits the problem into cases that share no solution. The first `wanted` unknowns are reported."""

    def __init__(self, ring: Ring, wanted: int, counts: set[int], late: set[int]) -> None:
        self.ring, self.wanted, self.counts, self.late = ring, wanted, counts, late
        self.cases = 0

    def solve(self, case: _Case) -> Iterator[Floats]:
        waiting = [case]
        while waiting:
            self.cases += 1
            require_at_most(self.cases, _MOST_CASES, "cases")
            case = waiting.pop()
            case = replace(case, equations=tuple(sorted(_distinct(case.equations), key=len)))
            parts = self._factorised(case)
            if parts is None:
                parts = self._with_one_eliminated(case)
            if parts is None:
                yield from self._feasible(case, self._points(case))
            waiting += parts or ()

    def _cannot_vanish(self, factor: Polynomial, case: _Case) -> bool:
        if factor in case.nonzero:
            return True
        positive = {place for place in self.counts if self.ring.context.gen(place) in case.nonzero}
        return is_one_signed_strictly(factor, self.counts, positive)

    def _factorised(self, case: _Case) -> list[_Case] | None:
        """None if every equation is irreducible, and has terms of both signs."""
        known, choices = list(case.irreducible), []
        for equation in case.equations:
            others = tuple(other for other in case.equations if other is not equation)
            if len(equation) > 1 and is_one_signed(equation, self.counts):
                # Terms of one sign can add up to zero only if each is zero.
                terms = tuple(self.ring.context.term(1, [min(1, k) for k in powers]) for powers in equation.monoms())
                return [] if self._cannot_vanish(equation, case) else [replace(case, equations=others + terms)]
            found = [equation] if equation in known else arithmetic.factors(equation)
            found = [factor for factor in found if not self._cannot_vanish(factor, case)]
            known += [factor for factor in found if factor not in known]
            if any(factor in others for factor in found):
                return [replace(case, equations=others, irreducible=tuple(known))]
            if found != [equation]:
                choices.append((found, others))
            if len(found) < 2 and choices and choices[-1][0] is found:
                break
        if not choices:
            return None
        found, others = min(choices, key=lambda choice: len(choice[0]))
        return [
            replace(
                case, equations=(*others, factor), nonzero=(*case.nonzero, *found[:place]), irreducible=tuple(known)
            )
            for place, factor in enumerate(found)
        ]

    def _with_one_eliminated(self, case: _Case) -> list[_Case] | None:
        """Use an equation that is linear in some unknown: best one whose coefficient cannot vanish. None if none is."""
        options = []
        for equation in case.equations:
            for place in (place for place in sorted(places_in(equation)) if degree(equation, place) == 1):
                leading = equation.derivative(place)
                growth = sum(
                    max(0, degree(other, place)) * len(other) for other in case.equations if other is not equation
                )
                rank = (
                    len(equation) > 1 and place in self.late,
                    not places_in(leading) <= self.late,
                    not self._cannot_vanish(arithmetic.primitive(leading), case),
                    growth * len(equation),
                )
                options.append((rank, place, equation))
        if not options:
            return None
        _, place, equation = min(options, key=lambda option: option[:2])
        rest, leading = arithmetic.coefficients(equation, place)
        others, value = tuple(other for other in case.equations if other is not equation), (-rest, leading)
        doubtful = [factor for factor in arithmetic.factors(leading) if not self._cannot_vanish(factor, case)]
        cases = [replace(case, equations=(*others, leading, rest))] if doubtful else []
        nonzero = doubtful
        for factor in case.nonzero:
            if not (new := arithmetic.substituted(factor, place, value)):
                return cases
            nonzero += [factor] if new is factor else arithmetic.factors(new)
        # What is now known not to vanish by the signs of its terms would be forgotten with the unknown.
        nonzero += [] if leading.is_constant() else arithmetic.factors(leading)
        equations = tuple(arithmetic.primitive(arithmetic.substituted(other, place, value)) for other in others)
        solved = (*case.solved, (place, value))
        return [*cases, _Case(equations, tuple(_distinct(nonzero)), case.free - {place}, solved, others)]

    def _points(self, case: _Case) -> list[AlgebraicPoint]:
        """The real solutions of what is left, in which no unknown is linear."""
        equations, places = list(case.equations), sorted(case.free)
        if not places:
            return [AlgebraicPoint.origin()]
        if len(places) == 1 and equations:
            return [] if equations[1:] else points_on_a_line(equations[0], places[0])
        if len(places) != 2 or len(equations) != 2:
            return self._points_by_groebner(equations, case)
        x, y = sorted(places, key=lambda place: -sum(degree(equation, place) for equation in equations))
        if not all(degree(equation, y) > 0 for equation in equations):
            return self._points_by_groebner(equations, case)
        points, unsettled = points_in_a_plane(equations[0], equations[1], x, y)
        return points + [
            point for factor in unsettled for point in self._points_by_groebner([*equations, factor], case)
        ]

    def _points_by_groebner(self, equations: list[Polynomial], case: _Case) -> list[AlgebraicPoint]:
        places, basis = sorted(case.free), groebner_basis(equations)
        for factor in (*sorted(case.nonzero, key=len), None):
            if basis == [self.ring.one]:
                return []
            if basis and has_finitely_many_solutions(basis, places):
                return points_of_a_basis(basis, places)
            if factor is not None and len(basis) >= len(places):
                basis = saturated(basis, factor)
        raise NotIsolated

    def _feasible(self, case: _Case, points: list[AlgebraicPoint]) -> Iterator[Floats]:
        values = {place: (self.ring.context.gen(place), self.ring.one) for place in case.free}
        points = [
            point
            for point in points
            if all(point.value(values[place][0]) >= 0 for place in sorted(case.free & self.counts))
            and all(point.value(factor) != 0 for factor in case.nonzero)
        ]
        for place, ratio in reversed(case.solved):
            for other in sorted((places_in(ratio[0]) | places_in(ratio[1])) - case.free) if points else ():
                ratio = arithmetic.ratio_substituted(ratio, other, values[other])
            values[place] = ratio
            points = [point for point in points if place not in self.counts or point.ratio(ratio) >= 0]
        for point in points:
            yield np.array([as_float(point.ratio(values[place])) for place in range(self.wanted)])
