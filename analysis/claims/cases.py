"""What a claim can be about, derived at one set of values."""

import contextlib
import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from cmpc.analysis.claims.sampling import parameter_value, value_at
from cmpc.analysis.equilibria.dynamics import Dynamics
from cmpc.analysis.equilibria.listing import Equilibria, Equilibrium, find_equilibria, searched_equilibria
from cmpc.analysis.setting import Setting
from cmpc.compiler.runtime.reproduction.next_generation import NextGeneration
from cmpc.compiler.runtime.reproduction.number import Reproduction, r0_of_each, reproduction
from cmpc.compiler.runtime.switching import rates_at
from cmpc.compiler.runtime.system import Floats, System
from cmpc.compiler.symbolic.algebra import TIME, exact
from cmpc.compiler.symbolic.expansion import Expansion, expanded_size
from cmpc.compiler.symbolic.r0.result import R0Result
from cmpc.dsl import expressions as e
from cmpc.dsl import limits
from cmpc.dsl.diagnostics import ModelError
from cmpc.dsl.evaluate import flat_positions
from cmpc.dsl.graph import FlowGraph

_MOST_BATCHED_STATES = 100


class Missing(Exception):
    """The claim's subject does not exist at these values."""


class Undecidable(Exception):
    """Nothing can be said of the claim's subject at these values."""


class _Batch:
    """Finding many disease-free states at once takes hardly longer than finding one."""

    def __init__(self, settings: list[Setting]) -> None:
        self._settings, self._system = settings, settings[0].system

    @cached_property
    def _found(self) -> Reproduction | None:
        params, initial = (
            {name: np.array([each[name] for each in values]) for name in values[0]}
            for values in ([s.params for s in self._settings], [s.initial for s in self._settings])
        )
        together = Setting(self._system, params, initial, self._settings[0].scenario)
        with contextlib.suppress(ValueError):
            if self._system.size <= _MOST_BATCHED_STATES and together.inputs.batch == (len(self._settings),):
                return reproduction(self._system, together.inputs)
        return None

    def member(self, place: int) -> tuple[Reproduction, int]:
        if self._found is None:
            return reproduction(self._system, self._settings[place].inputs), 0
        return self._found, place


def cases_at(graph: FlowGraph, settings: list[Setting]) -> list["Case"]:
    batch = _Batch(settings) if settings else None
    return [Case(graph, setting, partial(batch.member, k)) for k, setting in enumerate(settings) if batch]


