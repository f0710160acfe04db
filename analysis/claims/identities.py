"""Holding a claimed differential equation against the one that the flows give."""

import contextlib
import math
import random
from dataclasses import dataclass

import sympy as sp

from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.algebra import TIME, Formula
from cmpc.compiler.symbolic.budget import TooHard, budget
from cmpc.compiler.symbolic.expansion import Expansion
from cmpc.compiler.symbolic.numeric_probe import NumericProbe, mp
from cmpc.compiler.symbolic.polynomials.factoring import factorised, is_identically_zero
from cmpc.compiler.symbolic.printing import ModelPrinter
from cmpc.compiler.symbolic.tidy import expanded_terms, is_small, length
from cmpc.dsl.expressions import Expr, Ref
from cmpc.dsl.graph import FlowGraph, Kind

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


@dataclass(frozen=True)
class Comparison:
    """`holds` is None where it could not be decided."""

    holds: bool | None
    derived: str
    detail: str = ""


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


def compare_rate(graph: FlowGraph, subject: Ref, claimed: Expr, fixed: dict[Formula, Formula]) -> Comparison:
    """`fixed` holds the parameters that a scenario sets; every other symbol is free."""
    inline, named = Expansion(graph, inline=True), Expansion(graph, inline=False)
    difference = (rate_of(inline, subject) - inline.formulas(claimed)[0]).xreplace(fixed)
    holds = is_zero(difference, _domains(inline))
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
    return Comparison(holds, ModelPrinter()(derived), detail)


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


def is_zero(formula: Formula, domains: dict[Formula, tuple[float, float]]) -> bool | None:
    """A smooth formula that is zero to 35 digits at many random points is zero. One with jumps needs a proof."""
    for extreme in (algebra.Smaller, algebra.Larger):
        formula = formula.replace(extreme, lambda *pair, extreme=extreme: extreme(*sp.ordered(pair)))
    if formula == 0:
        return True
    generator, agreements = random.Random(0), 0
    symbols = sorted(formula.free_symbols, key=str)
    for trial in range(_TRIALS):
        probe = NumericProbe({symbol: _random_value(generator, trial, domains.get(symbol)) for symbol in symbols})
        size = mp.fsum(abs(probe(term)) for term in sp.Add.make_args(formula))
        if mp.isfinite(size):
            if abs(probe(formula)) > size / mp.mpf(10) ** (35 if trial % 3 == 0 else 20):
                return False
            agreements += 1
    if not formula.has(*_JUMPY):
        return True if agreements >= _TRIALS / 6 else None
    with contextlib.suppress(TooHard, ZeroDivisionError), budget(_MOST_OPERATIONS):
        if is_identically_zero(formula):
            return True
    return None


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
