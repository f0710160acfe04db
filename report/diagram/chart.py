"""What a flow diagram shows: a box for each state and an arrow for each flow, with their labels."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Literal

from cmpc.dsl import expressions as e
from cmpc.dsl.diagnostics import ModelError, Span
from cmpc.dsl.evaluate import fixed_value, flat_positions
from cmpc.dsl.expressions import Expr, turns
from cmpc.dsl.graph import STATE_KINDS, Change, Flow, FlowGraph, Kind
from cmpc.dsl.rewriting import factors, is_operation, shift_of, substituted
from cmpc.report.maths import notation as n
from cmpc.report.maths.balance import arrow_rate
from cmpc.report.maths.derived import Equation
from cmpc.report.maths.notation import Maths
from cmpc.report.maths.symbols import number, word
from cmpc.report.maths.typesetter import Typesetter

MOST_BOXES, MOST_ARROWS = 200, 500
# In ems. A wider label goes into the key, and a wider entry of the key points to the model's text.
_WIDEST_LABEL, _WIDEST_KEY = 11, 70


@dataclass(frozen=True)
class Node:
    """A `reaction` is where the arrows of a flow meet, if it does more than move one person."""

    name: str
    label: Maths
    title: str
    kind: Literal["compartment", "infected", "variable", "reaction"]
    is_folded: bool = False


@dataclass(frozen=True, eq=False)
class Arrow:
    """An inflow has no source and an outflow no target. A `driver` points at the infection that it `drives`."""

    source: str | None
    target: str | None
    label: Maths | None
    title: str
    kind: Literal["flow", "infection", "driver"]
    drives: "Arrow | None" = None

    @property
    def is_stub(self) -> bool:
        return self.source is None or self.target is None


@dataclass
class Chart:
    title: str
    nodes: dict[str, Node] = field(default_factory=dict)
    arrows: list[Arrow] = field(default_factory=list)
    key: list[Equation] = field(default_factory=list)


def chart_of(graph: FlowGraph, strata: bool, drivers: bool, totals: bool) -> Chart:
    return _Builder(graph, strata, totals).build(drivers)


class _Builder:
    def __init__(self, graph: FlowGraph, strata: bool, totals: bool) -> None:
        self.graph, self.strata, self.totals = graph, strata, totals
        self.typeset, self.chart = Typesetter(graph).flat, Chart(graph.description or graph.name)
        self._known_drivers: dict[tuple[e.Ref, bool], list[str]] = {}

    def build(self, drivers: bool) -> Chart:
        graph, chart = self.graph, self.chart
        self._require_room(sum(state.size if self.strata else 1 for state in graph.states), MOST_BOXES, "boxes")
        for state in graph.states:
            kind: Literal["compartment", "infected", "variable"] = (
                "variable" if state.kind is Kind.VARIABLE else "compartment"
            )
            kind = "infected" if state.name in graph.infected_names else kind
            for name in state.element_names if self.strata else [state.name]:
                label = self.typeset.symbols.element(name) if self.strata else self.typeset.name(state)
                title = f"{name}: {state.description}" if state.description else name
                chart.nodes[name] = Node(name, label, title, kind, bool(state.axes) and not self.strata)
        for flow in graph.flows:
            for members in self._passes(flow):
                arrow = self._add(flow, members)
                is_asked = drivers and flow.is_new_infection
                if arrow and (is_asked or self._is_shedding(flow)):
                    for name in dict.fromkeys(self._drivers(substituted(flow.rate.value, members))):
                        if name == arrow.target and not is_asked:
                            continue
                        title = f"{name} drives {flow.name or flow.arrow}"
                        chart.arrows.append(Arrow(name, arrow.source or arrow.target, None, title, "driver", arrow))
                self._require_room(len(chart.arrows), MOST_ARROWS, "arrows")
        return chart

    def _is_shedding(self, flow: Flow) -> bool:
        """Whether it fills an infected compartment that nobody moves into, such as a reservoir."""
        entered = {ref.name for other in self.graph.flows if other.sources for ref in other.targets}
        return any(ref.name in self.graph.infected_names - entered for ref in flow.targets)

    def _require_room(self, count: int, most: int, things: str) -> None:
        if count > most:
            hint = "leave its strata folded" if self.strata else ""
            raise ModelError(
                [self.graph.reporter.locate("E002", f"a diagram is limited to {most} {things}", Span(), hint)]
            )

    def _passes(self, flow: Flow) -> Iterator[Mapping[str, Expr]]:
        if not self.strata:
            yield {}
            return
        holds = fixed_value.full(flow.condition or e.Number(Span(), Fraction(1)), flow.rate.axes)
        for members, is_taken in zip(turns(flow.rate.axes), holds.flat, strict=True):
            if is_taken:
                yield {variable: e.Number(Span(), Fraction(member)) for variable, member in members.items()}

    def _box(self, ref: e.Ref) -> str:
        state = self.graph.quantities[ref.name]
        return state.element_names[int(flat_positions(ref, state.axes, ())[0])] if self.strata else ref.name

    def _add(self, flow: Flow, members: Mapping[str, Expr]) -> Arrow | None:
        changes = [Change(_placed(change.compartment, members), change.amount) for change in flow.changes]
        sources, targets = ([c for c in changes if c.amount * sign > 0] for sign in (-1, 1))
        kind: Literal["flow", "infection"] = "infection" if flow.is_new_infection else "flow"
        title = ": ".join(filter(None, (flow.arrow, flow.name, flow.rate.description)))
        if sources[1:] or targets[1:] or any(abs(change.amount) != 1 for change in changes):
            name = f"reaction {len(self.chart.nodes) + 1}"
            self.chart.nodes[name] = Node(name, self._label(flow, members, None), title, "reaction")
            for change in changes:
                count = n.row("×", number(float(abs(change.amount)))) if abs(change.amount) != 1 else None
                ends = (name, self._box(change.compartment))
                self.chart.arrows.append(Arrow(*(ends if change.amount > 0 else (ends[1], name)), count, title, kind))
            return Arrow(name, name, None, title, kind)
        source, target = (self._box(side[0].compartment) if side else None for side in (sources, targets))
        if source == target and self.strata:
            return None
        label = self._label(flow, members, flow.sources[0] if sources and not self.totals else None)
        self.chart.arrows.append(Arrow(source, target, label, title, kind))
        return self.chart.arrows[-1]

    def _label(self, flow: Flow, members: Mapping[str, Expr], source: e.Ref | None) -> Maths:
        if self.strata:  # one arrow for each turn of the loops
            rate = substituted(flow.bare_rate, members)
            changes = tuple(Change(_placed(change.compartment, members), change.amount) for change in flow.changes)
            flow = replace(flow, rate=replace(flow.rate, value=rate, axes=()), changes=changes, condition=None)
        rate, axes, condition = arrow_rate(flow, source and _placed(source, members))
        typeset = self.typeset.within(axes)
        notes = [] if self.strata else self._strata_notes(flow, axes, condition, typeset)
        label = typeset(rate)
        whole = n.row(label, n.words("  "), n.bracketed(n.joined(notes, ";"))) if notes else label
        if n.width(label) <= _WIDEST_LABEL and n.width(whole) <= 2 * _WIDEST_LABEL:
            return whole
        formula = whole if n.width(whole) <= _WIDEST_KEY else n.words(f"the rate on line {flow.rate.span.line}")
        if formula not in (known for _, known in self.chart.key):
            letter = next((letter for letter in "rfg" if not typeset.symbols.uses(letter)), "rate")
            self.chart.key.append((n.Script(word(letter), number(len(self.chart.key) + 1)), formula))
        return next(name for name, known in self.chart.key if known == formula)

    def _strata_notes(self, flow: Flow, loops: e.Axes, condition: Expr | None, typeset: Typesetter) -> list[Maths]:
        """Which strata a folded arrow joins, unless it joins each to its like."""
        places, fixed = [], []
        for change in sorted(flow.changes, key=lambda change: change.amount):
            ref, axes = change.compartment, self.graph.quantities[change.compartment.name].axes
            subscripts = list(map(typeset.subscript, ref.subscripts, axes))
            places += [n.joined(subscripts, ",")] if axes else []
            for subscript, shown, axis in zip(ref.subscripts, subscripts, axes, strict=True):
                if not isinstance(subscript, e.Member):
                    fixed.append(n.row(n.Token("word", axis.index.name if axis.index else axis.variable), "=", shown))
        notes = (
            [n.joined(places, "→" if len(flow.changes) == 2 else "|")]
            if len(set(places)) > 1
            else list(dict.fromkeys(fixed))
        )
        reach = [axis for axis in loops if not _is_whole(axis, flow, self.graph)]
        return [*notes, *map(typeset.extent, reach), *([typeset.condition(condition)] if condition else [])]

    def _drivers(self, expr: Expr, rises: bool = True) -> Iterator[str]:
        """The infected states that a rate grows with, going by the signs in it."""
        if isinstance(expr, e.Ref) and not expr.at_start:
            quantity = self.graph.quantities[expr.name]
            if quantity.kind in STATE_KINDS:
                yield from [self._box(expr)] if rises and expr.name in self.graph.infected_names else []
                return
            if (expr, rises) not in self._known_drivers:
                members = dict(zip((axis.variable for axis in quantity.axes), expr.subscripts, strict=True))
                value = substituted(quantity.value, members if self.strata else {})
                self._known_drivers[expr, rises] = list(dict.fromkeys(self._drivers(value, rises)))
            yield from self._known_drivers[expr, rises]
        elif isinstance(expr, e.Sum) and self.strata:
            for turn in turns(expr.axes):
                members = {variable: e.Number(Span(), Fraction(member)) for variable, member in turn.items()}
                yield from self._drivers(substituted(expr.body, members), rises)
        elif is_operation(expr, "*", "negative", "reciprocal"):
            is_negated, above, below = factors(expr)
            for part in above + below:
                yield from self._drivers(part, rises ^ is_negated ^ (part in below))
        elif not isinstance(expr, e.Ref):
            parts = e.children(expr)[is_operation(expr, "if") :]
            is_inverse = is_operation(expr, "^") and factors(parts[1])[0]
            for part in parts:
                yield from self._drivers(part, rises ^ (is_inverse and part is parts[0]))


def _is_whole(axis: e.Axis, flow: Flow, graph: FlowGraph) -> bool:
    """Whether a loop covers its index, or all of it that a step to a neighbouring stratum can."""
    uses = [
        (shift[1], along.members)
        for change in flow.changes
        for subscript, along in zip(
            change.compartment.subscripts, graph.quantities[change.compartment.name].axes, strict=True
        )
        if (shift := shift_of(subscript)) and shift[0] == axis.variable
    ]
    offsets = [offset for offset, _ in uses] or [0]
    reach = range(axis.members.start + min(offsets), axis.members.stop + max(offsets))
    return bool(uses) and all(members == reach for _, members in uses)


def _placed(ref: e.Ref, members: Mapping[str, Expr]) -> e.Ref:
    return e.Ref(ref.span, ref.name, tuple(substituted(subscript, members) for subscript in ref.subscripts))
