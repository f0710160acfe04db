"""The non-negative solutions of a polynomial system that may have infinitely many.

Each equation that factorises splits the problem into cases. A case that is left is solved from its Gröbner basis: as
finitely many points, or as a flat continuum by linear programming.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize import linprog

from cmpc.analysis.equilibria.exact.signs import is_one_signed
from cmpc.analysis.equilibria.exact.solutions import Flat, Solutions
from cmpc.compiler.symbolic.algebra import Formula
from cmpc.compiler.symbolic.budget import require_at_most
from cmpc.compiler.symbolic.polynomials import arithmetic
from cmpc.compiler.symbolic.polynomials.arithmetic import Polynomial, primitive
from cmpc.compiler.symbolic.polynomials.finite_systems import points_of_a_basis
from cmpc.compiler.symbolic.polynomials.groebner import (
    groebner_basis,
    has_finitely_many_solutions,
    remainder,
    saturated,
)
from cmpc.compiler.symbolic.polynomials.real_roots import as_float
from cmpc.compiler.symbolic.polynomials.ring import Ring

_MOST_CASES = 5000


def all_solutions(
    equations: Sequence[Formula], nonzero: Sequence[Formula], is_count: Mapping[Formula, bool]
) -> Solutions:
    """Where each equation is 0, none of `nonzero` is, and those keys of `is_count` that are counts are 0 or more."""
    solver = _Solver(is_count, nonzero)
    solver.split([solver.ring.ratio(equation)[0] for equation in equations])
    found = solver.found
    flats: list[Flat] = []
    for flat in sorted(found.flats, key=lambda flat: -flat.directions.shape[1]):
        flats += [] if any(other.holds(flat.point, flat.directions) for other in flats) else [flat]
    points = {point.tobytes(): point for point in found.points if not any(flat.holds(point) for flat in flats)}
    return Solutions(list(points.values()), flats, found.is_complete)


def _distinct(polynomials: Sequence[Polynomial]) -> list[Polynomial]:
    return list({str(each): each for each in map(primitive, polynomials) if each}.values())


class _Solver:
    def __init__(self, is_count: Mapping[Formula, bool], nonzero: Sequence[Formula]) -> None:
        self.ring = Ring([], list(is_count))
        self.unknowns, self.is_count = list(self.ring.context.gens()), list(is_count.values())
        self.counts = {place for place, flag in enumerate(self.is_count) if flag}
        self.nonzero = _distinct([f for formula in nonzero for f in arithmetic.factors(self.ring.ratio(formula)[0])])
        self.found = Solutions()
        self._is_finished: dict[tuple[frozenset[str], bool], bool] = {}

    def split(self, system: list[Polynomial], is_basis: bool = False) -> None:
        zeros: list[Polynomial] = []
        equations = _distinct(system)
        while found := [place for place, unknown in enumerate(self.unknowns) if unknown in equations]:
            zeros += [self.unknowns[place] for place in found]
            equations = _distinct([polynomial.subs(dict.fromkeys(found, 0)) for polynomial in equations])
        case = (frozenset(map(str, zeros + equations)), is_basis)
        if case in self._is_finished:
            # A case that leads back to itself has not been solved.
            self.found.is_complete &= self._is_finished[case]
            return
        require_at_most(len(self._is_finished), _MOST_CASES, "cases")
        self._is_finished[case] = False
        self._split_first(zeros, sorted(equations, key=len), is_basis)
        self._is_finished[case] = True

    def _split_first(self, zeros: list[Polynomial], equations: list[Polynomial], is_basis: bool) -> None:
        for polynomial in equations:
            others = zeros + [other for other in equations if other != polynomial]
            if len(polynomial) > 1 and is_one_signed(polynomial, self.counts):
                # Terms of one sign can add up to zero only if each is zero.
                self.split(others + [self.ring.context.term(1, powers) for powers in polynomial.monoms()])
                return
            factors = arithmetic.factors(polynomial)
            if factors != [polynomial] and not any(factor in others for factor in factors):
                for factor in factors:
                    if factor not in self.nonzero:
                        self.split([*others, factor])
                return
        self._solve(zeros + equations, is_basis)

    def _solve(self, system: list[Polynomial], is_basis: bool) -> None:
        basis, places = groebner_basis(system), range(len(self.unknowns))
        for factor in self.nonzero:
            basis = saturated(basis, factor) if basis else basis
        if basis == [self.ring.one]:
            return
        if basis and has_finitely_many_solutions(basis, places):
            for point in points_of_a_basis(basis, places):
                values = list(map(point.value, self.unknowns))
                if all(values[place] >= 0 for place in self.counts):
                    self.found.points.append(np.array(list(map(as_float, values))))
            return
        linear = [polynomial for polynomial in basis if polynomial.total_degree() == 1]
        if not any(remainder(polynomial, linear) for polynomial in system):
            self._add_flat(linear)
        elif not is_basis:
            self.split(basis + system, is_basis=True)
        else:
            self.found.is_complete = False

    def _add_flat(self, linear: list[Polynomial]) -> None:
        size = len(self.unknowns)
        relations = [self.ring.formula(each) / int(each.leading_coefficient()) for each in linear]
        matrix = np.array([[float(each.coeff(x)) for x in self.ring.variables] for each in relations]).reshape(-1, size)
        values = np.array([-float(each.as_coeff_Add()[0]) for each in relations])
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
        self.found.flats.append(Flat(point, directions, np.column_stack([matrix, values]), corners))
