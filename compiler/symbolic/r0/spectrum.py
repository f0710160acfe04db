"""The next-generation matrix and its spectral radius in closed form, from the structure of F and V."""

import itertools
import math
import random
from collections.abc import Callable, Iterable, Mapping

import numpy as np
import sympy as sp

from cmpc.compiler.runtime.system import Floats
from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.algebra import Formula
from cmpc.compiler.symbolic.numeric_probe import NoFormula, NumericProbe
from cmpc.compiler.symbolic.tidy import length, with_common_factors_out

Sparse = Mapping[tuple[int, int], Formula]
_LARGEST_CYCLE = 5
_LONGEST_ENTRY = 20_000


def components(nodes: Iterable[int], edges: Iterable[tuple[int, int]]) -> list[list[int]]:
    """The strongly connected components, each after those that lead to it."""
    return sp.utilities.iterables.strongly_connected_components((list(nodes), [(b, a) for a, b in edges]))  # type: ignore[no-any-return]


def next_generation_matrix(new: Sparse, transitions: Sparse, size: int) -> dict[tuple[int, int], Formula]:
    """F V^-1 among the states in which infections begin; the rest add only zero eigenvalues."""
    matrix: dict[tuple[int, int], list[Formula]] = {}
    for (row, _, start), term in routes_of_infection(new, transitions, size).items():
        matrix.setdefault((row, start), []).append(term)
    return {place: with_common_factors_out(total) for place, terms in matrix.items() if (total := sp.Add(*terms)) != 0}


def routes_of_infection(new: Sparse, transitions: Sparse, size: int) -> dict[tuple[int, int, int], Formula]:
    """The terms of F V^-1, by the state of the new case, the state that its source is in, and where that began."""
    entries = sorted({row for row, _ in new})
    blocks = components(range(size), [(column, row) for row, column in transitions if row != column])
    infectious = {column for _, column in new}
    for block in reversed(blocks):
        if any((row, column) in transitions for row in infectious for column in block):
            infectious.update(block)
    blocks = [block for block in blocks if block[0] in infectious]
    return {
        (row, state, start): new[row, state] * stay
        for start in entries
        for state, stay in _time_spent(transitions, blocks, start).items()
        for row in entries
        if (row, state) in new
    }


def _time_spent(transitions: Sparse, blocks: list[list[int]], start: int) -> dict[int, Formula]:
    """One column of V^-1, by substitution from block to block."""
    stays: dict[int, Formula] = {}
    for block in blocks:
        arrivals = [
            with_common_factors_out(
                sp.Add(
                    int(row == start),
                    *(-transitions[row, c] * stay for c, stay in stays.items() if (row, c) in transitions),
                )
            )
            for row in block
        ]
        if not any(arrival != 0 for arrival in arrivals):
            continue
        if len(block) > _LARGEST_CYCLE:
            raise NoFormula(f"people cycle among {len(block)} infected states, so a formula would run to pages")
        matrix = [[transitions.get((row, column), sp.S.Zero) for column in block] for row in block]
        determinant = _determinant(matrix)
        for place, state in enumerate(block):
            replaced = [
                [*row[:place], arrival, *row[place + 1 :]] for row, arrival in zip(matrix, arrivals, strict=True)
            ]
            stays[state] = with_common_factors_out(_determinant(replaced)) / determinant
            if length(stays[state]) > _LONGEST_ENTRY:
                raise NoFormula("there are so many paths through the infected states that a formula would run to pages")
    return stays


def _determinant(matrix: list[list[Formula]]) -> Formula:
    """By minors, which leaves sums such as (gamma + mu) whole."""
    if len(matrix) == 1:
        return matrix[0][0]
    return sp.Add(
        *(
            sp.Mul((-1) ** column, entry, _determinant([row[:column] + row[column + 1 :] for row in matrix[1:]]))
            for column, entry in enumerate(matrix[0])
            if entry != 0
        )
    )


