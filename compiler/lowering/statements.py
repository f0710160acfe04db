"""Turning checked expressions into statements over arrays, with strata kept as loops."""

from collections import defaultdict
from fractions import Fraction

import numpy as np
import sympy as sp

from cmpc.compiler.lowering import program as pr
from cmpc.compiler.lowering.program import Element, Loop, Loops, Statement, Subscript, is_constant
from cmpc.compiler.names import PythonNames
from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.algebra import TIME, Formula
from cmpc.dsl import expressions as e
from cmpc.dsl.evaluate import positions
from cmpc.dsl.expressions import Array, Axes, Expr
from cmpc.dsl.graph import STATE_KINDS, FlowGraph, Kind, Quantity

# Calls that are worth making once for a run, where their arguments allow.
_COSTLY = ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "tanh", "asin", "acos", "atan", "sinh", "cosh")


def loops_of(axes: Axes) -> Loops:
    return tuple(Loop(axis.variable, len(axis.members)) for axis in axes)


class Constants:
    """What is worked out once for a run, and the names that every part of the program shares."""

    def __init__(self, graph: FlowGraph) -> None:
        self.graph = graph
        flow_names = [flow.name for flow in graph.flows if flow.name]
        self.names = PythonNames([name for name in graph.quantities if "#" not in name] + flow_names)
        self.identifiers = {name: self.names[name] for name in graph.quantities if "#" not in name}
        for flow in graph.flows:
            ends = ["_".join(ref.name for ref in side) for side in (flow.sources, flow.targets)]
            route = "_to_".join(ends) if all(ends) else f"out_of_{ends[0]}" if ends[0] else f"into_{ends[1]}"
            is_sole = flow.name and flow_names.count(flow.name) == 1
            hint = f"{flow.name}_of_{ends[0]}" if flow.name else route
            self.identifiers[flow.rate.name] = (
                self.names[flow.name] if flow.name and is_sole else self.names.fresh(hint)
            )
        for integral in graph.of_kind(Kind.INTEGRAL):
            self.identifiers[integral.name] = self.names.fresh("cumulative")
        self.statements: list[Statement] = []
        self.at_start = {q.name: f"p.{self.identifiers[q.name]}" for q in graph.of_kind(Kind.PARAMETER)}
        self.shapes = {self.at_start[q.name]: q.shape for q in graph.of_kind(Kind.PARAMETER)}
        self._known: dict[object, str] = {}
        self.varying = set(graph.assigned_parameters)
        for name in graph.order:
            quantity = graph.quantities[name]
            moves = any(
                isinstance(node, e.Time)
                or (isinstance(node, e.Ref) and not node.at_start and node.name in self.varying)
                for node in e.walk(quantity.value)
            )
            if moves or quantity.kind in (*STATE_KINDS, Kind.FLOW):
                self.varying.add(name)

    def name_for(self, key: object, hint: str) -> tuple[str, bool]:
        """The constant's name, and whether it has yet to be defined."""
        is_new = key not in self._known
        if is_new:
            self._known[key] = f"p.{self.names.fresh(hint)}"
        return self._known[key], is_new

    def add(self, statement: Statement) -> None:
        self.statements.append(statement)
        self.shapes[statement.name] = statement.shape

    def hoisted(self, formula: Formula, loops: Loops, hint: str) -> Element:
        loops = pr.loops_used(formula, loops)
        name, is_new = self.name_for((formula, loops), hint)
        if is_new:
            self.add(Statement(name, formula, loops))
        return pr.each(name, loops)

    def members(self, loop: Loop, first: int) -> Element:
        name, is_new = self.name_for((first, loop.length), "members")
        if is_new:
            self.add(pr.Members(name, loops=(loop,), first=first))
        return pr.each(name, (loop,))

    def data(self, key: object, values: Array, hint: str, comment: str = "") -> str:
        name, is_new = self.name_for(key, hint)
        if is_new:
            self.add(
                pr.Data(name, loops=tuple(Loop("", length) for length in values.shape), comment=comment, values=values)
            )
        return name