class Case:
    """`found` gives the results for R0 and this case's place in them, where they are shared with other cases."""

    def __init__(
        self, graph: FlowGraph, setting: Setting, found: Callable[[], tuple[Reproduction, int]] | None = None
    ) -> None:
        self.graph, self.setting = graph, setting
        self._find = found or (lambda: (reproduction(self.system, setting.inputs), 0))
        self.system: System = setting.system

    @cached_property
    def _found(self) -> tuple[Reproduction, int]:
        if self.system.r0_refusal:
            raise Undecidable(self.system.r0_refusal[1])
        return self._find()

    @cached_property
    def _next_generation(self) -> NextGeneration:
        found, place = self._found
        return found.at_start.member(place)

    @property
    def r0(self) -> float:
        found, place = self._found
        if place in found.errors:
            raise Missing(found.errors[place].message)
        if place in found.problems:
            raise Undecidable(f"there is no periodic R0, since {found.problems[place]}")
        return float(found.value[place])

    @cached_property
    def changes_in_time(self) -> bool:
        """A forcing that these values flatten, such as 0 * cos(t), is no change."""
        if self.system.events or not self.system.depends_on_time:
            return bool(self.system.events)
        if expanded_size(self.graph, inline=True) > limits.EXPANDED_NODES:
            return True
        expansion = Expansion(self.graph, inline=True)
        values = {x: exact(value) for x, value in expansion.parameter_values(self.system, self.setting.inputs).items()}
        return any(TIME in rate.xreplace(values).free_symbols for rate in expansion.rates)

    @property
    def is_periodic(self) -> bool:
        if self.system.r0_refusal or not (self.system.depends_on_time or self.system.events):
            return False
        found, place = self._found
        return math.isfinite(found.period[place]) or place in found.problems

    @property
    def is_orbit_still(self) -> bool:
        found, place = self._found
        return bool(found.is_orbit_still[place])

    @cached_property
    def state_of_r0(self) -> Floats:
        return self._next_generation.state.reported[:, 0]

    @property
    def disease_free(self) -> Floats:
        if self.is_periodic and not self.is_orbit_still:
            raise Undecidable("the disease-free state moves with the period, so it has no one value")
        error = self._next_generation.errors.get(0)
        if error and error.code in ("E603", "E604"):
            raise Missing(error.message)
        if self._next_generation.state.growth.any():
            raise Missing("the population grows for ever, so there is no disease-free equilibrium")
        if not self._next_generation.state.is_equilibrium.all():
            raise Missing("the state that r0_at sets is no equilibrium")
        return self.state_of_r0

    def has_lost_a_group(self, base: "Case") -> bool:
        """Whether some of the base's disease-free state, such as its vectors, has died out here."""
        return bool(((base.state_of_r0 > 0) & (self.state_of_r0 == 0)).any())

    def is_invaded(self, base: "Case") -> bool:
        """Whether a group that is absent from the base's disease-free state, and has no inflow, has taken hold here.

        That makes this a different equilibrium from the one that a claim is about.
        """
        newcomers = (base.state_of_r0 == 0) & (self.state_of_r0 != 0)
        if not newcomers.any():
            return False
        t, y, p = (
            np.float64(self.system.start),
            np.where(newcomers, 0, self.state_of_r0)[:, None],
            self.setting.inputs.p,
        )
        with np.errstate(all="ignore"):
            return not rates_at(self.system, t, y, p)[newcomers].any()

    @cached_property
    def derivation(self) -> R0Result | None:
        with contextlib.suppress(ModelError):
            return R0Result(self.graph, self.system, *self.setting.arguments)
        return None

    @cached_property
    def equilibria(self) -> Equilibria:
        if not self.graph.infected:
            raise Undecidable("no compartment is infected, so no equilibrium is endemic")
        return find_equilibria(self.graph, self.setting, with_formulas=False)

    @cached_property
    def searched(self) -> list[Equilibrium]:
        if not np.isfinite(self.setting.inputs.y).all():
            return []
        known = None if self.system.r0_refusal else self._next_generation.state.y
        return searched_equilibria(Dynamics(self.setting), known)

    @cached_property
    def equilibria_with_formulas(self) -> list[Equilibrium]:
        return find_equilibria(self.graph, self.setting).equilibria

    def value(self, expr: e.Expr, state: Floats) -> float:
        needs_r0 = "R0" not in self.graph.quantities and any(ref.name == "R0" for ref in e.references(expr))
        return value_at(self.graph, self.setting, expr, state, self.r0 if needs_r0 else math.nan)

    def elasticity(self, subject: e.Ref) -> float:
        parameter = self.graph.quantities[subject.name]
        place = int(flat_positions(subject, parameter.axes, ())[0])
        value, step = float(parameter_value(self.setting, parameter).flat[place]), 1e-3
        moved = self.setting.changed({parameter.element_names[place]: value * np.exp(step * np.array([1, -1, 2, -2]))})
        if not self.r0:
            raise Missing("R0 is 0, so it has no elasticity")
        logs = np.log(r0_of_each(self.system, moved.inputs)[0])
        near, far = (logs[0] - logs[1]) / (2 * step), (logs[2] - logs[3]) / (4 * step)
        if not abs(near - far) <= 1e-4 * (1 + abs(near)):
            raise Undecidable(f"R0 does not change smoothly with {subject.name}")
        return float(4 * near - far) / 3

    def endemic(self, present: tuple[e.Ref, ...], equilibria: list[Equilibrium] | None = None) -> list[Equilibrium]:
        """Of these equilibria or else of all, those with infection and with these states."""
        if self.is_periodic and self.changes_in_time:
            raise Undecidable("rates or pulses are periodic, so infection settles on a cycle and at no equilibrium")
        names = [self.element_name(state) for state in present]
        return [
            found
            for found in (self.equilibria.equilibria if equilibria is None else equilibria)
            if found.has_infection and all(found.state[name] != 0 for name in names)
        ]

    @property
    def has_all_endemic(self) -> bool:
        found = self.equilibria
        return found.complete and not any(each.has_infection and each.dimension for each in found.equilibria)

    def element_name(self, ref: e.Ref) -> str:
        quantity = self.graph.quantities[ref.name]
        return quantity.element_names[int(flat_positions(ref, quantity.axes, ())[0])]
