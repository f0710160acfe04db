"""F and V of a large model, kept sparse."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmpc.compiler.runtime.sparse.bordered import Bordered, Factors
from cmpc.compiler.runtime.sparse.spectrum import inverse_iteration, perron_root
from cmpc.compiler.runtime.system import Floats


@dataclass
class SparseMatrices:
    """Those of one member. Each hub adds to F or takes from V, so that their signs can be read from the parts."""

    new: Bordered
    transitions: Bordered

    @classmethod
    def of(cls, new: Bordered, transitions: Bordered) -> "SparseMatrices":
        return cls(new.with_positive_hubs(), (transitions * -1).with_positive_hubs() * -1)

    def meets_conditions(self) -> bool:
        """F has no negative entry, V none above 0 off its diagonal, and everyone leaves in the end."""
        new, moves, exits = self.new.local, self.transitions.local.tocoo(), self.transitions.diagonal()
        if new.data.min(initial=0) < -1e-12 * np.abs(new.data).max(initial=0):
            return False
        if ((moves.data > 1e-12 * np.abs(exits)[moves.col]) & (moves.row != moves.col)).any():
            return False
        lifetimes = Factors(self.transitions * -1, 0).solve(np.ones(len(exits)))
        return bool(((lifetimes > 0) & (lifetimes * exits.min() < 1e13)).all())

    @cached_property
    def value(self) -> float:
        with np.errstate(all="ignore"):
            return perron_root(self.new, self.transitions)

    def with_growth(self, growth: float) -> "SparseMatrices":
        return SparseMatrices(self.new, self.transitions.shifted(growth))

    @cached_property
    def eigenvectors(self) -> tuple[Floats, Floats]:
        """The left and the right, with F v = R0 V v."""
        factors = Factors(self.new * (1 / (self.value * (1 + 1e-9))) + self.transitions * -1, 0, pivots=False)
        left = right = np.ones(len(self.new))
        with np.errstate(all="ignore"):
            for _ in range(3):
                left, right = inverse_iteration(factors, self.new, left, right)
        return left, right

    def parts_by_state(self) -> Floats | None:
        """The diagonal of F / V, if F has rank 1."""
        cases, sources = self.new @ np.ones(len(self.new)), self.new.column_sums()
        probe = np.random.default_rng(0).random(len(cases))
        if not np.allclose(self.new @ probe, cases * (sources @ probe) / cases.sum(), rtol=1e-12, atol=0):
            return None
        return np.asarray(Factors(self.transitions * -1, 0).solve(cases) * sources / cases.sum())

    def period(self) -> int:
        """The greatest common divisor of the numbers of infections in the cycles that set R0."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components, dijkstra

        if not self.value:
            return 1
        size, new, moves = len(self.new), self.new.with_hubs(), self.transitions.with_hubs()
        # The hubs of V are numbered after those of F.
        moved = [np.where(ends < size, ends, ends + new.shape[0] - size) for ends in (moves.row, moves.col)]
        heads, tails = np.append(new.row, moved[0]), np.append(new.col, moved[1])
        infections, count = np.append(new.row < size, np.zeros(moves.nnz, int)), new.shape[0] + moves.shape[0] - size
        graph = csr_array((infections + 1e-9, (tails, heads)), shape=(count, count))
        start = int(np.nan_to_num(np.multiply(*self.eigenvectors)).argmax())
        labels, generations = (
            connected_components(graph, connection="strong")[1],
            dijkstra(graph, indices=[start])[0].round(),
        )
        inside = (labels[heads] == labels[start]) & (labels[tails] == labels[start])
        slack = generations[tails[inside]] + infections[inside] - generations[heads[inside]]
        return math.gcd(*np.unique(slack).astype(int).tolist()) or 1
