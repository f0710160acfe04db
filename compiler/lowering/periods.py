"""Telling from its text how a model repeats in time.

Each expression is taken as a slope times t, plus parts that are periodic or steady. A slope that ends up in a rate, or
inside any function but a periodic one, is a drift: the model is periodic only at values that make every drift 0.
"""

from fractions import Fraction

from cmpc.compiler.lowering import program as pr
from cmpc.compiler.lowering.program import Block, Routine
from cmpc.compiler.lowering.statements import Lowering, loops_of
from cmpc.dsl import expressions as e
from cmpc.dsl.diagnostics import Span
from cmpc.dsl.expressions import Axes, Expr, operation
from cmpc.dsl.graph import STATE_KINDS, Event, reached
from cmpc.dsl.rewriting import substituted

_ONE, _PI = e.Number(Span(), Fraction(1)), operation("pi")
_TURN = operation("*", e.Number(Span(), Fraction(2)), _PI)
_PERIODS = {"sin": _TURN, "cos": _TURN, "tan": _PI, "floor": _ONE, "ceil": _ONE}


def period_routine(direct: Lowering) -> Routine | None:
    """Its results are keyed as each `frequency`, `drift` and `onset`. None if nothing in the model repeats."""
    graph, finder = direct.graph, _Finder(direct)
    for flow in graph.flows:
        finder.require_steady(e.whole(flow.rate.span, flow.rate.name, flow.rate.axes), flow.rate.axes)
    for state in graph.states:
        finder.require_steady(state.rate or _ONE, state.axes)
    for event in graph.events:
        finder.add_event(event)
    if not any(kind == "frequency" for kind, _, _ in finder.found):
        return None
    direct.subject = "period"
    blocks = [
        Block(direct.lower(expr, axes), loops_of(axes), key=f"{kind} {count}")
        for count, (kind, expr, axes) in enumerate(dict.fromkeys(finder.found), 1)
    ]
    return pr.routine(direct.statements, blocks)


class _Finder:
    def __init__(self, direct: Lowering) -> None:
        self.graph, self.varying = direct.graph, direct.constants.varying
        self.found: list[tuple[str, Expr, Axes]] = []
        self._slopes: dict[str, Expr | None] = {}
        drivers = [flow.rate.value for flow in self.graph.flows] + [s.rate for s in self.graph.states if s.rate]
        drivers += [x for v in self.graph.events for x in (v.trigger, *(each.value for each in v.assignments))]
        needed = {ref.name for ref in reached(drivers, self.graph.quantities)} | {f.rate.name for f in self.graph.flows}
        for quantity in map(self.graph.quantities.__getitem__, self.graph.order):
            if quantity.name in needed and quantity.kind not in STATE_KINDS:
                self._slopes[quantity.name] = self._slope(quantity.value, quantity.axes)

    def require_steady(self, expr: Expr, axes: Axes) -> None:
        if slope := self._slope(expr, axes):
            self.found.append(("drift", slope, axes))

    def add_event(self, event: Event) -> None:
        if event.keyword == "at":
            # Cases that arrive once leave the rates as they were.
            is_seeding = all(each.target.name in self.graph.infected_names for each in event.assignments)
            self.found.append(("onset", event.trigger, event.axes) if is_seeding else ("drift", _ONE, ()))
            return
        if event.keyword == "every":
            first = event.first or operation("+", e.Number(Span(), self.graph.start), event.trigger)
            self.found += [
                ("frequency", operation("reciprocal", event.trigger), event.axes),
                ("onset", first, event.axes),
            ]
        else:
            self.require_steady(event.trigger, event.axes)
        for assignment in event.assignments:
            self.require_steady(assignment.value, assignment.axes)

    def _is_constant(self, expr: Expr) -> bool:
        return not any(
            isinstance(node, e.Time) or (isinstance(node, e.Ref) and not node.at_start and node.name in self.varying)
            for node in e.walk(expr)
        )

    def _slope(self, expr: Expr, axes: Axes) -> Expr | None:
        if isinstance(expr, e.Time):
            return _ONE
        if isinstance(expr, e.Ref):
            slope, own = None if expr.at_start else self._slopes.get(expr.name), self.graph.quantities[expr.name].axes
            return slope and substituted(slope, {a.variable: s for a, s in zip(own, expr.subscripts, strict=True)})
        axes += expr.axes if isinstance(expr, e.Sum) else ()
        parts, name = e.children(expr), expr.name if isinstance(expr, e.Operation) else ""
        slopes = {place: slope for place, part in enumerate(parts) if (slope := self._slope(part, axes))}
        if not slopes:
            return None
        if name in ("+", "negative"):
            return operation(name, *slopes.values())
        (place, slope), *_ = slopes.items()
        others = [*parts[:place], *parts[place + 1 :]]
        if all(map(self._is_constant, others)):
            if name == "*":
                return operation("*", slope, *others)
            if period := parts[1] if name == "mod" and not place else _PERIODS.get(name):
                self.found.append(("frequency", operation("*", slope, operation("reciprocal", period)), axes))
                return slope if name in ("floor", "ceil") else None
        self.found += [("drift", slope, axes) for slope in slopes.values()]
        return None
