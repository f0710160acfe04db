"""The differential equations with their strata folded: one for each stretch of an array that behaves alike."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

from cmpc.dsl import expressions as e
from cmpc.dsl.diagnostics import Span
from cmpc.dsl.evaluate import fixed_value
from cmpc.dsl.expressions import Axes, Axis, Expr, operation
from cmpc.dsl.graph import STATE_KINDS, Change, Flow, FlowGraph, Kind, Quantity, reached
from cmpc.dsl.rewriting import per_head, shift_of, shifted, substituted

_ZERO = e.Number(Span(), Fraction(0))


@dataclass(frozen=True)
class Balance:
    """The `rate` of `state`, as `axes` run."""

    state: e.Ref
    axes: Axes
    rate: Expr


def balances(graph: FlowGraph) -> Iterator[Balance]:
    for state in graph.states:
        if state.rate is not None:
            yield Balance(e.whole(state.span, state.name, state.axes), state.axes, state.rate)
            continue
        changes = [(flow, c) for flow in graph.flows for c in flow.changes if c.compartment.name == state.name]
        for stretches in itertools.product(*_stretches(state, changes)):
            # The quote mark keeps these variables apart from any that the model names.
            axes = [
                replace(axis, variable=f"'{k}", members=run)
                for k, (axis, run) in enumerate(zip(state.axes, stretches, strict=True))
            ]
            place = [shifted(axis.variable, 0) if axis.members[1:] else shifted(None, axis.members[0]) for axis in axes]
            terms = [term for flow, change in changes if (term := _term(flow, change, axes, place))]
            rate = operation("+", *_with_losses_gathered(terms, e.Ref(state.span, state.name, tuple(place)), graph))
            yield Balance(e.Ref(state.span, state.name, tuple(place)), tuple(a for a in axes if a.members[1:]), rate)


def arrow_rate(flow: Flow, source: e.Ref | None = None) -> tuple[Expr, Axes, Expr | None]:
    """A flow's rate, per head of `source` if that is given, with the loops and the condition that pick its ends.

    It is summed over any other loop.
    """
    ends = {variable for change in flow.changes for variable in e.loop_variables(change.compartment)}
    kept, summed = (
        tuple(axis for axis in flow.rate.axes if (axis.variable in ends) is is_kept) for is_kept in (True, False)
    )
    rate, condition = flow.bare_rate, flow.condition
    if source is not None:
        rate = per_head(rate, source) or operation("*", rate, operation("reciprocal", source))
    if condition and not e.loop_variables(condition) <= ends:
        rate, condition = operation("if", condition, rate, _ZERO), None
    return e.Sum(rate.span, summed, rate) if summed else rate, kept, condition


def lets_in(exprs: list[Expr], graph: FlowGraph) -> list[Quantity]:
    """The lets and outputs that these need, in declared order."""
    used = {ref.name for ref in reached(exprs, graph.quantities)}
    return [quantity for quantity in graph.of_kind(Kind.LET, Kind.OUTPUT) if quantity.name in used]


def _reach(subscript: Expr, loops: Axes, along: Axis) -> range:
    """The members that a subscript can point at."""
    shift = shift_of(subscript)
    if shift is None:
        return along.members
    members = next((axis.members for axis in loops if axis.variable == shift[0]), range(1))
    return range(members.start + shift[1], members.stop + shift[1])


def _stretches(state: Quantity, changes: list[tuple[Flow, Change]]) -> Iterator[list[range]]:
    for dimension, axis in enumerate(state.axes):
        reaches = [_reach(change.compartment.subscripts[dimension], flow.rate.axes, axis) for flow, change in changes]
        ends = {end for reach in reaches for end in (reach.start, reach.stop) if end in axis.members}
        yield list(itertools.starmap(range, itertools.pairwise(sorted({axis.members.start, *ends, axis.members.stop}))))


def _term(flow: Flow, change: Change, axes: list[Axis], place: list[Expr]) -> Expr | None:
    """What a flow adds to the element at `place`, summed over the loops that the element leaves free."""
    bound: dict[str, Expr] = {}
    conditions = [flow.condition] if flow.condition else []
    for subscript, axis, here in zip(change.compartment.subscripts, axes, place, strict=True):
        if axis.members[0] not in _reach(subscript, flow.rate.axes, axis):
            return None
        variable, offset = shift_of(subscript) or ("", 0)
        if variable and variable not in bound:
            bound[variable] = operation("+", here, shifted(None, -offset))
        elif variable is not None:
            conditions.append(operation("==", subscript, here))
    rate = flow.bare_rate
    rate = operation("*", *[e.Number(rate.span, abs(change.amount))] * (abs(change.amount) != 1), rate)
    tests = [substituted(condition, bound) for condition in conditions]
    free = tuple(axis for axis in flow.rate.axes if axis.variable not in bound)
    truths = [fixed_value(test, (*axes, *free)) for test in tests]
    if not all(truth.any() for truth in truths):
        return None
    term = substituted(rate, bound)
    if tests := [test for test, truth in zip(tests, truths, strict=True) if not truth.all()]:
        term = operation("if", operation("and", *tests), term, _ZERO)
    if free:
        term = e.Sum(term.span, free, term)
    return term if change.amount > 0 else operation("negative", term)


def _with_losses_gathered(terms: list[Expr], state: e.Ref, graph: FlowGraph) -> list[Expr]:
    """Gains first, and last the losses at constant rates per head, as in -(gamma + mu) I."""
    gains, losses, rates = [], [], []
    for term in terms:
        if not (isinstance(term, e.Operation) and term.name == "negative"):
            gains.append(term)
            continue
        rate = per_head(term.operands[0], state)
        needed = reached([rate], graph.quantities) if rate else []
        if rate is None or any(graph.quantities[ref.name].kind in STATE_KINDS for ref in needed):
            losses.append(term)
        else:
            rates.append(rate)
    gathered = [operation("negative", operation("*", operation("+", *rates), state))] if rates else []
    return gains + losses + gathered or [_ZERO]
