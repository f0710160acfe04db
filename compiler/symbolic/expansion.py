"""The model as sympy formulas, with one symbol for each element of its strata."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property

import numpy as np
import sympy as sp

from cmpc.compiler.runtime.inputs import Inputs
from cmpc.compiler.runtime.system import System
from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.algebra import TIME, Formula
from cmpc.dsl import expressions as e
from cmpc.dsl import limits
from cmpc.dsl.diagnostics import ModelError, Span
from cmpc.dsl.evaluate import flat_positions
from cmpc.dsl.expressions import Axes, Expr, turns
from cmpc.dsl.graph import STATE_KINDS, Flow, FlowGraph, Kind, Quantity, reached

Members = Mapping[str, int]


def initial_symbol(name: str) -> Formula:
    return sp.Symbol(f"initial({name})")


def expanded_size(graph: FlowGraph, inline: bool) -> int:
    """About how many nodes the differential equations have, known before any is built."""
    sizes: dict[str, int] = {}

    def size(expr: Expr) -> int:
        if isinstance(expr, e.Ref):
            return sizes.get(expr.name, 1)
        inner = 1 + sum(map(size, e.children(expr)))
        return inner * math.prod(e.shape_of(expr.axes)) if isinstance(expr, e.Sum) else inner

    total = 0
    for quantity in map(graph.quantities.__getitem__, graph.order):
        each = size(quantity.value)
        if quantity.kind is Kind.FLOW or (inline and quantity.kind in (Kind.LET, Kind.OUTPUT)):
            sizes[quantity.name] = each
        total += each * quantity.size if quantity.kind is Kind.FLOW or quantity.name not in sizes else 0
    return total + sum(size(state.rate) * state.size for state in graph.states if state.rate)


class Expansion:
    """Lets stay as symbols unless `inline` is set, and then those that are `kept` do. Flows never do."""

    def __init__(self, graph: FlowGraph, inline: bool, kept: Collection[str] = ()) -> None:
        self.graph, self.inline, self.kept = graph, inline, kept
        self._symbols: dict[str, list[Formula]] = {}
        self._values: dict[str, list[Formula]] = {}

    def symbols(self, quantity: Quantity) -> list[Formula]:
        if quantity.name not in self._symbols:
            names = (
                e.element_names(quantity.description, quantity.axes)
                if quantity.kind is Kind.INTEGRAL
                else quantity.element_names
            )
            self._symbols[quantity.name] = list(map(sp.Symbol, names))
        return self._symbols[quantity.name]

    @cached_property
    def states(self) -> list[Formula]:
        return [symbol for state in self.graph.states for symbol in self.symbols(state)]

    def parameter_values(self, system: System, inputs: Inputs) -> dict[Formula, float]:
        """The number that each parameter's symbol stands for."""
        values: dict[Formula, float] = {}
        for parameter in self.graph.of_kind(Kind.PARAMETER):
            own = system.parameter_value(inputs.p, parameter.name).ravel().tolist()
            values |= zip(self.symbols(parameter), own, strict=True)
        return values

    def values(self, quantity: Quantity) -> list[Formula]:
        """The definition of each element; for a state, its initial value."""
        if quantity.name not in self._values:
            self._prepare([quantity.value])
            self._define(quantity)
        return self._values[quantity.name]

    def _define(self, quantity: Quantity) -> None:
        self._values[quantity.name] = [self._formula(quantity.value, members) for members in turns(quantity.axes)]

    def _prepare(self, exprs: Iterable[Expr]) -> None:
        # Going in order keeps a long chain of lets from becoming a deep recursion.
        needed = {ref.name for ref in reached(exprs, self.graph.quantities)} - self._values.keys()
        for name in self.graph.order if needed else ():
            if name in needed and self._is_written_out(self.graph.quantities[name]):
                self._define(self.graph.quantities[name])

    def _is_written_out(self, quantity: Quantity) -> bool:
        is_let = quantity.kind in (Kind.LET, Kind.OUTPUT)
        return quantity.kind is Kind.FLOW or (self.inline and is_let and quantity.name not in self.kept)

    def formulas(self, expr: Expr, axes: Axes = ()) -> list[Formula]:
        self._prepare([expr])
        return [self._formula(expr, members) for members in turns(axes)]

    def _formula(self, expr: Expr, members: Members) -> Formula:
        match expr:
            case e.Number():
                return algebra.exact(expr.value)
            case e.Time():
                return TIME
            case e.Member():
                return sp.Integer(members[expr.variable])
            case e.Ref():
                return self._element(expr, members)
            case e.Sum():
                return sp.Add(*(self._formula(expr.body, {**members, **inner}) for inner in turns(expr.axes)))
            case e.Cells(items=items):
                place = _flattened([members[axis.variable] for axis in expr.axes], expr.axes)
                return (
                    algebra.exact(items.values.flat[place])
                    if isinstance(items, e.Table)
                    else self._formula(items[place], {})
                )
            case e.Lookup():
                return algebra.interpolated(expr.series)(self._formula(expr.argument, members))
        assert isinstance(expr, e.Operation)
        first = [self._formula(operand, members) for operand in expr.operands[:1]]
        if expr.name == "if" and first[0].is_Rational:
            return self._formula(expr.operands[2 if first[0] == 0 else 1], members)
        return algebra.OPERATIONS[expr.name](
            *first, *(self._formula(operand, members) for operand in expr.operands[1:])
        )

    def _element(self, ref: e.Ref, members: Members) -> Formula:
        quantity = self.graph.quantities.get(ref.name)
        if quantity is None:  # a claim's R0
            return sp.Symbol(ref.name)
        subscripts = [
            members[s.variable] if isinstance(s, e.Member) else round(float(self._formula(s, members)))
            for s in ref.subscripts
        ]
        place = _flattened(subscripts, quantity.axes)
        if self._is_written_out(quantity):
            return self._values[ref.name][place]
        symbol = self.symbols(quantity)[place]
        return initial_symbol(symbol.name) if ref.at_start and quantity.kind in STATE_KINDS else symbol

    @cached_property
    def terms(self) -> dict[Formula, list[tuple[Flow | None, Formula, Formula]]]:
        """For each state, what changes it: the flow (None for a variable's rate), the amount and the rate."""
        terms: dict[Formula, list[tuple[Flow | None, Formula, Formula]]] = {symbol: [] for symbol in self.states}
        for flow in self.graph.flows:
            for change in flow.changes:
                compartment = self.graph.quantities[change.compartment.name]
                places = flat_positions(change.compartment, compartment.axes, flow.rate.axes)
                for place, rate in zip(places.tolist(), self.values(flow.rate), strict=True):
                    terms[self.symbols(compartment)[place]].append((flow, algebra.exact(change.amount), rate))
        for state in self.graph.states:
            if state.rate is not None:
                for symbol, rate in zip(self.symbols(state), self.formulas(state.rate, state.axes), strict=True):
                    terms[symbol].append((None, sp.S.One, rate))
        return terms

    @cached_property
    def rates(self) -> list[Formula]:
        return [sp.Add(*(amount * rate for _, amount, rate in self.terms[state])) for state in self.states]

    @cached_property
    def definitions(self) -> dict[Formula, Formula]:
        """The lets that the rates use by name, each after those that it needs."""
        graph = self.graph
        drivers = [flow.rate.value for flow in graph.flows] + [state.rate for state in graph.states if state.rate]
        used = set() if self.inline else {ref.name for ref in reached(drivers, graph.quantities)}
        lets = [
            graph.quantities[name]
            for name in graph.order
            if name in used and graph.quantities[name].kind in (Kind.LET, Kind.OUTPUT)
        ]
        return {
            symbol: value for let in lets for symbol, value in zip(self.symbols(let), self.values(let), strict=True)
        }

    @cached_property
    def jacobian(self) -> dict[tuple[int, int], Formula]:
        """The entries that are not zero. Raises `ModelError` once they are too long to write out."""
        # By column: a derivative, and about how many terms it has.
        gradients = {state: {column: (sp.S.One, 0)} for column, state in enumerate(self.states)}
        written = 0

        def through(formula: Formula) -> dict[int, tuple[Formula, int]]:
            nonlocal written
            terms: dict[int, list[Formula]] = {}
            sizes = Counter[int]()
            for term in sp.Add.make_args(formula):
                for symbol in term.free_symbols & gradients.keys():
                    partial = algebra.derivative(term, symbol)
                    own = 1 + len(partial.free_symbols)
                    for column, (inner, size) in gradients[symbol].items():
                        terms.setdefault(column, []).append(partial * inner)
                        sizes[column] += own + size
                        written += own + size
                    if written > limits.EXPANDED_NODES:
                        raise too_long(self.graph, "the Jacobian passes")
            totals = ((column, sp.Add(*terms[column])) for column in sorted(terms))
            return {column: (total, sizes[column]) for column, total in totals if total != 0}

        for symbol, definition in self.definitions.items():
            gradients[symbol] = through(definition)
        rows = enumerate(map(through, self.rates))
        return {(row, column): entry for row, entries in rows for column, (entry, _) in entries.items()}


def too_long(graph: FlowGraph, what: str) -> ModelError:
    message = f"written out, {what} the limit of {limits.EXPANDED_NODES:,} terms"
    return ModelError([graph.reporter.locate("E002", message, Span(), "a compiled module works with arrays instead")])


def _flattened(members: list[int], axes: Axes) -> int:
    places = [member - axis.members.start for member, axis in zip(members, axes, strict=True)]
    return int(np.ravel_multi_index(places, e.shape_of(axes), mode="clip")) if axes else 0
