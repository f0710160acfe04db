"""What a claim can be about, derived at one set of values."""

import contextlib
import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from cmpc.analysis.claims.sampling import other_settings, parameter_value, value_at
from cmpc.analysis.equilibria.dynamics import Dynamics
from cmpc.analysis.equilibria.listing import Equilibria, Equilibrium, find_equilibria, searched_equilibria
from cmpc.analysis.setting import Setting
from cmpc.compiler.runtime.reproduction.next_generation import NextGeneration, next_generation
from cmpc.compiler.runtime.reproduction.number import r0_of_each
from cmpc.compiler.runtime.switching import rates_at
from cmpc.compiler.runtime.system import Floats, System
from cmpc.compiler.symbolic.r0.result import R0Result
from cmpc.dsl import expressions as e
from cmpc.dsl.diagnostics import ModelError
from cmpc.dsl.evaluate import flat_positions
from cmpc.dsl.graph import FlowGraph, reached

# How many other sets of values an identity is tried at.
TRIALS = 60
_MOST_BATCHED_STATES = 100


class Missing(Exception):
    """The claim's subject does not exist at these values."""


class _Batch:
    """Finding many disease-free states at once takes hardly longer than finding one."""

    def __init__(self, settings: list[Setting]) -> None:
        self._settings, self._system = settings, settings[0].system

    @cached_property
    def _found(self) -> NextGeneration | None:
        params, initial = (
            {name: np.array([each[name] for each in values]) for name in values[0]}
            for values in ([s.params for s in self._settings], [s.initial for s in self._settings])
        )
        together = Setting(self._system, params, initial, self._settings[0].scenario)
        with contextlib.suppress(ValueError):
            if self._system.size <= _MOST_BATCHED_STATES and together.inputs.batch == (len(self._settings),):
                return next_generation(self._system, together.inputs)
        return None

    def member(self, place: int) -> NextGeneration:
        if self._found is None:
            return next_generation(self._system, self._settings[place].inputs)
        return self._found.member(place)


class Case:
    """`found` gives the next-generation result, where that is shared with other cases."""

    def __init__(self, graph: FlowGraph, setting: Setting, found: Callable[[], NextGeneration] | None = None) -> None:
        self.graph, self.setting = graph, setting
        self._found = found or (lambda: next_generation(self.system, setting.inputs))
        self.system: System = setting.system
        self._others: dict[frozenset[str], list[Case]] = {}

    def others(self, right_side: e.Expr) -> list["Case"]:
        """This case, then others with random parameters, and random values for any `initial` that is claimed."""
        initials = frozenset(ref.name for ref in reached([right_side], self.graph.quantities) if ref.at_start)
        if initials not in self._others:
            settings = list(other_settings(self.graph, self.setting, TRIALS, initials))
            batch = _Batch(settings)
            others = (Case(self.graph, setting, partial(batch.member, k)) for k, setting in enumerate(settings))
            self._others[initials] = [self, *others]
        return self._others[initials]

    @cached_property
    def _next_generation(self) -> NextGeneration:
        if self.system.r0_refusal:
            raise Missing(self.system.r0_refusal[1])
        return self._found()

    @property
    def r0(self) -> float:
        if self._next_generation.errors:
            raise Missing(self._next_generation.errors[0].message)
        return float(self._next_generation.value[0])

    @cached_property
    def state_of_r0(self) -> Floats:
        return self._next_generation.state.reported[:, 0]

    @property
    def disease_free(self) -> Floats:
        error = self._next_generation.errors.get(0)
        if error and error.code in ("E603", "E604"):
            raise Missing(error.message)
        if not self._next_generation.state.is_equilibrium.all():
            raise Missing("the state that r0_at sets is no equilibrium")
        return self.state_of_r0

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
            raise Missing("no compartment is infected, so no equilibrium is endemic")
        return find_equilibria(self.graph, self.setting, with_formulas=False)

    @cached_property
    def searched(self) -> list[Equilibrium]:
        return searched_equilibria(Dynamics(self.setting)) if np.isfinite(self.setting.inputs.y).all() else []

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
            raise Missing(f"R0 does not change smoothly with {subject.name}")
        return float(4 * near - far) / 3
