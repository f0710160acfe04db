"""The equilibria of a large model, by Newton's method on its sparse Jacobian."""

import contextlib
import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs

from cmpc.analysis.equilibria.search import is_same
from cmpc.analysis.equilibria.stability import Stability, stability_of
from cmpc.analysis.setting import Setting
from cmpc.compiler.runtime.reproduction.disease_free import LARGER_TRACE, TRACE, find_disease_free
from cmpc.compiler.runtime.reproduction.origins import rows_with_role
from cmpc.compiler.runtime.sparse.bordered import Bordered, Factors, Undecided, sparse_jacobians, sparse_rule
from cmpc.compiler.runtime.sparse.chain_rule import chain_rule
from cmpc.compiler.runtime.sparse.spectrum import growing_mode
from cmpc.compiler.runtime.switching import switches_of
from cmpc.compiler.runtime.system import Floats, Indices, pack
from cmpc.dsl.evaluate import flat_positions
from cmpc.dsl.graph import FlowGraph

_MOST_DENSE, _MOST_ROUNDS, _EIGENVALUES = 500, 60, 6


def is_large(setting: Setting) -> bool:
    system = setting.system
    return system.visible > _MOST_DENSE and bool(sparse_rule(system, "rates", setting.inputs.p, system.visible))


class SparseDynamics:
    """As `Dynamics`. The only totals that it knows are those of compartments that arrows join."""

    def __init__(self, graph: FlowGraph, setting: Setting) -> None:
        self.setting, self.system = setting, setting.system
        system, start = self.system, setting.inputs.y[: self.system.visible, 0]
        self.scale = float(np.abs(start).max()) or 1.0
        with np.errstate(all="ignore"):
            labels, is_conserved = self._populations(graph)
        self.rows: Indices = np.flatnonzero(~rows_with_role(system, "tally")[: system.visible] | is_conserved[labels])
        self.names = [system.row_names[row] for row in self.rows]
        self.is_count, self.is_infected = (
            system.is_compartment[self.rows],
            rows_with_role(system, "infected")[self.rows],
        )
        members = (np.ones(len(labels)), (labels, np.arange(len(labels))))
        self.totals: Any = sparse.csr_array(members)[np.flatnonzero(is_conserved)][:, self.rows]
        self.start, self._rule = start[self.rows], chain_rule(system, "rates", setting.inputs.p)
        # Each total takes the place of the rate of its first compartment.
        firsts: Any = np.minimum.reduceat(self.totals.indices, self.totals.indptr[:-1]) if self.totals.nnz else []
        self._firsts: Any = sparse.eye_array(len(self.rows), format="csr")[np.array(firsts, dtype=int)].T.tocsr()

    def _populations(self, graph: FlowGraph) -> tuple[Indices, Any]:
        """A label for each state, and for each label whether the total is conserved."""
        system, size = self.system, self.system.visible
        states = self.scale * np.random.default_rng(0).uniform(0.05, 1, (size, 3)) * [1, 1e-3, 1e3]
        point, ends = self._point(states, np.arange(size)), [np.zeros((2, 0), dtype=np.intp)]
        for flow, rate in zip(graph.flows, system.call("propensities", *point), strict=True):
            if len(flow.sources) == len(flow.targets) == 1:
                is_open = np.broadcast_to(np.atleast_1d(rate != 0).any(axis=-1), flow.rate.shape)
                places = (
                    system.first_rows[ref.name] + flat_positions(ref, graph.quantities[ref.name].axes, flow.rate.axes)
                    for ref in (*flow.sources, *flow.targets)
                )
                ends.append(np.array([rows[is_open.ravel()] for rows in places]))
        tails, heads = np.concatenate(ends, axis=1)
        arrows = sparse.csr_array((np.ones(len(tails)), (tails, heads)), shape=(size, size))
        labels = connected_components(arrows, directed=False)[1].astype(np.intp)
        net, gross = (
            pack(system.call(name, *point), system.state_shapes, 3)[:size].T for name in ("rates", "turnover")
        )
        drifts = [
            np.abs(np.bincount(labels, f)) > 1e-14 * np.bincount(labels, g) for f, g in zip(net, gross, strict=True)
        ]
        return labels, ~np.any(drifts, axis=0) & np.isfinite(np.bincount(labels, net[0]))

    def _point(self, x: Floats, rows: Indices) -> tuple[Any, Floats, Any, Floats]:
        inputs, t = self.setting.inputs, np.float64(self.system.start)
        y = inputs.y.repeat(x.shape[1], axis=1)
        y[rows] = x
        return t, y, inputs.p, switches_of(self.system).settle(t, y, inputs.p)[0]

    def linearised(self, x: Floats) -> tuple[Floats, Bordered, float]:
        """The rates and Jacobian, with a pull towards each total that moves its eigenvalue off 0; and the pace."""
        point = self._point(x[:, None], self.rows)
        jacobian = sparse_jacobians(self.system, self._rule, *point)[0].block(self.rows, self.rows)
        pull = float(abs(jacobian).column_sums().max()) or 1.0
        rates = self.system.rates(*point)[self.rows, 0] - pull * (self._firsts @ (self.totals @ (x - self.start)))
        return rates, jacobian + Bordered(jacobian.local * 0, -pull * self._firsts, self.totals), pull

    def search(self) -> list[Floats]:
        """Distinct equilibria. There may be others."""
        known, found = [self.start], list[Floats]()
        with np.errstate(all="ignore"):
            if not self.system.r0_refusal:
                with contextlib.suppress(Undecided):
                    known.append(
                        np.nan_to_num(find_disease_free(self.system, self.setting.inputs).y[self.rows, 0], posinf=0)
                    )
            typical = float(np.abs(known[-1]).mean()) or self.scale
            # Each infected compartment alone, as well as all together, since a strain may exclude the others.
            arrays = np.repeat(np.arange(len(self.system.states)), self.system.state_sizes)[self.rows]
            seeds = [share * self.is_infected for share in (1, 0.01)] + [
                0.3 * (arrays == array) for array in np.unique(arrays[self.is_infected])[:6]
            ]
            spread = np.random.default_rng(0).uniform(0.5, 1.5, len(self.rows)) * typical
            for x in (*known[::-1], *(known[-1] + typical * seed for seed in seeds), spread):
                if (point := self._newton(x, found)) is not None:
                    found.append(point)
        return found

    def _newton(self, x: Floats, found: list[Floats]) -> Floats | None:
        for _ in range(_MOST_ROUNDS):
            if not np.abs(x).max() < 1e12 * self.scale or any(is_same(x, other) for other in found):
                break
            f, jacobian, pace = self.linearised(x)
            # The least of shifts lets it reach a continuum of equilibria too.
            move = Factors(jacobian, 1e-14 * pace).solve(f)
            is_at_rest = (np.abs(f) <= 1e-13 * (abs(jacobian) @ (np.abs(x) + np.abs(x).max() / 10))).all()
            is_close = np.abs(move).max() <= 1e-7 * np.abs(x).max()
            # A count that would go negative shrinks instead, and one that has all but vanished is taken to be zero.
            moved = np.where(self.is_count & (x + move < 0), x / 20, x + move)
            largest = np.abs(moved).max()
            moved[(np.abs(moved) < 1e-14 * largest) | (largest < 1e-12 * self.scale)] = 0
            if is_at_rest and not (
                self.is_infected.any() and 0 < moved[self.is_infected].max() < 0.6 * x[self.is_infected].max()
            ):
                point = np.asarray(moved if is_close else x)
                return None if any(is_same(point, other) for other in found) else point
            x = moved
        return None

    def stability(self, point: Floats) -> Stability:
        """Taken just inside the boundary, as for a small model."""
        is_empty = self.is_count & (point == 0)
        with np.errstate(all="ignore"):
            (f, near, pace), (_, far, _) = (
                self.linearised(np.where(is_empty, x, point)) for x in (TRACE, LARGER_TRACE)
            )
            sizes = [abs(matrix) @ np.ones(len(point)) for matrix in (near, far)]
            jumps = (np.abs(f[is_empty]) > 1e-12 * pace * np.abs(point).max() + 1e-60).any()
            if jumps or not (sizes[0] <= sizes[1] * (1 + 1e-6) + 1e-60).all():
                return stability_of(np.zeros((0, 0)))
            verdict, values, zeros = _verdict(near, 1e-13 * pace)
            values += [x for x in _nearest_zero(near, 1e-13 * pace) if all(abs(x - y) > 1e-7 * abs(x) for y in values)]
        listed = np.array(
            sorted([0j] * zeros + [x for x in values if abs(x) > 1e-12 * pace], key=lambda x: (-x.real, -x.imag))
        )
        return Stability(verdict, listed, np.sign(listed.real), has_all=False)


