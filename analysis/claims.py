"""Holding a model's claims against its flows."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from cmpc.analysis.dynamics import Dynamics, Setting
from cmpc.analysis.equilibria import Equilibria, Equilibrium, describe, find_equilibria, searched_equilibria
from cmpc.analysis.identities import Comparison, compare_rate, rate_of
from cmpc.analysis.sampling import other_settings, parameter_value, spelled_values, value_at
from cmpc.compiler import algebra
from cmpc.compiler.expansion import Expansion, expanded_size, initial_symbol
from cmpc.compiler.r0.guide import Guide
from cmpc.compiler.r0.result import R0Result
from cmpc.compiler.runtime.next_generation import NextGeneration, next_generation, r0_of_each
from cmpc.compiler.runtime.switching import switches_of
from cmpc.compiler.runtime.system import Floats, System
from cmpc.dsl import expressions as e
from cmpc.dsl import limits
from cmpc.dsl.diagnostics import ModelError
from cmpc.dsl.evaluate import flat_positions
from cmpc.dsl.graph import Claim, FlowGraph, Kind

# How many other sets of values an identity is tried at, and at how many of them its subject has to exist.
_TRIALS, _LEAST_TRIALS = 60, 8
_ENOUGH_ENDEMIC_TRIALS = 12


@dataclass(frozen=True)
class Verdict:
    """`holds` is about the statement itself, and is None where it could not be decided."""

    line: int
    claim: str
    negated: bool
    holds: bool | None
    derived: str
    detail: str
    note: str

    @property
    def ok(self) -> bool:
        return self.holds is (not self.negated)

    @property
    def verdict(self) -> str:
        return "undecided" if self.holds is None else "passed" if self.ok else "failed"

    def to_dict(self) -> dict[str, Any]:
        return {"ok": self.ok, "verdict": self.verdict, **vars(self)}


class _Missing(Exception):
    """The claim's subject does not exist at these values."""


def verify(graph: FlowGraph, setting: Setting) -> list[Verdict]:
    """A claim's own scenario takes the place of the setting's."""
    setting.require_single()
    cases: dict[str | None, _Case] = {}
    verdicts = []
    for claim in graph.claims:
        scenario = claim.scenario or setting.scenario
        if scenario not in cases:
            cases[scenario] = _Case(graph, Setting(setting.system, setting.params, setting.initial, scenario))
        try:
            found = _judge(claim, cases[scenario])
        except _Missing as reason:
            found = Comparison(None, "none", str(reason))
        verdicts.append(
            Verdict(
                claim.span.line, claim.text, claim.negated, found.holds, found.derived, found.detail, claim.description
            )
        )
    return verdicts


class _Case:
    """What has been derived at one set of values."""

    def __init__(self, graph: FlowGraph, setting: Setting) -> None:
        self.graph, self.setting = graph, setting
        self.system: System = setting.system

    @cached_property
    def others(self) -> list["_Case"]:
        """This case, then others with random parameters."""
        return [self, *(_Case(self.graph, setting) for setting in other_settings(self.graph, self.setting, _TRIALS))]

    @cached_property
    def _next_generation(self) -> NextGeneration:
        if self.system.r0_refusal:
            raise _Missing(self.system.r0_refusal[1])
        return next_generation(self.system, self.setting.inputs)

    @property
    def r0(self) -> float:
        if self._next_generation.errors:
            raise _Missing(self._next_generation.errors[0].message)
        return float(self._next_generation.value[0])

    @cached_property
    def state_of_r0(self) -> Floats:
        state = self._next_generation.state
        return np.where(state.unbounded, np.inf, np.where(np.abs(state.y) < 1e-100, 0, state.y))[:, 0]

    @property
    def disease_free(self) -> Floats:
        error = self._next_generation.errors.get(0)
        if error and error.code in ("E603", "E604"):
            raise _Missing(error.message)
        if not self._next_generation.state.is_equilibrium.all():
            raise _Missing("the state that r0_at sets is no equilibrium")
        return self.state_of_r0

    def is_invaded(self, base: "_Case") -> bool:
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
            return not self.system.rates(t, y, p, switches_of(self.system).settle(t, y, p)[0])[newcomers].any()

    @cached_property
    def derivation(self) -> R0Result | None:
        with contextlib.suppress(ModelError):
            return R0Result(self.graph, self.system, *self.setting.arguments)
        return None

    @cached_property
    def equilibria(self) -> Equilibria:
        if not self.graph.infected:
            raise _Missing("no compartment is infected, so no equilibrium is endemic")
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
            raise _Missing("R0 is 0, so it has no elasticity")
        logs = np.log(r0_of_each(self.system, moved.inputs)[0])
        near, far = (logs[0] - logs[1]) / (2 * step), (logs[2] - logs[3]) / (4 * step)
        if not abs(near - far) <= 1e-4 * (1 + abs(near)):
            raise _Missing(f"R0 does not change smoothly with {subject.name}")
        return float(4 * near - far) / 3