class Spectrum:
    def __init__(self, probe: NumericProbe, tidy: Callable[[Formula], Formula]) -> None:
        self.tidy = tidy
        # At values that are unrelated to each other, a rank is that of the formulas themselves.
        generator = random.Random(0)
        self._generic = NumericProbe(
            {
                s: probe(s) * generator.uniform(0.9, 1.1) or generator.uniform(0.01, 0.1)
                for s in sorted(probe.values, key=str)
            }
        )

    def radius(self, matrix: Sparse) -> Formula:
        nodes = sorted({node for edge in matrix for node in edge})
        radii = [self._block_radius(matrix, block) for block in sorted(map(sorted, components(nodes, matrix)))]
        distinct = list(dict.fromkeys(radius for radius in radii if radius != 0))
        return algebra.OPERATIONS["max"](*distinct) if distinct else sp.S.Zero

    def _block_radius(self, matrix: Sparse, block: list[int]) -> Formula:
        inside = {edge: entry for edge, entry in matrix.items() if set(edge) <= set(block)}
        if len(block) == 1:
            return self.tidy(inside.get((block[0], block[0]), sp.S.Zero))
        period, levels = _period(inside, block)
        if period > 1:
            product: Sparse = {(node, node): sp.S.One for node in block if levels[node] % period == 0}
            for _ in range(period):
                product = _product(inside, product)
            return sp.Pow(self.radius(product), sp.Rational(1, period), evaluate=False)
        rank = self._rank(inside, block)
        entries = {edge: self.tidy(entry) for edge, entry in inside.items()} if rank <= 2 else {}
        diagonal = [entries.get((node, node), sp.S.Zero) for node in block]
        if rank == 1:
            return self.tidy(sp.Add(*diagonal))
        if rank > 2:
            raise NoFormula(f"it is the largest root of a polynomial of degree {rank}")
        pairs = list(itertools.combinations(range(len(block)), 2))
        crossed = [entries.get((block[i], block[j]), 0) * entries.get((block[j], block[i]), 0) for i, j in pairs]
        if len(block) == 2:
            discriminant = (diagonal[0] - diagonal[1]) ** 2 + 4 * crossed[0]
        else:
            minors = sp.Add(*(diagonal[i] * diagonal[j] - cross for (i, j), cross in zip(pairs, crossed, strict=True)))
            discriminant = sp.Add(*diagonal) ** 2 - 4 * minors
        return sp.Mul(sp.S.Half, sp.Add(*diagonal, sp.sqrt(discriminant)), evaluate=False)

    def _rank(self, matrix: Sparse, block: list[int]) -> int:
        values = np.array([[float(self._generic(matrix.get((r, c), sp.S.Zero))) for c in block] for r in block])
        for axis in (0, 1):
            values /= np.abs(values).max(axis=axis, keepdims=True) + 1e-300
        return int(np.linalg.matrix_rank(values, tol=1e-13)) if np.isfinite(values).all() else len(block)


def longest_period(new: Floats, transitions: Floats) -> int:
    """How many generations infection takes to return to the kind of host it left, in the cycle that sets R0."""
    entries = np.flatnonzero(new.any(axis=1))
    matrix = new[entries] @ np.linalg.solve(transitions, np.eye(len(new))[:, entries])
    if not entries.size or np.diag(matrix).all():
        return 1
    # A cycle of period d puts its largest eigenvalues at the d-th roots of unity.
    values = np.linalg.eigvals(matrix)
    radius = np.abs(values).max()
    leading = values[np.abs(values) > radius * (1 - 1e-9)] / (radius or 1)
    return max(1, len(set(np.round(leading, 6).tolist())))


def _period(matrix: Sparse, block: list[int]) -> tuple[int, dict[int, int]]:
    levels = {block[0]: 0}
    while len(levels) < len(block):
        levels |= {row: levels[column] + 1 for row, column in matrix if column in levels and row not in levels}
    return math.gcd(*(levels[column] + 1 - levels[row] for row, column in matrix)), levels


def _product(left: Sparse, right: Sparse) -> Sparse:
    terms: dict[tuple[int, int], list[Formula]] = {}
    for (row, middle), first in left.items():
        for (other, column), second in right.items():
            if other == middle:
                terms.setdefault((row, column), []).append(first * second)
    return {edge: with_common_factors_out(sp.Add(*parts)) for edge, parts in terms.items()}
