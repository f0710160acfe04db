"""Holding a claimed differential equation against the one that the flows give."""

import contextlib
import math
import random

import sympy as sp

from cmpc.analysis.claims.cases import Case, Undecidable
from cmpc.analysis.claims.findings import Finding, matches_digits, spelled
from cmpc.analysis.claims.proofs import fixed_values
from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.algebra import TIME, Formula
from cmpc.compiler.symbolic.budget import TooHard, budget
from cmpc.compiler.symbolic.expansion import Expansion, expanded_size, initial_symbol
from cmpc.compiler.symbolic.numeric_probe import NumericProbe, mp
from cmpc.compiler.symbolic.polynomials.factoring import factorised, is_identically_zero
from cmpc.compiler.symbolic.printing import ModelPrinter
from cmpc.compiler.symbolic.tidy import expanded_terms, is_small, length
from cmpc.dsl import limits
from cmpc.dsl.expressions import Ref, references
from cmpc.dsl.graph import Claim, FlowGraph, Kind

_TRIALS, _MOST_TERMS, _MOST_OPERATIONS = 60, 400, 500_000_000
_JUMPY = (
    algebra.Stepwise,
    algebra.Select,
    algebra.Smaller,
    algebra.Larger,
    algebra.Magnitude,
    algebra.Modulo,
    algebra.Interpolated,
)


def rate_of(expansion: Expansion, subject: Ref) -> Formula:
    """The rate of a state; or of a let or output, by the chain rule."""
    rates = dict(zip(expansion.states, expansion.rates, strict=True)) | {TIME: sp.S.One}
    for integral in (q for q in expansion.graph.quantities.values() if q.rate and q not in expansion.graph.states):
        rates |= zip(
            expansion.symbols(integral), expansion.formulas(integral.rate or integral.value, integral.axes), strict=True
        )
    (formula,) = expansion.formulas(subject)
    return sp.Add(
        *(algebra.derivative(formula, symbol) * rates[symbol] for symbol in formula.free_symbols & rates.keys())
    )


def judge_rate(claim: Claim, case: Case) -> Finding:
    graph, setting = case.graph, case.setting
    if expanded_size(graph, inline=True) > limits.EXPANDED_NODES:
        raise Undecidable("the equations are too large to write out")
    expansion = Expansion(graph, inline=True)
    if claim.printed_number and claim.condition is None:
        values = {TIME: float(graph.start)} | expansion.parameter_values(case.system, setting.inputs)
        for state, value in zip(expansion.states, setting.inputs.y[:, 0].tolist(), strict=False):
            values[state] = values[initial_symbol(state.name)] = value
        number = float(NumericProbe(values)(rate_of(expansion, claim.quantity)))
        return Finding(matches_digits(number, claim.printed_number), f"{spelled(number)} at the start")
    fixed, parts = fixed_values(claim, case, expansion), filter(None, (claim.value, claim.condition))
    if "R0" not in graph.quantities and any(ref.name == "R0" for part in parts for ref in references(part)):
        if case.derivation is None or case.derivation.closed_form is None:
            raise Undecidable("it uses R0, which has no formula")
        fixed[sp.Symbol("R0")] = case.derivation.closed_form.xreplace(fixed)
    return _compare(graph, claim, fixed)


def _compare(graph: FlowGraph, claim: Claim, fixed: dict[Formula, Formula]) -> Finding:
    """Every symbol is free but those that are `fixed`."""
    inline, named = Expansion(graph, inline=True), Expansion(graph, inline=False)
    subject, claimed = claim.quantity, claim.right_side
    difference = (rate_of(inline, subject) - inline.formulas(claimed)[0]).xreplace(fixed)
    condition = sp.S.One if claim.condition is None else inline.formulas(claim.condition)[0].xreplace(fixed)
    holds, method, witness = _is_zero(difference, condition, _domains(inline))
    is_state = graph.quantities[subject.name] in graph.states
    derived = rate_of(named if is_state else inline, subject)
    if not is_state and is_small(derived):
        with contextlib.suppress(TooHard, ZeroDivisionError), budget(_MOST_OPERATIONS):
            derived = min(derived, factorised(derived), key=length)
    detail = "" if holds else "no difference was found, but its conditions or tables keep that from being proved"
    if holds is False:
        sides = [
            _with_constants_written_out(side, graph, inline).xreplace(fixed)
            for side in (derived, named.formulas(claimed)[0])
        ]
        detail = _differing_terms(sides[0], sides[1], difference, is_state)
    return Finding(holds, ModelPrinter()(derived), detail, method, None, witness)