class Lowering:
    """Lowers expressions as they stand at one moment of a run. Subclasses treat time and jumps otherwise."""

    def __init__(self, constants: Constants) -> None:
        self.constants = constants
        self.graph = constants.graph
        self.statements: list[Statement] = []
        self.subject = "term"

    def add(self, statement: Statement) -> None:
        if statement.name.startswith("p."):
            self.constants.add(statement)
        else:
            self.statements.append(statement)

    def array_of(self, ref: e.Ref) -> str:
        is_now = ref.name in self.constants.varying and not ref.at_start
        return self.constants.identifiers[ref.name] if is_now else self.constants.at_start[ref.name]

    def time(self) -> Formula:
        return TIME

    def define(self, quantity: Quantity, name: str) -> None:
        self.subject = self.constants.identifiers[quantity.name]
        formula = self.lower(quantity.value, quantity.axes, hoist=False)
        self.add(Statement(name, formula, loops_of(quantity.axes), quantity.description))

    def define_needed(self, names: set[str]) -> None:
        """Define those of these lets, outputs and flows that change during a run."""
        for name in self.graph.order:
            quantity = self.graph.quantities[name]
            if name in names and name in self.constants.varying and quantity.kind in (Kind.LET, Kind.OUTPUT, Kind.FLOW):
                self.define(quantity, self.constants.identifiers[name])

    def temporary(self, formula: Formula, suffix: str) -> str:
        name = self.constants.names.fresh(f"{self.subject}_{suffix}")
        return f"p.{name}" if is_constant(formula) else name

    def lower(self, expr: Expr, axes: Axes, hoist: bool = True) -> Formula:
        match expr:
            case e.Number():
                return algebra.exact(expr.value)
            case e.Time():
                return self.time()
            case e.Member():
                axis = next(axis for axis in axes if axis.variable == expr.variable)
                return self.constants.members(Loop(axis.variable, len(axis.members)), axis.members.start)
            case e.Ref():
                return Element(self.array_of(expr), self.subscripts(expr, axes))
            case e.Sum():
                return self.summed(self.lower(expr.body, axes + expr.axes), loops_of(axes), loops_of(expr.axes))
            case e.Cells():
                return self._cells(expr)
            case e.Lookup():
                return self._lookup(expr, axes)
        assert isinstance(expr, e.Operation)
        return self._operation(expr, axes, hoist)

    def _operation(self, expr: e.Operation, axes: Axes, hoist: bool) -> Formula:
        operands = [self.lower(operand, axes, hoist=False) for operand in expr.operands]
        if all(map(is_constant, operands)):
            formula = algebra.OPERATIONS[expr.name](*operands)
            return self._hoisted(expr, formula, axes) if hoist else formula
        operands = [self._hoisted(*pair, axes) for pair in zip(expr.operands, operands, strict=True)]
        if expr.name in ("sqrt", "^") and self._is_count(expr.operands[0]) and not operands[-1].is_Integer:
            # A trial step may overshoot zero by a hair, where a fractional power is not a number.
            operands[0] = algebra.Larger(operands[0], 0)
        return self.apply(expr, operands, loops_of(axes))

    def _is_count(self, expr: Expr) -> bool:
        if isinstance(expr, e.Operation) and expr.name == "*":
            first, *divisors = expr.operands
            return self._is_count(first) and all(
                isinstance(d, e.Operation) and d.name == "reciprocal" for d in divisors
            )
        return isinstance(expr, e.Ref) and self.graph.quantities[expr.name].kind is Kind.COMPARTMENT

    def _hoisted(self, expr: Expr, formula: Formula, axes: Axes) -> Formula:
        if (
            not isinstance(expr, e.Operation)
            or not formula.free_symbols
            or formula.is_Symbol
            or not is_constant(formula)
        ):
            return formula
        is_costly = any(isinstance(node, e.Operation) and node.name in _COSTLY for node in e.walk(expr))
        is_array_work = pr.variables_in(formula) and expr.name not in ("negative", "reciprocal")
        return (
            self.constants.hoisted(formula, loops_of(axes), f"{self.subject}_factor")
            if is_costly or is_array_work
            else formula
        )

    def apply(self, expr: e.Operation, operands: list[Formula], loops: Loops) -> Formula:
        return algebra.OPERATIONS[expr.name](*operands)

    def segment(self, expr: e.Lookup, knots: str, x: Formula, loops: Loops) -> Formula:
        return algebra.Segment(Element(knots), x)

    def _lookup(self, expr: e.Lookup, axes: Axes) -> Formula:
        series, x = expr.series, self.lower(expr.argument, axes)

        def column(part: str, values: Array) -> str:
            return self.constants.data((series, part), values, f"{self.subject}_{part}", f"from {series.file}")

        place = self.segment(expr, column("knots", series.knots), x, loops_of(axes))
        value = algebra.Pick(Element(column("levels", np.r_[series.values[0], series.values])), place)
        if series.stepwise:
            return value
        slopes = Element(column("slopes", np.r_[0, np.diff(series.values) / np.diff(series.knots), 0]))
        anchors = Element(column("anchors", np.r_[series.knots[0], series.knots]))
        return value + algebra.Pick(slopes, place) * (x - algebra.Pick(anchors, place))

    def _cells(self, cells: e.Cells) -> Element:
        loops = loops_of(cells.axes)
        if isinstance(cells.items, e.Table):
            return pr.each(self.constants.data(cells.items, cells.items.values, f"{self.subject}_values"), loops)
        items = sp.Tuple(*(self.lower(item, ()) for item in cells.items))
        name = self.temporary(items, "values")
        self.add(pr.Stack(name, items, loops))
        return pr.each(name, loops)

    def subscripts(self, ref: e.Ref, axes: Axes) -> tuple[Subscript, ...]:
        dimensions = self.graph.quantities[ref.name].axes
        found = [
            _shift(places, axes, sub)
            for places, sub in zip(positions(ref, dimensions, axes), ref.subscripts, strict=True)
        ]
        variables = [part.variable for part in found if part and part.variable]
        if all(found) and len(set(variables)) == len(variables):
            return tuple(part for part in found if part)
        # Numpy cannot mix slices with arrays of positions freely, so all that move become arrays.
        return tuple(
            part if part and not part.variable else Subscript(table=self._table_of_positions(sub, along, axes))
            for part, sub, along in zip(found, ref.subscripts, dimensions, strict=True)
        )

    def _table_of_positions(self, subscript: Expr, along: e.Axis, axes: Axes) -> Element:
        return self.constants.hoisted(self.position(subscript, along, axes), loops_of(axes), "positions")

    def position(self, subscript: Expr, along: e.Axis, axes: Axes) -> Formula:
        place = self.lower(subscript, axes, hoist=False) - along.members.start
        if isinstance(subscript, e.Member) and any(
            a.variable == subscript.variable and a.members == along.members for a in axes
        ):
            return place
        return algebra.Smaller(algebra.Larger(algebra.Floor(place + Fraction(1, 2)), 0), len(along.members) - 1)

    def summed(self, formula: Formula, outer: Loops, inner: Loops) -> Formula:
        """The sum over the inner loops, with each factor worked out in as few loops as it needs."""
        summed = pr.loops_used(formula, inner)
        repeats = sp.Mul(*(loop.length for loop in inner if loop not in summed))
        groups: defaultdict[Loops, list[Formula]] = defaultdict(list)
        outside = [repeats]
        for factor in sp.Mul.make_args(formula):
            (groups[pr.loops_used(factor, outer + summed)] if pr.loops_used(factor, summed) else outside).append(factor)
        if not summed:
            return sp.Mul(*outside)
        factors = [
            self.named(sp.Mul(*group), loops, "terms") if len(groups) > 1 else sp.Mul(*group)
            for loops, group in groups.items()
        ]
        body = sp.Mul(*factors)
        name, loops = self.temporary(body, "sum"), pr.loops_used(body, outer)
        self.add(pr.Reduction(name, body, loops, summed=summed))
        return sp.Mul(*outside, pr.each(name, loops))

    def named(self, formula: Formula, loops: Loops, suffix: str) -> Formula:
        if isinstance(formula, Element) and not any(part.table for part in formula.subscripts):
            return formula
        name = self.temporary(formula, suffix)
        self.add(Statement(name, formula, loops))
        return pr.each(name, loops)


