"""What a stochastic run needs: each flow's propensity, what its events change, and what moves between them."""

from dataclasses import dataclass, replace
from fractions import Fraction

import sympy as sp

from cmpc.compiler.lowering import program as pr
from cmpc.compiler.lowering.program import Block, Routine
from cmpc.compiler.lowering.statements import loops_of
from cmpc.compiler.lowering.switches import HeldLowering, PartRef, Switch
from cmpc.dsl import expressions as e
from cmpc.dsl.diagnostics import Span
from cmpc.dsl.expressions import Expr
from cmpc.dsl.graph import FlowGraph, Kind, Quantity

_ZERO = e.Number(Span(), Fraction(0))


@dataclass(frozen=True)
class StochasticRoutines:
    """`is_homogeneous` if no propensity or drift can change between two events, except at a timed switch."""

    routines: dict[str, Routine]
    is_homogeneous: bool


class Splitter:
    """Parts what a `cumulative` adds up into named flows, whose events are counted, and the rest."""

    def __init__(self, held: HeldLowering) -> None:
        self.held, self.graph = held, held.graph
        self._reads_flows = {flow.rate.name for flow in self.graph.flows}
        self._counts = set(self._reads_flows)
        defined = {statement.name for statement in held.statements}
        for quantity in map(self.graph.quantities.__getitem__, self.graph.order):
            if quantity.kind in (Kind.LET, Kind.OUTPUT) and self._has_flows(quantity.value):
                self._reads_flows.add(quantity.name)
                if held.constants.identifiers[quantity.name] in defined:
                    self._define_parts(quantity)

    def _define_parts(self, let: Quantity) -> None:
        counted, rest = self.split(let.value)
        if counted != _ZERO:
            self._counts.add(let.name)
            for word, value in (("counted", counted), ("rest", rest)):
                name = self.held.constants.names.fresh(f"{self.held.constants.identifiers[let.name]}_{word}")
                self.held.parts[let.name, word] = name
                self.held.define(replace(let, value=value, description=""), name)

    def _has_flows(self, expr: Expr) -> bool:
        return any(ref.name in self._reads_flows and not ref.at_start for ref in e.references(expr))

    def split(self, expr: Expr) -> tuple[Expr, Expr]:
        if isinstance(expr, e.Ref) and expr.name in self._counts and not expr.at_start:
            if self.graph.quantities[expr.name].kind is Kind.FLOW:
                return expr, _ZERO
            counted, rest = (PartRef(expr.span, expr.name, expr.subscripts, part=word) for word in ("counted", "rest"))
            return counted, rest
        children = e.children(expr)
        places = self._linear_places(expr, [self._has_flows(child) for child in children])
        parts = {place: self.split(children[place]) for place in places}
        if all(counted == _ZERO for counted, _ in parts.values()):
            return _ZERO, expr
        first, second = (
            e.with_children(expr, (parts[k][side] if k in parts else child for k, child in enumerate(children)))
            for side in (0, 1)
        )
        return first, second

    def _linear_places(self, expr: Expr, has_flows: list[bool]) -> list[int]:
        """The children in which an expression is linear, if it has flows nowhere else."""
        name, places = expr.name if isinstance(expr, e.Operation) else "", list(range(len(has_flows)))
        if name in ("+", "negative") or isinstance(expr, e.Sum | e.Cells):
            return places
        if name == "*" and sum(has_flows) == 1:
            return [has_flows.index(True)]
        return places[1:] if name == "if" and not has_flows[0] else []


def split_rates(
    held: HeldLowering, states: list[Quantity | None], rates: list[Block]
) -> tuple[list[Block], list[Block]]:
    """Each state's rate as the part that flows' events make, and the part that is smooth."""
    splitter, changes, drifts = Splitter(held), [], []
    for quantity, rate in zip(states, rates, strict=True):
        change, drift = (
            (rate.formula, sp.S.Zero) if quantity and quantity.kind is Kind.COMPARTMENT else (sp.S.Zero, rate.formula)
        )
        if quantity and quantity.kind is Kind.INTEGRAL and quantity.rate:
            parts = splitter.split(quantity.rate)
            if parts[0] != _ZERO:
                held.subject = held.constants.identifiers[quantity.name]
                change, drift = (held.lower(part, quantity.axes) for part in parts)
        changes.append(Block(change, rate.loops, rate.comment[:-1]))
        drifts.append(replace(rate, formula=drift))
    return changes, drifts


def flow_arrays(graph: FlowGraph, identifiers: dict[str, str]) -> list[tuple[str, pr.Loops]]:
    return [(identifiers[flow.rate.name], loops_of(flow.rate.axes)) for flow in graph.flows]


def stochastic_routines(
    held: HeldLowering, arrays: list[str], changes: list[Block], drifts: list[Block], switches: list[Switch]
) -> StochasticRoutines:
    """`arrays` names the states. `changes` is the model's own rates, with counts of events in place of the flows."""
    flows = flow_arrays(held.graph, held.constants.identifiers)
    fired = {name for name, _ in flows}
    routines = {
        "propensities": pr.routine(held.statements, [Block(pr.each(name, loops), loops) for name, loops in flows]),
        "changes": pr.routine([s for s in held.statements if s.name not in fired], changes),
        "drift": pr.routine(held.statements, drifts),
    }
    moving = {array for array, drift in zip(arrays, drifts, strict=True) if drift.formula != 0}
    located = [Block(switch.argument, switch.loops) for switch in switches if not switch.timed]
    watched = pr.routine(held.statements, [*routines["propensities"].results, *drifts, *located])
    is_timed = any(held.reads_time(block.formula) for block in watched.results)
    return StochasticRoutines(routines, not is_timed and moving.isdisjoint(watched.reads))


def refusal(graph: FlowGraph) -> tuple[str, int] | None:
    """Why no run of the model can be stochastic, and the line."""
    for flow in graph.flows:
        for change in flow.changes:
            if change.amount.denominator != 1:
                line, amount = flow.rate.span.line, f"{float(abs(change.amount)):g} of '{change.compartment.name}'"
                return (
                    f"the flow '{flow.arrow}' (line {line}) moves {amount}, but a stochastic run counts whole people",
                    line,
                )
    return None
