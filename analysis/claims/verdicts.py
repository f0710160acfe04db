"""Holding a model's claims against its flows."""

import contextlib
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, fields
from decimal import Decimal

import numpy as np
import sympy as sp

from cmpc.analysis.claims.cases import TRIALS, Case, Missing
from cmpc.analysis.claims.identities import Comparison, compare_rate, rate_of
from cmpc.analysis.claims.sampling import spelled_values
from cmpc.analysis.equilibria.dynamics import Dynamics
from cmpc.analysis.equilibria.listing import Equilibria, Equilibrium, describe
from cmpc.analysis.setting import Setting
from cmpc.compiler.runtime.system import Floats
from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.expansion import Expansion, expanded_size, initial_symbol
from cmpc.compiler.symbolic.numeric_probe import NumericProbe
from cmpc.dsl import expressions as e
from cmpc.dsl import limits
from cmpc.dsl.evaluate import flat_positions
from cmpc.dsl.graph import Claim, FlowGraph

# At how many of the sets of values tried an identity's subject has to exist.
_LEAST_TRIALS = 8
_ENOUGH_ENDEMIC_TRIALS = 12
_ANY_KIND = b""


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

    def to_dict(self) -> dict[str, object]:
        """Give it as ``cmpc verify --json`` does.

        Returns
        -------
        dict
            Plain values, with None for a number that is not finite.

        Examples
        --------
        >>> verdict.to_dict()["ok"]
        False
        """
        return {
            "ok": self.ok,
            "verdict": self.verdict,
            **{each.name: getattr(self, each.name) for each in fields(Verdict)},
        }


def verify(graph: FlowGraph, setting: Setting) -> list[Verdict]:
    """A claim's own scenario takes the place of the setting's."""
    setting.require_single()
    cases: dict[str | None, Case] = {}
    verdicts = []
    for claim in graph.claims:
        scenario = claim.scenario or setting.scenario
        if scenario not in cases:
            cases[scenario] = Case(graph, Setting(setting.system, setting.params, setting.initial, scenario))
        try:
            found = _judge(claim, cases[scenario])
        except Missing as reason:
            found = Comparison(None, "none", str(reason))
        verdicts.append(
            Verdict(
                claim.span.line, claim.text, claim.negated, found.holds, found.derived, found.detail, claim.description
            )
        )
    return verdicts


