"""A model's rates at its start time, as a function of the states that can come to rest."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from cmpc.analysis.setting import AnalysisError, Setting
from cmpc.compiler.runtime.inputs import Inputs
from cmpc.compiler.runtime.linear import null_space
from cmpc.compiler.runtime.reproduction.disease_free import LARGER_TRACE, TRACE
from cmpc.compiler.runtime.reproduction.origins import rows_with_role
from cmpc.compiler.runtime.reproduction.totals import conserved_totals, echelon
from cmpc.compiler.runtime.switching import switches_of
from cmpc.compiler.runtime.system import MOST_DENSE_STATES, Floats, Indices, pack, unpack


class Dynamics:
    """`rows` leaves out tallies such as the dead, unless a conserved total needs them.

    The rows of `totals` are the conserved combinations; the columns of `motions` span the ways the state can move.
    """

    def __init__(self, setting: Setting, also: tuple[Setting, ...] = ()) -> None:
        self.setting, self.system = setting, setting.system
        system = self.system
        if system.visible > MOST_DENSE_STATES:
            raise AnalysisError(f"this analysis is limited to models of {MOST_DENSE_STATES:,} states; use fewer strata")
        self.scale = float(np.abs(setting.inputs.y[: system.visible]).max()) or 1.0
        totals = conserved_totals(system, [each.inputs for each in (setting, *also)])
        self.rows: Indices = np.flatnonzero(~rows_with_role(system, "tally")[: system.visible] | totals.any(axis=0))
        self.totals = totals[:, self.rows]
        self.motions = null_space(self.totals) if len(totals) else np.eye(len(self.rows))
        self.names = [system.row_names[row] for row in self.rows]
        self.is_count = system.is_compartment[self.rows]
        self.is_infected = rows_with_role(system, "infected")[self.rows]

    @cached_property
    def plain_totals(self) -> Floats:
        """Those that the arrows conserve whatever the rates, such as the population."""
        system = self.system
        count = sum(map(math.prod, system.flow_shapes))
        if not self.totals.size or not count or count * system.size > 10**7:
            return self.totals
        t, y, p, held = self._point(np.repeat(self.start(), count, axis=1), None)
        blocks = system.call("changes", t, y, p, held, unpack(np.eye(count), system.flow_shapes))
        changes = pack(blocks, system.state_shapes, count)[self.rows]
        # Of the totals, those that no flow's event changes.
        plain = null_space((self.totals @ changes).T, 1e-9, least=1).T @ self.totals
        return echelon(plain) if plain.size else plain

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
