"""Deciding by algebra whether a claimed formula is the derived one."""

import contextlib
from collections.abc import Iterator

import sympy as sp

from cmpc.analysis.claims.cases import Case
from cmpc.analysis.claims.points import fits
from cmpc.analysis.claims.trials import equalities
from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.algebra import Formula
from cmpc.compiler.symbolic.budget import TooHard, budget
from cmpc.compiler.symbolic.expansion import Expansion, expanded_size, initial_symbol
from cmpc.compiler.symbolic.numeric_probe import NumericProbe
from cmpc.compiler.symbolic.polynomials.factoring import factorised, is_identically_zero
from cmpc.compiler.symbolic.printing import ModelPrinter
from cmpc.compiler.symbolic.r0.derivation import Derivation
from cmpc.dsl import limits
from cmpc.dsl.graph import Claim, reached

_MOST_OPERATIONS = 500_000_000


def fixed_values(claim: Claim, case: Case, expansion: Expansion) -> dict[Formula, Formula]:
    """What the scenario sets, and what the condition fixes."""
    setting = case.setting
    scenario = case.system.scenarios[setting.scenario] if setting.scenario else {}
    fixed = {
        symbol: algebra.exact(value)
        for symbol, value in expansion.parameter_values(case.system, setting.inputs).items()
        if symbol.name in scenario or symbol.name.partition("[")[0] in scenario
    }
    for name, value in equalities(case.graph, claim.condition):
        step = {sp.Symbol(name.name): expansion.formulas(value)[0].xreplace(fixed)}
        fixed = {symbol: known.xreplace(step) for symbol, known in fixed.items()} | step
    return fixed


def decide_exactly(claim: Claim, case: Case) -> tuple[bool | None, str]:
    """Whether it is an identity with the formulas derived at a case where the numbers agree; and if not, the gap."""
    if case.is_periodic or expanded_size(case.graph, inline=True) > limits.EXPANDED_NODES:
        return None, ""
    expansion = Expansion(case.graph, inline=True)
    fixed, parameters = (
        fixed_values(claim, case, expansion),
        expansion.parameter_values(case.system, case.setting.inputs),
    )
    derivation = case.derivation.derivation if case.derivation else Derivation()
    # Such a formula is that of one branch of a rate, or one value of an exponent.
    if any(not str(left).startswith("initial(") for left, _ in derivation.equalities) and not fixed:
        return None, ""
    starts = _written_starts(claim, case, expansion)
    for sides in _sides(claim, case, expansion):
        derived, claimed = (side.xreplace(starts).xreplace(fixed) for side in sides)
        with contextlib.suppress(TooHard, ZeroDivisionError), budget(_MOST_OPERATIONS):
            if _is_same(derived, claimed, is_positive=claim.kind == "R0"):
                return True, ""
            # A formula may take a parameter of 0 for granted, and a scenario's 1/3 is rounded.
            is_general = all(value for x, value in parameters.items() if x not in fixed) and not derivation.pinned
            is_general &= all(value.is_Integer for value in fixed.values())
            difference = derived - claimed
            if is_general and difference.free_symbols <= parameters.keys() and _is_rational(difference):
                return False, ModelPrinter()(factorised(difference))
    return None, ""


def _is_same(derived: Formula, claimed: Formula, is_positive: bool) -> bool:
    if isinstance(derived, algebra.Larger) and isinstance(claimed, algebra.Larger):
        orders = (claimed.args, claimed.args[::-1])
        return any(all(map(_is_same, derived.args, order, [is_positive] * 2)) for order in orders)
    is_root = is_positive and claimed.is_Pow and claimed.exp == sp.S.Half
    return is_identically_zero(derived**2 - claimed**2 if is_root else derived - claimed)


def _written_starts(claim: Claim, case: Case, expansion: Expansion) -> dict[Formula, Formula]:
    """The initial values as the model gives them, unless the claim is about any start, or one has been changed."""
    graph, setting = case.graph, case.setting
    scenario = case.system.scenarios[setting.scenario] if setting.scenario else {}
    is_changed = setting.initial or any(graph.quantities[name.partition("[")[0]] in graph.states for name in scenario)
    if is_changed or any(ref.at_start for ref in reached([claim.right_side], graph.quantities)):
        return {}
    written: dict[Formula, Formula] = {}
    for state in (graph.quantities[name] for name in graph.order if graph.quantities[name] in graph.states):
        for symbol, value in zip(expansion.symbols(state), expansion.values(state), strict=True):
            written[symbol] = value.xreplace(written)
    return {initial_symbol(symbol.name): value for symbol, value in written.items()}


def _is_rational(formula: Formula) -> bool:
    return not formula.atoms(sp.Function, sp.NumberSymbol) and all(x.exp.is_Integer for x in formula.atoms(sp.Pow))


def _sides(claim: Claim, case: Case, expansion: Expansion) -> Iterator[tuple[Formula, Formula]]:
    r0 = case.derivation.closed_form if case.derivation else None
    states = [case.derivation.derivation.disease_free if case.derivation else {}]
    if claim.kind == "endemic":
        # Roots that are written differently would not be seen to be equal, and take long to find.
        if not _is_rational(expansion.formulas(claim.right_side)[0]):
            return
        endemic = case.endemic(claim.present, case.equilibria_with_formulas)
        states = [
            {name: sp.S.Zero for name, value in each.state.items() if value == 0} | each.closed_forms
            for each in endemic
            if fits(claim, case, each)
        ]
    for state in states:
        known = {sp.Symbol(name): formula for name, formula in state.items()}
        known |= {sp.Symbol("R0"): r0} if r0 is not None and "R0" not in case.graph.quantities else {}
        claimed = expansion.formulas(claim.right_side)[0].xreplace(known)
        if claim.kind in ("disease_free", "endemic"):
            yield expansion.formulas(claim.quantity)[0].xreplace(known), claimed
        elif r0 is not None and claim.kind == "R0":
            yield r0, claimed
        elif r0 is not None:
            parameter = sp.Symbol(case.element_name(claim.quantity))
            yield algebra.derivative(r0, parameter) * parameter / r0, claimed


def survival_conditions(held: list[Case], passed_over: list[Case]) -> str:
    """The signs in the disease-free state, such as b > d, that hold just where the claim was tried."""
    if not held[0].derivation or expanded_size(held[0].graph, inline=True) > limits.EXPANDED_NODES:
        return ""
    expansion, printer, found = Expansion(held[0].graph, inline=True), ModelPrinter(), dict[str, set[int]]()
    inside, outside = (
        [NumericProbe(expansion.parameter_values(case.system, case.setting.inputs)) for case in cases]
        for cases in (held, passed_over)
    )
    with contextlib.suppress(TooHard, ZeroDivisionError), budget(_MOST_OPERATIONS):
        formulas = filter(_is_rational, held[0].derivation.derivation.disease_free.values())
        factors = {part.as_base_exp()[0] for formula in formulas for part in sp.Mul.make_args(factorised(formula))}
        for factor in sp.ordered(x for x in factors if x.is_Add and x.free_symbols <= inside[0].values.keys()):
            positive = factor if inside[0](factor) > 0 else -factor
            broken = {place for place, probe in enumerate(outside) if probe(positive) <= 0}
            if broken and all(probe(positive) > 0 for probe in inside):
                gains = sp.Add(*(term for term in positive.args if not term.could_extract_minus_sign()))
                found[f"{printer(factorised(gains))} > {printer(factorised(gains - positive))}"] = broken
    is_explained = len(set[int]().union(*found.values())) == len(outside)
    return " and ".join([*found, *["its subject exists"] * (not is_explained)])