class StartLowering(Lowering):
    """Defines the constants and the initial state. Here a compartment stands for its initial value."""

    def array_of(self, ref: e.Ref) -> str:
        return self.constants.at_start[ref.name]

    def time(self) -> Formula:
        return algebra.exact(self.graph.start)

    def define_all(self) -> None:
        constants = self.constants
        for name in self.graph.order:
            quantity, identifier = self.graph.quantities[name], constants.identifiers[name]
            if quantity.kind is Kind.PARAMETER:
                continue
            is_varying = name in constants.varying
            constants.at_start[name] = (
                f"p.{constants.names.fresh(f'initial_{identifier}') if is_varying else identifier}"
            )
            if quantity.kind in (Kind.COMPARTMENT, Kind.VARIABLE):
                self.subject = f"initial_{identifier}"
                formula = self.lower(quantity.value, quantity.axes, hoist=False)
                loops = loops_of(quantity.axes)
                self.add(pr.InitialValue(constants.at_start[name], formula, loops, quantity.description, name))
            else:
                self.define(quantity, constants.at_start[name])


def _shift(places: np.ndarray, axes: Axes, subscript: Expr) -> Subscript | None:
    """A subscript as a loop's counter plus an offset, if it is that simple."""
    first = int(places.flat[0])
    moving = [axis for axis in axes if axis.variable in e.loop_variables(subscript)]
    if len(moving) == 1 and np.array_equal(places.ravel(), first + np.arange(len(moving[0].members))):
        return Subscript(moving[0].variable, first)
    return Subscript(offset=first) if (places == first).all() else None