def _judge(claim: Claim, case: _Case) -> Comparison:
    if claim.kind in ("stable", "unstable"):
        return _stability(claim, case)
    if claim.kind == "rate":
        return _rate(claim, case)
    if claim.kind == "endemic":
        return _endemic(claim, case) if claim.printed_number else _endemic_identity(claim, case)
    derive: Callable[[_Case], float] = {
        "R0": lambda at: at.r0,
        "disease_free": lambda at: at.value(claim.quantity, at.disease_free),
        "elasticity": lambda at: at.elasticity(claim.quantity),
    }[claim.kind]
    if claim.printed_number:
        number = derive(case)
        return Comparison(_matches_digits(number, claim.printed_number), _number(number))
    return _identity(claim, case, derive)


def _number(value: float) -> str:
    return f"{value + 0.0:.7g}"


def _matches_digits(value: float, printed: str) -> bool | None:
    number = Decimal(printed.replace("_", "").replace("−", "-"))
    unit = 10.0 ** int(number.as_tuple().exponent)
    return None if math.isnan(value) else abs(value - float(number)) <= unit * (1 + 1e-9)


def _agree(derived: float, claimed: float, noise: float) -> bool:
    return abs(derived - claimed) <= 1e-8 * abs(derived) + noise


def _identity(claim: Claim, case: _Case, derive: Callable[[_Case], float]) -> Comparison:
    tried = 0
    for other in case.others:
        try:
            derived, state = derive(other), other.state_of_r0
            claimed = other.value(claim.right_side, state)
        except _Missing:
            continue
        if math.isfinite(derived) and not other.is_invaded(case):
            tried += 1
            noise = {"elasticity": 1e-7, "disease_free": 1e-13 * np.abs(state[np.isfinite(state)]).max()}.get(
                claim.kind, 0
            )
            if not _agree(derived, claimed, noise):
                return Comparison(
                    False, _formula(claim, case, derive), _counterexample(case, other, [derived], claimed)
                )
    return _if_tried_enough(tried, _formula(claim, case, derive))


def _if_tried_enough(tried: int, derived: str) -> Comparison:
    if tried >= _LEAST_TRIALS:
        return Comparison(True, derived)
    return Comparison(None, derived, f"its subject exists at only {tried} of the {_TRIALS + 1} sets of values tried")


def _counterexample(case: _Case, other: _Case, derived: list[float], claimed: float) -> str:
    where = "at the model's values" if other is case else f"at {spelled_values(other.graph, other.setting)}"
    return f"{where}, the claim gives {_number(claimed)} and the model {' or '.join(map(_number, derived))}"


def _formula(claim: Claim, case: _Case, derive: Callable[[_Case], float]) -> str:
    formula = None
    if case.derivation and claim.kind == "R0":
        formula = case.derivation.formula
    elif case.derivation and claim.kind == "disease_free":
        formula = case.derivation.to_dict()["formulas"]["disease_free"].get(_element_name(claim, case.graph))
    try:
        return " = ".join(dict.fromkeys(filter(None, (formula, _number(derive(case))))))
    except _Missing:
        return "none at the model's values"


def _element_name(claim: Claim, graph: FlowGraph) -> str:
    quantity = graph.quantities[claim.quantity.name]
    return quantity.element_names[int(flat_positions(claim.quantity, quantity.axes, ())[0])]


def _endemic_states(equilibria: list[Equilibrium]) -> list[Floats]:
    return [np.array(list(found.state.values()), dtype=float) for found in equilibria if found.has_infection]