def _with_constants_written_out(formula: Formula, graph: FlowGraph, inline: Expansion) -> Formula:
    """Abbreviations such as k = gamma + mu would hide which term differs."""
    lets = [let for let in graph.of_kind(Kind.LET) if formula.free_symbols.intersection(inline.symbols(let))]
    values = {
        symbol: value for let in lets for symbol, value in zip(inline.symbols(let), inline.values(let), strict=True)
    }
    return formula.xreplace(
        {symbol: value for symbol, value in values.items() if value.free_symbols.isdisjoint(inline.states)}
    )


def _domains(expansion: Expansion) -> dict[Formula, tuple[float, float]]:
    """Where the symbols lie that are not simply positive: parameters with a range, and variables."""
    domains: dict[Formula, tuple[float, float]] = {}
    for quantity in expansion.graph.of_kind(Kind.PARAMETER, Kind.VARIABLE):
        domain = (-math.inf, math.inf) if quantity.kind is Kind.VARIABLE else quantity.bounds
        if domain or (expansion.graph.defaults[quantity.name] < 0).any():
            domains |= dict.fromkeys(expansion.symbols(quantity), domain or (-math.inf, math.inf))
    return domains


def _random_value(generator: random.Random, trial: int, domain: tuple[float, float] | None) -> float:
    size = 10 ** generator.uniform(*((-1, 0), (-3, 3), (-8, 8))[trial % 3])
    if domain is None:
        return size
    return generator.uniform(*domain) if math.isfinite(domain[0]) else generator.choice((-size, size))


def _is_zero(
    formula: Formula, condition: Formula, domains: dict[Formula, tuple[float, float]]
) -> tuple[bool | None, str, dict[str, float] | None]:
    """With the method, and values at which it is not. Short of a proof, only a smooth formula passes on samples."""
    for extreme in (algebra.Smaller, algebra.Larger):
        formula = formula.replace(extreme, lambda *pair, extreme=extreme: extreme(*sp.ordered(pair)))
    with contextlib.suppress(TooHard, ZeroDivisionError), budget(_MOST_OPERATIONS):
        if formula == 0 or is_identically_zero(formula):
            return True, "proved", None
    generator, agreements = random.Random(0), 0
    symbols = sorted(formula.free_symbols | condition.free_symbols, key=str)
    for trial in range(_TRIALS * (1 if condition == 1 else 10)):
        values = {symbol: float(f"{_random_value(generator, trial, domains.get(symbol)):.4g}") for symbol in symbols}
        probe = NumericProbe(values)
        size = mp.fsum(abs(probe(term)) for term in sp.Add.make_args(formula))
        if mp.isfinite(size) and probe(condition):
            if abs(probe(formula)) > size / mp.mpf(10) ** (35 if trial % 3 == 0 else 20):
                settable = {x.name: value for x, value in values.items() if x != TIME and "(" not in x.name}
                return False, "sampled", settable
            agreements += 1
    is_enough = agreements >= _TRIALS / 6 and (condition != 1 or not formula.has(*_JUMPY))
    return True if is_enough else None, "sampled", None


def _differing_terms(derived: Formula, claimed: Formula, difference: Formula, is_termwise: bool) -> str:
    printer = ModelPrinter()
    with contextlib.suppress(TooHard, ZeroDivisionError), budget(_MOST_OPERATIONS):
        if is_termwise and max(expanded_terms(derived)[0], expanded_terms(claimed)[0]) <= _MOST_TERMS:
            ours, theirs = (set(sp.Add.make_args(_multiplied_out(side))) for side in (derived, claimed))
            if ours & theirs or len(ours) == 1:
                sides = (("the flows give", ours - theirs), ("the claim has", theirs - ours))
                return "; ".join(f"only {who}: {printer(sp.Add(*terms))}" for who, terms in sides if terms)
        return f"derived minus claimed: {printer(factorised(difference))}"
    return "the two differ"


def _multiplied_out(formula: Formula) -> Formula:
    """Like `expand`, but leaving denominators and the arguments of functions as they were written."""
    if formula.is_Add:
        return sp.Add(*map(_multiplied_out, formula.args))
    terms = [sp.S.One]
    for factor in formula.args if formula.is_Mul else ():
        terms = [term * part for term in terms for part in sp.Add.make_args(_multiplied_out(factor))]
    return sp.Add(*terms) if formula.is_Mul else formula