def _verdict(jacobian: Bordered, noise: float) -> tuple[str, list[complex], int]:
    """With any eigenvalues that show it unstable, and how many are 0."""
    with contextlib.suppress(Undecided):
        mode = growing_mode(jacobian, -noise)
        if mode is None:
            return "stable", [], 0
        if mode.value.real <= mode.error:
            mode = growing_mode(jacobian, 1000 * noise)
        if mode and mode.value.real > mode.error:
            value = _further_right(jacobian, mode.value)
            return "unstable", list({value, value.conjugate()}), _zero_count(jacobian, noise)
    return "undecided", [], _zero_count(jacobian, noise)


def _further_right(jacobian: Bordered, value: complex) -> complex:
    """Usually the rightmost eigenvalue, to within a thousandth."""
    with contextlib.suppress(Undecided):
        for _ in range(6):
            if not (mode := growing_mode(jacobian, 1.001 * value.real)):
                break
            value = mode.value
    return value


def _zero_count(jacobian: Bordered, noise: float) -> int:
    """Near 0, the characteristic polynomial goes as that power."""
    low, high = (Factors(jacobian, factor * noise).log_determinant() for factor in (10, 100))
    return max(0, round((high - low) / math.log(10))) if math.isfinite(high - low) else 0


def _nearest_zero(jacobian: Bordered, shift: float) -> list[complex]:
    """Those of the nearest few that Arnoldi's method settles."""
    size = len(jacobian)
    inverse: Any = LinearOperator((size, size), Factors(jacobian, shift).solve, dtype=float)
    try:
        start = np.random.default_rng(0).random(size)
        values = eigs(inverse, _EIGENVALUES, v0=start, ncv=40, maxiter=6, tol=1e-9, return_eigenvectors=False)
    except ArpackNoConvergence as partly:
        values = np.asarray(partly.eigenvalues)
    except ArpackError:
        return []
    return [x for value in values if value.imag >= 0 for x in {complex(shift - 1 / v) for v in (value, value.conj())}]