def _is_conclusive(found: Equilibria) -> bool:
    return found.complete and not any(
        equilibrium.has_infection and equilibrium.dimension for equilibrium in found.equilibria
    )


def _endemic(claim: Claim, case: _Case) -> Comparison:
    values = [case.value(claim.quantity, state) for state in _endemic_states(case.equilibria.equilibria)]
    fits = [_matches_digits(value, claim.printed_number or "") for value in values]
    return _if_any(fits, case.equilibria, " or ".join(map(_number, values)))


def _if_any(fits: list[bool | None], found: Equilibria, derived: str) -> Comparison:
    derived = derived or "no endemic equilibrium"
    if any(fits) or (_is_conclusive(found) and None not in fits):
        return Comparison(any(fits), derived)
    return Comparison(None, derived, "" if None in fits else "none that was found fits, but there may be others")


def _endemic_identity(claim: Claim, case: _Case) -> Comparison:
    def sides(at: _Case, equilibria: list[Equilibrium]) -> list[tuple[float, float, float]]:
        return [
            (at.value(claim.quantity, state), at.value(claim.right_side, state), 1e-12 * np.nanmax(np.abs(state)))
            for state in _endemic_states(equilibria)
        ]

    here = [case.value(claim.quantity, state) for state in _endemic_states(case.equilibria.equilibria)]
    derived, tried = " or ".join(map(_number, here)) or "none at the model's values", 0
    for other in case.others:
        with contextlib.suppress(_Missing):
            found = sides(other, other.searched)
            if found and not any(_agree(*pair) for pair in found):
                # The search may have missed the one that fits.
                found = sides(other, other.equilibria.equilibria)
                if found and not any(_agree(*pair) for pair in found):
                    detail = _counterexample(case, other, [pair[0] for pair in found], found[0][1])
                    return Comparison(False if _is_conclusive(other.equilibria) else None, derived, detail)
            tried += bool(found)
        if tried >= _ENOUGH_ENDEMIC_TRIALS:
            break
    return _if_tried_enough(tried, derived)


def _stability(claim: Claim, case: _Case) -> Comparison:
    def fits(equilibrium: Equilibrium) -> bool | None:
        return None if equilibrium.stability == "undecided" else equilibrium.stability == claim.kind

    if claim.subject == "endemic":
        endemic = [found for found in case.equilibria.equilibria if found.has_infection]
        return _if_any(list(map(fits, endemic)), case.equilibria, " and ".join(found.stability for found in endemic))
    dynamics = Dynamics(case.setting)
    found = describe(dynamics, case.disease_free[dynamics.rows])
    return Comparison(
        fits(found), found.stability, "" if fits(found) is not None else "an eigenvalue has a real part of 0"
    )


def _rate(claim: Claim, case: _Case) -> Comparison:
    graph, setting = case.graph, case.setting
    if expanded_size(graph, inline=True) > limits.EXPANDED_NODES:
        raise _Missing("the equations are too large to write out")
    expansion = Expansion(graph, inline=True)
    values: dict[Any, float] = {algebra.TIME: float(graph.start)}
    for parameter in graph.of_kind(Kind.PARAMETER):
        values |= zip(expansion.symbols(parameter), parameter_value(setting, parameter).ravel().tolist(), strict=True)
    if claim.printed_number:
        for state, value in zip(expansion.states, setting.inputs.y[:, 0].tolist(), strict=False):
            values[state] = values[initial_symbol(state.name)] = value
        number = float(Guide(values)(rate_of(expansion, claim.quantity)))
        return Comparison(_matches_digits(number, claim.printed_number), f"{_number(number)} at the start")
    scenario = case.system.scenarios[setting.scenario] if setting.scenario else {}
    fixed = {
        s: algebra.exact(v) for s, v in values.items() if s.name in scenario or s.name.partition("[")[0] in scenario
    }
    if "R0" not in graph.quantities and any(ref.name == "R0" for ref in e.references(claim.right_side)):
        if case.derivation is None or case.derivation.closed_form is None:
            raise _Missing("it uses R0, which has no formula")
        fixed[sp.Symbol("R0")] = case.derivation.closed_form.xreplace(fixed)
    return compare_rate(graph, claim.quantity, claim.right_side, fixed)
