"""A model's rates at its start time, as a function of the states that can come to rest."""

from typing import Any

import numpy as np

from cmpc.analysis.setting import AnalysisError, Setting
from cmpc.compiler.runtime.inputs import Inputs
from cmpc.compiler.runtime.reproduction.disease_free import LARGER_TRACE, TRACE, rows_with_role
from cmpc.compiler.runtime.switching import switches_of
from cmpc.compiler.runtime.system import Floats, Indices
from cmpc.dsl import limits


class Dynamics:
    """`rows` leaves out tallies such as the dead, unless a conserved total needs them.

    The rows of `totals` are the conserved combinations; the columns of `motions` span the ways the state can move.
    """

    def __init__(self, setting: Setting, also: tuple[Setting, ...] = ()) -> None:
        self.setting, self.system = setting, setting.system
        system = self.system
        if system.visible > limits.DENSE_STATES:
            raise AnalysisError(f"equilibria are limited to models of {limits.DENSE_STATES:,} states; use fewer strata")
        self.rows: Indices = np.arange(system.visible)
        self.scale = float(np.abs(setting.inputs.y[: system.visible]).max()) or 1.0
        totals = self._conserved((setting, *also))
        self.rows = np.flatnonzero(~rows_with_role(system, "tally")[: system.visible] | totals.any(axis=0))
        self.totals = totals[:, self.rows]
        self.motions = null_space(self.totals) if len(totals) else np.eye(len(self.rows))
        self.names = [system.row_names[row] for row in self.rows]
        self.is_count = system.is_compartment[self.rows]
        self.is_infected = rows_with_role(system, "infected")[self.rows]

    def _conserved(self, settings: tuple[Setting, ...]) -> Floats:
        size = len(self.rows)
        generator = np.random.default_rng(0)
        samples = [
            self.rates(scale * generator.uniform(0.05, 1, (size, size + 5)), setting.inputs)
            for setting in settings
            for scale in (self.scale, self.scale / 1e3, self.scale * 1e3)
        ]
        rates = np.concatenate(samples, axis=1)
        rates = rates[:, np.isfinite(rates).all(axis=0)]
        rates /= np.abs(rates).max(axis=0) + 1e-300
        sizes = np.abs(rates).max(axis=1, initial=0) + 1e-300
        weights = null_space((rates / sizes[:, None]).T).T
        return _echelon(np.where(np.abs(weights) > 1e-9, weights, 0) / np.maximum(sizes, 1e-30))

    def _point(self, x: Floats, inputs: Inputs | None) -> tuple[Any, ...]:
        inputs = inputs or self.setting.inputs
        t, y = np.float64(self.system.start), np.repeat(inputs.y, x.shape[1] // inputs.width, axis=1)
        y[self.rows] = x
        return t, y, inputs.p, switches_of(self.system).settle(t, y, inputs.p)[0]

    def rates(self, x: Floats, inputs: Inputs | None = None) -> Floats:
        """States go side by side in `x`."""
        with np.errstate(all="ignore"):
            return self.system.rates(*self._point(x, inputs))[self.rows]

    def jacobian(self, x: Floats, inputs: Inputs | None = None) -> Floats:
        with np.errstate(all="ignore"):
            return self.system.jacobian(*self._point(x, inputs))[:, self.rows[:, None], self.rows]

    def start(self, inputs: Inputs | None = None) -> Floats:
        return (inputs or self.setting.inputs).y[self.rows]

    def reduced_jacobian(self, point: Floats, inputs: Inputs | None = None) -> Floats:
        """The Jacobian within the conserved totals, which rids it of their zero eigenvalues; NaN if there is none.

        It is taken just inside the boundary, where `if I > 0` is on the branch that a small outbreak would meet.
        """
        is_empty = self.is_count & (point == 0)
        inside = np.where(is_empty[:, None], [TRACE, LARGER_TRACE], point[:, None])
        near, far = self.jacobian(inside, inputs)
        jumps = is_empty.any() and (np.abs(self.rates(inside[:, :1], inputs)[is_empty]) > 1e-60).any()
        is_smooth = not jumps and (np.abs(near) <= np.abs(far) * (1 + 1e-6) + 1e-60).all()
        return np.asarray(self.motions.T @ near @ self.motions * (1 if is_smooth else np.nan))


def null_space(matrix: Floats, tolerance: float = 1e-12) -> Floats:
    _, sizes, directions = np.linalg.svd(matrix, full_matrices=matrix.shape[0] < matrix.shape[1])
    return np.asarray(directions[int((sizes > tolerance * sizes.max(initial=0)).sum()) :].T)


def _echelon(rows: Floats) -> Floats:
    """The same span with simple weights, such as S + I + R."""
    rows = rows / np.abs(rows).max(axis=1, keepdims=True, initial=1e-300)
    for done in range(len(rows)):
        column = int((np.abs(rows[done:]).max(axis=0) > 1e-7 * np.abs(rows[done:]).max()).argmax())
        pivot = done + int(np.abs(rows[done:, column]).argmax())
        rows[[done, pivot]] = rows[[pivot, done]]
        rows[done] /= rows[done, column]
        others = np.arange(len(rows)) != done
        rows[others] -= np.outer(rows[others, column], rows[done])
    return np.asarray(np.where(np.abs(rows - rows.round()) < 1e-9, rows.round(), rows))
