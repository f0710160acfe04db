"""The part of a page that restates the model: its diagram, names, flows, events and equations."""

import itertools
from collections.abc import Iterator

from cmpc.compiler.symbolic.expansion import Expansion, expanded_size
from cmpc.dsl import expressions as e
from cmpc.dsl.checking import units
from cmpc.dsl.diagnostics import ModelError, Span
from cmpc.dsl.graph import Assignment, Event, Flow, FlowGraph, Kind, Quantity
from cmpc.report.diagram.chart import chart_of
from cmpc.report.diagram.drawing import Drawing
from cmpc.report.document.blocks import (
    Block,
    Code,
    Heading,
    Inline,
    Picture,
    Strong,
    display,
    left_out,
    listed,
    say,
    sentence,
    table,
)
from cmpc.report.maths import notation as n
from cmpc.report.maths.balance import arrow_rate, balances, lets_in
from cmpc.report.maths.derived import Shortener
from cmpc.report.maths.formulas import definition, differential_equations, jacobian_equations, with_extent
from cmpc.report.maths.symbols import number
from cmpc.report.maths.typesetter import TIME, Typesetter

_MOST_ENTRIES, _MOST_JACOBIAN_STATES, _MOST_JACOBIAN_NODES = 50, 150, 30_000


def diagram(graph: FlowGraph, format: str) -> list[Block]:
    try:
        drawing = Drawing(chart_of(graph, strata=False, drivers=False, totals=False))
        content = drawing.render(format, "cm" if format == "pdf" else "stix")
    except ModuleNotFoundError as error:
        return [left_out(f"There is no diagram: {error}.")]
    except ModelError as error:
        return [left_out(f"There is no diagram: {error.diagnostics[0].message}.")]
    nodes, arrows = drawing.chart.nodes.values(), drawing.chart.arrows
    remarks = {
        "An arrow that leaves a box shows its rate per head.": any(arrow.source for arrow in arrows),
        "An inflow shows its total rate.": any(arrow.source is None for arrow in arrows),
        "Heavy boxes are infected, and heavy arrows are new infections.": bool(graph.infected),
        "A dashed arrow comes from whoever sheds.": any(arrow.kind == "driver" for arrow in arrows),
        "A stack of boxes is a compartment with strata.": any(node.is_folded for node in nodes),
        "A dashed box is a variable.": any(node.kind == "variable" for node in nodes),
        "A small box is a reaction, with its total rate.": any(node.kind == "reaction" for node in nodes),
    }
    caption = " ".join(["The flows.", *itertools.compress(remarks, remarks.values())])
    return [Picture(f"diagram.{format}", content, [caption], "Flow diagram")]


