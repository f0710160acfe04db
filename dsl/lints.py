"""Warnings for models that are legal but probably not what was meant."""

import math

import numpy as np

from cmpc.dsl import expressions as e
from cmpc.dsl.evaluate import OPERATIONS
from cmpc.dsl.graph import STATE_KINDS, Flow, FlowGraph, Kind


def check(graph: FlowGraph) -> None:
    for flow, source in unstoppable_outflows(graph):
        hint = f"make the rate fall with {source.name}, as '@ rate' does"
        message = f"this flow does not stop when '{source.name}' is empty"
        graph.reporter.add("W310", message, flow.rate.value.span, hint)
    _doubled_sources(graph)
    _unreached_compartments(graph)
    _unused_parameters(graph)


def unstoppable_outflows(graph: FlowGraph) -> list[tuple[Flow, e.Ref]]:
    return [
        (flow, source)
        for flow in graph.flows
        for source in flow.sources
        if flow.per_head is None and _WhenEmpty(graph, source.name).value(flow.rate.value) != 0
    ]


class _WhenEmpty:
    """The value of an expression when one compartment is empty: NaN where that alone does not settle it."""

    def __init__(self, graph: FlowGraph, compartment: str) -> None:
        self.graph = graph
        self.known = {compartment: 0.0}
        self.depth = 0

    def value(self, expr: e.Expr) -> float:
        match expr:
            case e.Number():
                return float(expr.value)
            case e.Sum():
                return 0.0 if self.value(expr.body) == 0 else math.nan
            case e.Ref(at_start=False):
                return self._quantity(expr.name)
            case e.Operation():
                return self._operation(expr)
        return math.nan

    def _quantity(self, name: str) -> float:
        quantity = self.graph.quantities[name]
        if name not in self.known and quantity.kind not in (*STATE_KINDS, Kind.PARAMETER) and self.depth < 4:
            self.depth += 1
            self.known[name] = self.value(quantity.value)
            self.depth -= 1
        return self.known.get(name, math.nan)

    def _operation(self, expr: e.Operation) -> float:
        values = [self.value(operand) for operand in expr.operands]
        if expr.name in ("*", "min", "and") and 0 in values:
            return 0.0
        if expr.name == "^" and values[0] == 0 and not values[1] <= 0:
            return 0.0
        if expr.name == "if":
            condition, yes, no = values
            return (yes if yes == no else math.nan) if math.isnan(condition) else yes if condition else no
        if expr.name in e.COMPARISONS and values.count(0) == 1:
            # A threshold that a compartment is compared with is taken to be positive.
            values = [1.0 if math.isnan(value) else value for value in values]
        if any(map(math.isnan, values)):
            return math.nan
        with np.errstate(all="ignore"):
            return float(OPERATIONS[expr.name](*values))


def _doubled_sources(graph: FlowGraph) -> None:
    for flow in graph.flows:
        if flow.per_head is None or not flow.sources:
            continue
        source = flow.sources[0]
        factors = _factors(flow.per_head)
        # Crowding, as in `r * S / K`, multiplies by the source on purpose; an infection never does.
        is_share = any(isinstance(factor, e.Operation) and factor.name == "reciprocal" for factor in factors)
        if source in factors and (flow.targets or not is_share):
            hint = f"'@' multiplies by {source.name} already; write ':' for a total rate"
            message = f"this rate per head multiplies by '{source.name}' again"
            graph.reporter.add("W311", message, factors[factors.index(source)].span, hint)


def _factors(expr: e.Expr) -> list[e.Expr]:
    if isinstance(expr, e.Operation) and expr.name == "*":
        return [factor for operand in expr.operands for factor in _factors(operand)]
    return [expr]


def _unreached_compartments(graph: FlowGraph) -> None:
    filled = {target.name for flow in graph.flows for target in flow.targets}
    filled |= {assigned.target.name for event in graph.events for assigned in event.assignments}
    filled |= {name.partition("[")[0] for scenario in graph.scenarios for name in scenario.values}
    for compartment in graph.of_kind(Kind.COMPARTMENT):
        name = compartment.name
        if name not in filled and e.is_fixed(compartment.value) and not graph.defaults[name].any():
            hint = "give it an initial value or an inflow"
            graph.reporter.add(
                "W312", f"'{name}' starts empty and nothing reaches it", compartment.span, hint
            )


def _unused_parameters(graph: FlowGraph) -> None:
    exprs = [expr for quantity in graph.quantities.values() for expr in (quantity.value, quantity.rate)]
    exprs += [claim.value for claim in graph.claims] + [assigned.value for assigned in graph.r0_at]
    for event in graph.events:
        exprs += [event.trigger, event.first, *(assigned.value for assigned in event.assignments)]
    used = {ref.name for expr in exprs if expr for ref in e.references(expr)}
    used |= {
        name for scenario in graph.scenarios for names in scenario.computed_from.values() for name in names
    }
    for parameter in graph.of_kind(Kind.PARAMETER):
        if parameter.name not in used:
            hint = "use it in a rate, or remove it"
            graph.reporter.add(
                "W313", f"the parameter '{parameter.name}' is never used", parameter.span, hint
            )
