"""Every non-negative solution of a polynomial system, exactly.

Each equation that factorises splits the problem into cases. A case that is left is solved from its Gröbner basis:
finitely many points through one polynomial in one unknown, or a flat continuum through linear programming.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp
from scipy.optimize import linprog
from sympy.polys.groebnertools import groebner
from sympy.polys.matrices import DomainMatrix
from sympy.polys.rings import ring

from cmpc.compiler.runtime.system import Floats
from cmpc.compiler.symbolic.algebra import Formula

Polynomial = Any


@dataclass(frozen=True)
class Flat:
    """A continuum: `point` plus any combination of the columns of `directions` that stays non-negative."""

    point: Floats
    directions: Floats
    relations: list[Formula]

    def holds(self, point: Floats, direction: Floats | None = None, tolerance: float = 1e-12) -> bool:
        for offset in [point - self.point, *([] if direction is None else direction.T)]:
            rest = offset - self.directions @ np.linalg.lstsq(self.directions, offset, rcond=None)[0]
            if np.abs(rest).max() > tolerance * np.abs(offset).max():
                return False
        return True


@dataclass
class Solutions:
    """`is_complete` is false if a curved continuum, which is not listed, may hold more."""

    points: list[Floats] = field(default_factory=list)
    flats: list[Flat] = field(default_factory=list)
    is_complete: bool = True

    def account_for(self, point: Floats) -> bool:
        """Whether a point that was found in floating point is among these."""
        is_listed = any(np.abs(point - other).max() <= 1e-3 * np.abs(other).max() + 1e-4 for other in self.points)
        return is_listed or any(flat.holds(point, tolerance=1e-4) for flat in self.flats)


def solve_non_negative(
    equations: Sequence[Formula], nonzero: Sequence[Formula], unknowns: Sequence[Formula], is_count: Sequence[bool]
) -> Solutions:
    """Solve `equations = 0` where none of `nonzero` vanishes, and the unknowns that are counts are 0 or more."""
    solver = _Solver(unknowns, is_count, nonzero)
    solver.split([solver.ring.from_expr(equation) for equation in equations])
    found = solver.found
    flats: list[Flat] = []
    for flat in sorted(found.flats, key=lambda flat: -flat.directions.shape[1]):
        flats += [] if any(other.holds(flat.point, flat.directions) for other in flats) else [flat]
    points = {point.tobytes(): point for point in found.points if not any(flat.holds(point) for flat in flats)}
    return Solutions(list(points.values()), flats, found.is_complete)


class _Solver:
    def __init__(self, unknowns: Sequence[Formula], is_count: Sequence[bool], nonzero: Sequence[Formula]) -> None:
        # One more unknown stands for the reciprocal of the denominators, which keeps them from being zero.
        self.ring = ring([sp.Dummy(), *unknowns], sp.QQ, "grevlex")[0]
        self.reciprocal, *self.unknowns = self.ring.gens
        self.is_count = list(is_count)
        factors = (factor for formula in nonzero for factor in self._factors(self.ring.from_expr(formula)))
        self.nonzero = list(dict.fromkeys(factors))
        self.found = Solutions()
        self._is_finished: dict[tuple[frozenset[Polynomial], bool], bool] = {}

    def _factors(self, polynomial: Polynomial) -> list[Polynomial]:
        if _degree(polynomial) <= 1:
            return [polynomial.monic()] * _degree(polynomial)
        return [factor.monic() for factor, _ in polynomial.factor_list()[1]]

    def _is_one_signed(self, polynomial: Polynomial) -> bool:
        has_counts_only = all(
            is_count or not power
            for term in polynomial
            for power, is_count in zip(term[1:], self.is_count, strict=True)
        )
        return has_counts_only and len({coefficient > 0 for coefficient in polynomial.values()}) == 1

    def split(self, system: list[Polynomial], is_basis: bool = False) -> None:
        zeros: list[Polynomial] = []
        equations = [polynomial.monic() for polynomial in system if polynomial]
        while found := [unknown for unknown in self.unknowns if unknown in equations]:
            zeros += found
            reduced = (polynomial.subs([(unknown, 0) for unknown in found]) for polynomial in equations)
            equations = [polynomial.monic() for polynomial in reduced if polynomial]
        case = (frozenset(zeros + equations), is_basis)
        if case in self._is_finished:
            # A case that leads back to itself has not been solved.
            self.found.is_complete &= self._is_finished[case]
            return
        self._is_finished[case] = False
        self._split_first(zeros, sorted(dict.fromkeys(equations), key=len), is_basis)
        self._is_finished[case] = True

    def _split_first(self, zeros: list[Polynomial], equations: list[Polynomial], is_basis: bool) -> None:
        for polynomial in equations:
            others = zeros + [other for other in equations if other != polynomial]
            if len(polynomial) > 1 and self._is_one_signed(polynomial):
                # Terms of one sign can add up to zero only if each is zero.
                self.split(others + [self.ring({term: sp.QQ.one}) for term in polynomial])
                return
            factors = self._factors(polynomial)
            if factors != [polynomial] and not any(factor in others for factor in factors):
                for factor in factors:
                    if factor not in self.nonzero:
                        self.split([*others, factor])
                return
        self._solve(zeros + equations, is_basis)

    def _solve(self, system: list[Polynomial], is_basis: bool) -> None:
        guard = self.reciprocal
        for factor in self.nonzero:
            guard *= factor
        basis = groebner([*system, guard - 1], self.ring)
        if basis == [self.ring.one]:
            return
        leading = [polynomial.LM for polynomial in basis]
        if all(any(term[place] == sum(term) for term in leading) for place in range(self.ring.ngens)):
            self.found.points += self._points(basis)
            return
        plain = [polynomial for polynomial in basis if not polynomial.degree(self.reciprocal)]
        linear = [polynomial for polynomial in plain if _degree(polynomial) == 1]
        if not any(polynomial.rem(linear) if linear else polynomial for polynomial in system):
            self._add_flat(linear)
        elif not is_basis:
            self.split(plain + system, is_basis=True)
        else:
            self.found.is_complete = False

    def _points(self, basis: list[Polynomial]) -> list[Floats]:
        for attempt in range(1, 6):
            size = len(_standard_terms(basis, self.ring.ngens))
            label = sum((attempt + 1) ** place % 97 * unknown for place, unknown in enumerate(self.unknowns))
            relation, coordinates = self._in_terms_of(label, basis, size)
            if relation.degree() == size:
                return [
                    point for factor, _ in relation.factor_list()[1] for point in self._real_points(factor, coordinates)
                ]
            # Either the label takes one value at two points, or a point is repeated; remove the repeats.
            for unknown in self.unknowns:
                own = self._in_terms_of(unknown, basis, size)[0].sqf_part()
                basis = groebner([*basis, sum(sp.QQ.convert(c) * unknown**k for (k,), c in own.terms())], self.ring)
        self.found.is_complete = False
        return []

    def _in_terms_of(self, label: Polynomial, basis: list[Polynomial], size: int) -> tuple[Any, list[Any]]:
        """The label's least polynomial and, if that has full degree, each unknown as a polynomial in the label."""
        powers = [self.ring.one]
        for _ in range(size):
            powers.append((powers[-1] * label).rem(basis))
        columns = powers + [unknown.rem(basis) for unknown in self.unknowns]
        rows = [
            [column.get(term, sp.QQ.zero) for column in columns] for term in _standard_terms(basis, self.ring.ngens)
        ]
        echelon, pivots = DomainMatrix(rows, (len(rows), len(columns)), sp.QQ).rref()
        degree, table, x = sum(pivot <= size for pivot in pivots), echelon.to_list(), sp.Symbol("x")

        def polynomial(column: int) -> Any:
            return sp.Poly([table[row][column] for row in reversed(range(degree))], x, domain=sp.QQ)

        return sp.Poly(x**degree, x, domain=sp.QQ) - polynomial(degree), [
            polynomial(size + 1 + k) for k in range(len(self.unknowns))
        ]

    def _real_points(self, factor: Any, coordinates: list[Any]) -> list[Floats]:
        # Modulo an irreducible factor, a coordinate is zero either at every root or at none.
        parts = [coordinate.rem(factor) for coordinate in coordinates]
        points = []
        for (low, high), _ in factor.intervals(fast=True):
            while True:
                ends = [[part.eval(end) for part in parts] for end in (low, (low + high) / 2, high)]
                if all(abs(a - c) + abs(a - b) <= abs(b) / 10**20 for a, b, c in zip(*ends, strict=True)):
                    break
                low, high = factor.refine_root(low, high, eps=(high - low) / 10**15, fast=True)
            if all(value >= 0 or not is_count for value, is_count in zip(ends[1], self.is_count, strict=True)):
                points.append(np.array([float(value) for value in ends[1]]))
        return points

    def _add_flat(self, linear: list[Polynomial]) -> None:
        size = len(self.unknowns)
        matrix = np.array([[float(p.coeff(unknown)) for unknown in self.unknowns] for p in linear]).reshape(-1, size)
        values = np.array([-float(p.coeff(1)) for p in linear])
        scale = np.abs(values).max(initial=0) or 1.0
        corners, stuck = [], []
        for place in range(size):
            bounds = [(0 if is_count else -1e6, 1e6) for is_count in self.is_count]
            result = linprog(
                -np.eye(size)[place],
                A_eq=matrix if linear else None,
                b_eq=values / scale if linear else None,
                bounds=bounds,
            )
            if result.status != 0 or result.x is None:
                return
            corners.append(result.x * scale)
            if self.is_count[place] and result.x[place] <= 1e-12 and self.unknowns[place] not in linear:
                stuck.append(self.unknowns[place])
        if stuck:
            self.split(linear + stuck)
            return
        point = np.array(corners).mean(axis=0)
        directions = np.linalg.svd(matrix)[2][len(linear) :].T if linear else np.eye(size)
        self.found.flats.append(Flat(point, directions, [polynomial.as_expr() for polynomial in linear]))


def _degree(polynomial: Polynomial) -> int:
    return max(map(sum, polynomial), default=0)


def _standard_terms(basis: list[Polynomial], count: int) -> list[tuple[int, ...]]:
    """The monomials that no leading term divides: one for each solution."""
    leading = [polynomial.LM for polynomial in basis]
    terms = [(0,) * count]
    for term, place in ((term, place) for term in terms for place in range(count)):
        higher = tuple(power + (other == place) for other, power in enumerate(term))
        if higher not in terms and not any(all(map(int.__ge__, higher, lead)) for lead in leading):
            terms.append(higher)
    return terms
