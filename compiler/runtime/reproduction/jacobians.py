"""The Jacobians of the uninfected states, one for each member, as the search for their rest uses them."""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from cmpc.compiler.runtime.linear import solve_each
from cmpc.compiler.runtime.sparse.bordered import Factors, sparse_jacobians
from cmpc.compiler.runtime.sparse.chain_rule import ChainRule
from cmpc.compiler.runtime.sparse.spectrum import growing_mode
from cmpc.compiler.runtime.system import Floats, Indices, Mask, System

Point = tuple[Any, Floats, SimpleNamespace, Floats]
# All that the trace of infection adds is less than this.
_NEGLIGIBLE = 1e-60


class DenseJacobians:
    """`gross` is each state's sum of the sizes of its terms. `sums` and `sizes` are by column, and `diagonal` too."""

    def __init__(self, system: System, rows: Indices, point: Point, freedom: Floats | None) -> None:
        matrices = system.jacobian_block(rows, *point)
        matrices[np.abs(matrices) < _NEGLIGIBLE] = 0
        self.gross = np.einsum("mij,jm->im", np.abs(matrices), np.abs(point[1][rows]))
        self.matrices = matrices if freedom is None else matrices @ freedom
        self.sums, self.sizes = self.matrices.sum(axis=1).T, np.abs(self.matrices).sum(axis=1).T
        self.diagonal = np.einsum("mii->im", self.matrices)
        self.largest = np.abs(self.matrices).max(axis=(1, 2), initial=0)

    def solve(self, h: Floats, right: Floats) -> Floats:
        """(1 / h - J) x = b, for several b of shape (states, members)."""
        return solve_each(np.eye(right.shape[1]) / h[:, None, None] - self.matrices, right.T).T

    def growth_rates(self, members: Mask, noise: Floats) -> Floats:
        return np.asarray(np.linalg.eigvals(self.matrices[members]).real.max(axis=1))

    def growing_direction(self, member: int) -> Floats:
        values, vectors = np.linalg.eig(self.matrices[member])
        return np.asarray(vectors[:, values.real.argmax()].real)

    def groups(self) -> Indices:
        """A label for each state, which those that read one another share."""
        linked = np.asarray(self.matrices.any(axis=0))
        linked |= linked.T
        labels = np.arange(len(linked))
        while ((least := np.where(linked, labels, len(labels)).min(axis=1)) < labels).any():
            labels = np.minimum(labels, least)
            labels = labels[labels]
        return labels


class SparseJacobians:
    """The same, for a large model. The sizes are upper bounds."""

    def __init__(self, system: System, rule: ChainRule, rows: Indices, point: Point) -> None:
        self.matrices = [matrix.block(rows, rows) for matrix in sparse_jacobians(system, rule, *point, _NEGLIGIBLE)]
        sizes = list(map(abs, self.matrices))
        self.gross = np.column_stack([size @ x for size, x in zip(sizes, np.abs(point[1][rows]).T, strict=True)])
        self.sums, self.sizes = (
            np.column_stack([each.column_sums() for each in part]) for part in (self.matrices, sizes)
        )
        self.diagonal = np.column_stack([matrix.diagonal() for matrix in self.matrices])
        self.largest = self.sizes.max(axis=0) / 2
        self._directions: dict[int, Floats] = {}

    def solve(self, h: Floats, right: Floats) -> Floats:
        return np.array(
            [list(map(Factors(matrix, 1 / h[m]).solve, right[:, :, m])) for m, matrix in enumerate(self.matrices)]
        ).transpose(1, 2, 0)

    def growth_rates(self, members: Mask, noise: Floats) -> Floats:
        modes = {m: growing_mode(self.matrices[m], noise[m]) for m in np.flatnonzero(members).tolist()}
        for member, mode in modes.items():
            if mode:
                self._directions[member] = (mode.vector * np.conj(mode.vector[np.abs(mode.vector).argmax()])).real
        return np.array([mode.value.real if mode else 0 for mode in modes.values()])

    def growing_direction(self, member: int) -> Floats:
        return np.asarray(self._directions[member] / np.linalg.norm(self._directions[member]))

    def groups(self) -> Indices:
        from scipy.sparse.csgraph import connected_components

        linked = sum(map(abs, self.matrices[1:]), abs(self.matrices[0]))
        return connected_components(linked.with_hubs(), directed=False)[1][: len(linked)].astype(np.intp)


def implicit_move(x: Floats, f: Floats, jacobians: Any, turnover: Floats, h: Floats) -> Floats:
    """A step of the implicit Euler method, without the rounding that would change the total of a closed group."""
    # A long step magnifies rounding along the line of equilibria, which is where it takes the state itself too.
    move, along = jacobians.solve(h, np.array([f, np.abs(x)]))
    _, labels, counts = np.unique(jacobians.groups(), return_inverse=True, return_counts=True)
    order, firsts = np.argsort(labels, kind="stable"), np.cumsum(counts) - counts

    def total(values: Any) -> Floats:
        return np.asarray(np.add.reduceat(values[order], firsts, dtype=float)[labels])

    rounding = 4e-15 * np.sqrt(np.maximum(counts / 10, 1))[labels, None]
    is_closed = (total(~(np.abs(jacobians.sums) <= rounding * jacobians.sizes)) == 0) & (total(jacobians.sizes) > 0)
    is_closed &= np.abs(total(f)) <= rounding * total(turnover)
    return np.asarray(move - np.where(is_closed, total(move) * (along / (total(along) + 1e-300)), 0))


def growth_rate(jacobians: Any, noise: Floats) -> Floats:
    """The real part of an eigenvalue that is more than noise, or else 0."""
    # Gershgorin's bound settles the usual case, where flows only move or remove people.
    growth = np.asarray((jacobians.sizes - np.abs(jacobians.diagonal) + jacobians.diagonal).max(axis=0))
    unsure = growth > noise
    if unsure.any():
        growth[unsure] = jacobians.growth_rates(unsure, noise)
    return np.where(growth > noise, growth, 0)


def nudge(direction: Floats, x: Floats) -> Floats:
    """A small move away from an unstable state, in the direction that fills its empty compartments."""
    sign = math.copysign(1, direction[x == 0].sum() or direction.sum())
    return np.asarray(sign * 1e-6 * (np.abs(x).max() or 1) * direction)
