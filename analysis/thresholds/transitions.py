"""A model as single transitions: what each does to the state, and how often it happens."""

import math

import numpy as np

from cmpc.analysis.setting import Setting
from cmpc.compiler.runtime.reproduction.disease_free import TRACE
from cmpc.compiler.runtime.reproduction.origins import rows_with_role
from cmpc.compiler.runtime.switching import switches_of
from cmpc.compiler.runtime.system import Floats, Indices, pack, unpack
from cmpc.dsl.graph import FlowGraph


class Transitions:
    """There is one for each element of each flow. `changes` has a row for each state and a column for each of them."""

    def __init__(self, graph: FlowGraph, setting: Setting) -> None:
        self._system, self._p = system, p = setting.system, setting.inputs.p
        self._t, sizes = np.float64(system.start), list(map(math.prod, system.flow_shapes))
        count = sum(sizes)
        y = np.repeat(setting.inputs.y, count + 1, axis=1)
        with np.errstate(all="ignore"):
            held = switches_of(system).settle(self._t, y, p)[0]
            blocks = system.call("changes", self._t, y, p, held, unpack(np.eye(count, count + 1), system.flow_shapes))
        changes = pack(blocks, system.state_shapes, count + 1)
        self.changes = np.where(system.is_compartment[:, None], changes[:, :-1], 0)
        self.is_new = np.repeat([flow.is_new_infection for flow in graph.flows], sizes)
        self.is_infected = rows_with_role(system, "infected")

    def rates(self, y: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values = self._system.quantities(self._t, y, self._p)
        blocks = [values[flow.name] for flow in self._system.flows]
        return np.concatenate([np.broadcast_to(block, (len(block), y.shape[1])) for block in blocks])

    def rates_per_case(self, y: Floats, rare: Indices) -> Floats:
        """With a column for each of the `rare` states, which are empty in `y`."""
        states = np.repeat(y[:, None], len(rare) + 1, axis=1)
        states[rare] = TRACE * (np.eye(len(rare), len(rare) + 1) + 1e-30)
        rates = self.rates(states)
        per_case = (rates[:, :-1] - rates[:, -1:]) / TRACE
        return np.where((np.abs(per_case) > 1e-25) & (np.abs(rates[:, -1:]) < 1e-60), per_case, 0)
