"""A sparse matrix plus a product through a few hubs, on SciPy."""

import functools
import importlib.util
import math
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from cmpc.compiler.runtime.sparse.chain_rule import ChainRule, chain_rule
from cmpc.compiler.runtime.system import MOST_DENSE_STATES, Floats, Indices, System, select_members


class Undecided(ArithmeticError):
    """An iteration reached its limit, or the answer needs a dense matrix that would be too large."""


@functools.cache
def has_scipy() -> bool:
    return importlib.util.find_spec("scipy") is not None


def sparse_rule(system: System, name: str, p: SimpleNamespace, size: int) -> ChainRule | None:
    """The chain rule for this routine, if a matrix of `size` rows from it is better kept sparse."""
    if not system.is_large or size <= 200 or not has_scipy():
        return None
    rule = chain_rule(system, name, p)
    return rule if size > 3000 or len(rule.rows) < size * system.size / 20 else None


def fill_reducing_order(rows: Indices, columns: Indices, size: int) -> Indices:
    """The unknowns by minimum degree. Those that meet very many others go last, since they would slow the search."""
    from scipy.sparse import csc_array, diags_array
    from scipy.sparse.linalg import spilu

    pattern: Any = csc_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    pattern = (pattern + pattern.T).tocsc()
    is_dense = np.diff(pattern.indptr) > 10 * math.sqrt(size)
    rest = np.flatnonzero(~is_dense)
    if rest.size:
        matrix = (pattern[rest][:, rest] + diags_array(np.full(len(rest), 1e9))).tocsc()
        # Only its order is wanted, so all else is dropped.
        options = {"SymmetricMode": True}
        factors = spilu(matrix, drop_tol=1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        rest = rest[np.argsort(factors.perm_c)]
    return np.concatenate([rest, np.flatnonzero(is_dense)])


@dataclass
class Bordered:
    """The matrix `local + spread @ gather`."""

    local: Any
    spread: Any
    gather: Any

    @classmethod
    def of(cls, rule: ChainRule, entries: Floats, results: int, inputs: int, keeps_zeros: bool = False) -> "Bordered":
        """With its zeros it keeps its pattern as the state moves, and so its order of elimination."""
        from scipy.sparse import csr_array

        shape = (results + rule.hub_count, inputs + rule.hub_count)
        whole: Any = csr_array((entries, (rule.rows, rule.columns)), shape=shape)
        if not keeps_zeros:
            whole.eliminate_zeros()
        if not rule.hub_count:
            return cls(whole, csr_array((results, 0)), csr_array((0, inputs)))
        gather = direct = whole[results:, :inputs]
        while (direct := whole[results:, inputs:] @ direct).nnz:
            gather = gather + direct
        return cls(whole[:results, :inputs], whole[:results, inputs:], gather)

    def block(self, rows: Any, columns: Any) -> "Bordered":
        local, spread, gather = self.local[rows][:, columns], self.spread[rows], self.gather[:, columns]
        if not gather.shape[0]:
            return Bordered(local, spread, gather)
        used = np.flatnonzero((abs(spread).sum(axis=0) != 0) & (abs(gather).sum(axis=1) != 0))
        return Bordered(local, spread[:, used], gather[used])

    def __len__(self) -> int:
        return int(self.local.shape[0])

    def __matmul__(self, x: Any) -> Any:
        return self.local @ x + self.spread @ (self.gather @ x)

    def __abs__(self) -> "Bordered":
        """At least the size of each entry."""
        return Bordered(abs(self.local), abs(self.spread), abs(self.gather))

    def __mul__(self, factor: float) -> "Bordered":
        return Bordered(self.local * factor, self.spread * factor, self.gather)

    def __add__(self, other: "Bordered") -> "Bordered":
        from scipy.sparse import hstack, vstack

        spread, gather = hstack([self.spread, other.spread], "csr"), vstack([self.gather, other.gather], "csr")
        return Bordered(self.local + other.local, spread, gather)

    def shifted(self, amount: float) -> "Bordered":
        from scipy.sparse import eye_array

        return Bordered(self.local + amount * eye_array(len(self), format="csr"), self.spread, self.gather)

    def majorant(self) -> "Bordered":
        """With no negative entry off the diagonal. No eigenvalue lies further right than its own rightmost."""
        from scipy.sparse import diags_array

        sizes = abs(self)
        sizes.local = sizes.local + diags_array(2 * np.minimum(self.local.diagonal(), 0))
        return sizes

    def with_positive_hubs(self) -> "Bordered":
        """The same matrix, with any hub that has a negative part multiplied out."""
        from scipy.sparse import diags_array

        count = self.gather.shape[0]
        signs = diags_array(np.where(self.gather.sum(axis=1) < 0, -1.0, 1.0), shape=(count, count))
        spread, gather = (self.spread @ signs).tocsr(), (signs @ self.gather).tocsr()
        is_mixed = ((spread < 0).sum(axis=0) + (gather < 0).sum(axis=1)) > 0
        mixed, kept = np.flatnonzero(is_mixed), np.flatnonzero(~is_mixed)
        if np.diff(spread.tocsc().indptr)[mixed] @ np.diff(gather.indptr).astype(float)[mixed] > MOST_DENSE_STATES**2:
            raise Undecided
        return Bordered(self.local + spread[:, mixed] @ gather[mixed], spread[:, kept], gather[kept])

    def transposed(self) -> "Bordered":
        return Bordered(self.local.T, self.gather.T, self.spread.T)

    def dense(self) -> Floats:
        matrix = self.local.toarray()
        return np.asarray(matrix + self.spread @ self.gather.toarray() if self.gather.nnz else matrix)

    def diagonal(self) -> Floats:
        through_hubs = self.spread.multiply(self.gather.T).sum(axis=1) if self.gather.nnz else 0
        return np.asarray(self.local.diagonal() + through_hubs)

    def column_sums(self) -> Floats:
        return np.asarray(self.transposed() @ np.ones(len(self)))

    def with_hubs(self) -> Any:
        """Square, with a row and a column for each hub."""
        from scipy.sparse import block_array

        if not self.gather.shape[0]:
            return self.local.tocoo()
        return block_array([[self.local, self.spread], [self.gather, None]], format="coo")


def sparse_jacobians(
    system: System, rule: ChainRule, t: Any, y: Floats, p: SimpleNamespace, held: Floats, least: float = 0
) -> list[Bordered]:
    """One for each member, with 0 for any derivative that is not finite or is under `least`."""
    matrices = []
    for m in range(y.shape[1]):
        point = (t[m] if np.ndim(t) else t, y[:, m : m + 1], select_members(p, np.s_[m : m + 1]), held[:, m : m + 1])
        entries = rule.entries(system.call("rates_partials", *point))
        is_kept = (least <= np.abs(entries)) & (np.abs(entries) < np.inf)
        matrices.append(Bordered.of(rule, np.where(is_kept, entries, 0), system.size, system.size, not least))
    return matrices


class Factors:
    """The LU factors of `shift * I - matrix`. Without pivoting, they tell whether that is an M-matrix."""

    def __init__(self, matrix: Bordered, shift: complex, pivots: bool = True) -> None:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        whole, self._size = matrix.with_hubs(), len(matrix)
        count, rows, columns = whole.shape[0], whole.row.astype(np.int32), whole.col.astype(np.int32)
        self._order, self._places = _order_of(rows.tobytes(), columns.tobytes(), count)
        rows, columns = (np.append(part, np.arange(count, dtype=np.int32)) for part in (rows, columns))
        values = np.append(-whole.data, np.where(np.arange(count) < self._size, shift, 1))
        # A long row that is taken early as a pivot would fill all the rest, so it is made small.
        sizes, lengths = np.bincount(rows, np.abs(values)), np.bincount(rows)
        self._scales = np.where(lengths > 10 * math.sqrt(count), 1e-6, 1) / np.maximum(sizes, 1e-300)
        scaled = csc_array((values * self._scales[rows], (self._places[rows], self._places[columns])), whole.shape)
        options = {"SymmetricMode": True, "Equil": False}
        try:
            self._lu: Any = splu(scaled, "NATURAL", diag_pivot_thresh=1e-3 * pivots, options=options)
        except RuntimeError:
            self._lu = None

    def solve(self, right: Any, transposed: bool = False) -> Any:
        """NaN if the matrix is singular."""
        if self._lu is None:
            return right * np.nan
        whole = np.zeros(len(self._order), dtype=right.dtype)
        whole[: self._size] = right
        if transposed:
            return (self._lu.solve(whole[self._order], "T")[self._places] * self._scales)[: self._size]
        return self._lu.solve((whole * self._scales)[self._order])[self._places[: self._size]]

    def log_determinant(self) -> float:
        """That of its size."""
        if self._lu is None:
            return -math.inf
        return float(np.log(np.abs(self._lu.U.diagonal())).sum() - np.log(self._scales).sum())

    def has_positive_pivots(self) -> bool:
        lu = self._lu
        return lu is not None and bool((lu.perm_r == lu.perm_c).all() and (lu.U.diagonal() > 0).all())


@functools.lru_cache(maxsize=4)
def _order_of(rows: bytes, columns: bytes, size: int) -> tuple[Indices, Indices]:
    """The order of elimination, and each unknown's place in it."""
    order = fill_reducing_order(np.frombuffer(rows, np.int32), np.frombuffer(columns, np.int32), size)
    return order, np.argsort(order)