class Formulation:
    def __init__(self, typeset: Typesetter) -> None:
        self.typeset, self.graph = typeset, typeset.graph
        self._units = units.inferred(self.graph)

    def _unit(self, quantity: Quantity) -> str:
        return units.spell(self._units[quantity.name]) if quantity.name in self._units else ""

    def _value(self, quantity: Quantity) -> n.Maths:
        """As written; and as a number too, if that has to be worked out."""
        value = self.typeset.array(self.graph.defaults[quantity.name])
        if isinstance(quantity.value, e.Cells | e.Number):
            return value
        written, rounded = (
            self.typeset.flat.within(quantity.axes)(quantity.value),
            self.typeset.array(self.graph.defaults[quantity.name], 6),
        )
        return written if e.is_fixed(quantity.value) else n.row(written, "=", rounded)

    def names(self) -> Iterator[Block]:
        graph, name = self.graph, self.typeset.name
        yield Heading("Compartments")
        yield from table(
            ["Symbol", "Meaning", "Initial value", "Unit", "Role"],
            ([name(q), q.description, self._value(q), self._unit(q), self._role(q)] for q in graph.states),
        )
        for index in graph.indices:
            axis = e.Axis(index.name, index.members, index)
            letter = self.typeset.within((axis,))(e.Member(Span(), index.name))
            labels = axis.labels if len(axis.labels) <= 12 else (*axis.labels[:2], "…", axis.labels[-1])
            remark = f" ({index.description})" if index.description else ""
            yield say("The index ", letter, " runs over ", Code(index.name), f": {', '.join(labels)}{remark}.")
        yield Heading("Parameters")
        yield from table(
            ["Symbol", "Meaning", "Value", "Range", "Unit"],
            ([name(q), q.description, self._value(q), _range(q), self._unit(q)] for q in graph.of_kind(Kind.PARAMETER)),
        ) or [say("The model has none.")]

    def _role(self, state: Quantity) -> str:
        return ", ".join(
            ["variable"] * (state.kind is Kind.VARIABLE) + ["infected"] * (state.name in self.graph.infected_names)
        )

    def flows(self) -> Iterator[Block]:
        yield Heading("Flows")
        yield from table(["Flow", "Total rate", "Unit", "Name", "Note"], map(self._flow, self.graph.flows)) or [
            say("The model has none.")
        ]
        if self.graph.events:
            yield Heading("Events")
            yield say("Each event takes its new values from those just before it.")
            yield from table(["When", "Changes", "Note"], map(self._event, self.graph.events))

    def _flow(self, flow: Flow) -> list[Inline | list[Inline]]:
        total, axes, condition = arrow_rate(flow)
        typeset = self.typeset.flat.within(axes)
        sides = [
            [
                n.row(*[number(float(abs(c.amount)), 12), n.GAP] * (abs(c.amount) != 1), typeset(c.compartment))
                for c in flow.changes
                if c.amount * sign > 0
            ]
            for sign in (-1, 1)
        ]
        arrow = n.row(n.joined(sides[0], "+"), "→", n.joined(sides[1], "+"))
        note = "; ".join(filter(None, ("new infection" * flow.is_new_infection, flow.rate.description)))
        rate = with_extent(typeset(total), axes, typeset)
        rate = n.row(rate, n.words(" if "), typeset.condition(condition)) if condition else rate
        return [arrow, rate, self._unit(flow.rate), self.typeset.symbols(flow.name) if flow.name else "", note]

    def _event(self, event: Event) -> list[Inline | list[Inline]]:
        typeset = self.typeset.flat.within(event.axes)
        when: list[Inline] = [typeset.condition(event.trigger)]
        if event.keyword != "when":
            when = (
                [n.row(TIME, "=", typeset(event.trigger))]
                if event.keyword == "at"
                else ["every ", typeset(event.trigger)]
            )
            when += [" from ", typeset(event.first)] if event.first else []
        return [
            when,
            listed((assignment(each, "←", self.typeset) for each in event.assignments), "; "),
            event.description,
        ]

    def equations(self) -> Iterator[Block]:
        graph, typeset = self.graph, self.typeset
        yield from display(*differential_equations(typeset))
        explained = lets_in([balance.rate for balance in balances(graph)], graph)
        others = [q for q in graph.of_kind(Kind.OUTPUT, Kind.LET) if q not in explained]
        shorten = Shortener(typeset, "yx")
        for kind, lead in ((Kind.OUTPUT, "Each run also reports"), (Kind.LET, "The model also defines")):
            if defined := [definition(q, typeset, shorten) for q in others if q.kind is kind]:
                yield from (say(lead), *display(defined, shorten.definitions()))
        described = [q for q in graph.of_kind(Kind.LET, Kind.OUTPUT) if q.description or q.kind is Kind.OUTPUT]
        if any(quantity.description for quantity in described):
            yield from table(
                ["Symbol", "Meaning", "Unit"], ([typeset.name(q), q.description, self._unit(q)] for q in described)
            )
        for warning in graph.warnings:
            yield say(Strong("Warning:"), f" line {warning.line}: {warning.message}.")

    def jacobian(self) -> Iterator[Block]:
        graph = self.graph
        if graph.size > _MOST_JACOBIAN_STATES or expanded_size(graph, False) > _MOST_JACOBIAN_NODES:
            yield left_out("The Jacobian is too large to print. A compiled module computes it.")
            return
        expansion = Expansion(graph, inline=False)
        states = [self.typeset.symbols.element(state.name) for state in expansion.states]
        if len(expansion.jacobian) <= _MOST_ENTRIES:
            equations, where = jacobian_equations(expansion, self.typeset)
            lead = say("Rows and columns are in the order ", *listed(states), ".")
        else:
            firsts = itertools.accumulate((state.size for state in graph.states[:-1]), initial=0)
            equations, where = jacobian_equations(expansion, self.typeset, set(firsts))
            which = "these are of each compartment's first stratum, and " * any(state.axes for state in graph.states)
            lead = left_out(
                sentence(f"{len(expansion.jacobian):,} entries are not 0; {which}")[:-1],
                Code("cmpc equations"),
                " lists them all.",
            )
        yield from (lead, *display(equations, where, _MOST_ENTRIES + 1))


def _range(quantity: Quantity) -> list[Inline]:
    return listed((number(end, 12) for end in quantity.bounds), " to ") if quantity.bounds else []


def assignment(assigned: Assignment, sign: str, typeset: Typesetter) -> n.Maths:
    inner = typeset.flat.within(assigned.axes)
    maths = with_extent(n.row(inner(assigned.target), sign, inner(assigned.value)), assigned.axes, inner)
    return n.row(maths, n.words(" if "), inner.condition(assigned.condition)) if assigned.condition else maths