def _judge(claim: Claim, case: Case) -> Comparison:
    if claim.kind in ("stable", "unstable"):
        return _stability(claim, case)
    if claim.kind == "rate":
        return _rate(claim, case)
    if claim.kind == "endemic":
        states = _endemic_states(case.equilibria.equilibria)
        if any(math.isnan(case.value(claim.quantity, state)) for state in states):
            raise Missing(f"{claim.quantity.name} has no value at an equilibrium; is it a tally or a running total?")
        return _endemic(claim, case) if claim.printed_number else _endemic_identity(claim, case)
    derive: Callable[[Case], float] = {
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


def _identity(claim: Claim, case: Case, derive: Callable[[Case], float]) -> Comparison:
    tried = 0
    for other in case.others(claim.right_side):
        try:
            derived, state = derive(other), other.state_of_r0
            claimed = other.value(claim.right_side, state)
        except Missing:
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
    return Comparison(None, derived, f"its subject exists at only {tried} of the {TRIALS + 1} sets of values tried")


def _counterexample(case: Case, other: Case, derived: list[float], claimed: float) -> str:
    where = "at the model's values" if other is case else f"at {spelled_values(other.graph, other.setting)}"
    return f"{where}, the claim gives {_number(claimed)} and the model {' or '.join(map(_number, derived))}"


def _formula(claim: Claim, case: Case, derive: Callable[[Case], float]) -> str:
    formula = None
    if claim.kind == "R0" and case.derivation:
        formula = case.derivation.formula
    elif claim.kind == "disease_free" and case.derivation:
        formula = case.derivation.disease_free_formulas.get(_element_name(claim, case.graph))
    try:
        return " = ".join(dict.fromkeys(filter(None, (formula, _number(derive(case))))))
    except Missing:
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


def _endemic(claim: Claim, case: Case) -> Comparison:
    values = [case.value(claim.quantity, state) for state in _endemic_states(case.equilibria.equilibria)]
    fits = [_matches_digits(value, claim.printed_number or "") for value in values]
    return _if_any(fits, case.equilibria, " or ".join(map(_number, values)))


def _if_any(fits: list[bool | None], found: Equilibria, derived: str) -> Comparison:
    derived = derived or "no endemic equilibrium"
    if any(fits) or (_is_conclusive(found) and None not in fits):
        return Comparison(any(fits), derived)
    return Comparison(None, derived, "" if None in fits else "none that was found fits, but there may be others")


def _fits_by_kind(claim: Claim, case: Case, equilibria: list[Equilibrium]) -> dict[bytes, bool]:
    """Whether the claim fits any endemic equilibrium (under `_ANY_KIND`), and any with each set of states present."""
    fits: dict[bytes, bool] = {}
    for state in _endemic_states(equilibria):
        sides = case.value(claim.quantity, state), case.value(claim.right_side, state)
        for kind in (_ANY_KIND, (state != 0).tobytes()):
            fits[kind] = fits.get(kind, False) or _agree(*sides, 1e-12 * np.nanmax(np.abs(state)))
    return fits


def _endemic_identity(claim: Claim, case: Case) -> Comparison:
    """A formula for one kind of equilibrium, such as that with chain smokers, need hold only where that kind exists."""
    here = [case.value(claim.quantity, state) for state in _endemic_states(case.equilibria.equilibria)]
    derived = " or ".join(map(_number, here)) or "none at the model's values"
    agreements, refutations = Counter[bytes](), dict[bytes, Case]()
    for other in case.others(claim.right_side):
        with contextlib.suppress(Missing):
            fits = _fits_by_kind(claim, other, other.searched)
            if not all(fit or kind in refutations for kind, fit in fits.items()):
                # The search may have missed the one that fits.
                fits = _fits_by_kind(claim, other, other.equilibria.equilibria)
            refutations = {kind: other for kind, fit in fits.items() if not fit} | refutations
            agreements.update(kind for kind, fit in fits.items() if fit)
        standing = max((count for kind, count in agreements.items() if kind not in refutations), default=0)
        if standing >= _ENOUGH_ENDEMIC_TRIALS:
            break
    if standing or _ANY_KIND not in refutations:
        return _if_tried_enough(standing, derived)
    witness = refutations[_ANY_KIND]
    states = _endemic_states(witness.equilibria.equilibria)
    values, claimed = (
        [witness.value(claim.quantity, state) for state in states],
        witness.value(claim.right_side, states[0]),
    )
    is_certain = all(_is_conclusive(other.equilibria) for other in refutations.values())
    return Comparison(False if is_certain else None, derived, _counterexample(case, witness, values, claimed))


def _stability(claim: Claim, case: Case) -> Comparison:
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


def _rate(claim: Claim, case: Case) -> Comparison:
    graph, setting = case.graph, case.setting
    if expanded_size(graph, inline=True) > limits.EXPANDED_NODES:
        raise Missing("the equations are too large to write out")
    expansion = Expansion(graph, inline=True)
    values = {algebra.TIME: float(graph.start)} | expansion.parameter_values(case.system, setting.inputs)
    if claim.printed_number:
        for state, value in zip(expansion.states, setting.inputs.y[:, 0].tolist(), strict=False):
            values[state] = values[initial_symbol(state.name)] = value
        number = float(NumericProbe(values)(rate_of(expansion, claim.quantity)))
        return Comparison(_matches_digits(number, claim.printed_number), f"{_number(number)} at the start")
    scenario = case.system.scenarios[setting.scenario] if setting.scenario else {}
    fixed = {
        s: algebra.exact(v) for s, v in values.items() if s.name in scenario or s.name.partition("[")[0] in scenario
    }
    if "R0" not in graph.quantities and any(ref.name == "R0" for ref in e.references(claim.right_side)):
        if case.derivation is None or case.derivation.closed_form is None:
            raise Missing("it uses R0, which has no formula")
        fixed[sp.Symbol("R0")] = case.derivation.closed_form.xreplace(fixed)
    return compare_rate(graph, claim.quantity, claim.right_side, fixed)
