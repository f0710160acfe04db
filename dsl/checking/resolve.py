"""From syntax to checked expressions: names, functions, loops and subscripts."""

from collections.abc import Container
from dataclasses import replace
from fractions import Fraction

import numpy as np

from cmpc.dsl import expressions as e
from cmpc.dsl import limits
from cmpc.dsl.checking import table_files
from cmpc.dsl.checking.scope import Declared, Names, Scope
from cmpc.dsl.diagnostics import AlreadyReported, Mistake, Span, suggest
from cmpc.dsl.durations import days_in
from cmpc.dsl.evaluate import fixed_value
from cmpc.dsl.expressions import Axes, Axis, Expr
from cmpc.dsl.graph import Kind, Quantity
from cmpc.dsl.parsing import syntax as s

FUNCTIONS = {
    **dict.fromkeys(("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "tanh"), "x"),
    **dict.fromkeys(("asin", "acos", "atan", "sinh", "cosh"), "x"),
    **dict.fromkeys(("abs", "floor", "ceil", "cumulative"), "x"),
    "mod": "a, b",
    "min": "a, b, ...",
    "max": "a, b, ...",
    "sum": "I",
    "initial": "S",
    "interpolate": '"table.csv", t',
    "table": '"table.csv"',
}
_OTHER_SPELLINGS = {"ln": "log", "ceiling": "ceil", "fabs": "abs", "fmod": "mod"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan")
}
_OTHER_FORMS = {"pow": "write a ^ b"} | dict.fromkeys(("ifelse", "where", "piecewise"), "write if c then a else b")


def only_where(condition: Expr | None, value: Expr) -> Expr:
    if condition is None:
        return value
    return e.Operation(value.span, "if", (condition, value, e.Number(value.span, Fraction(0))))


class Resolver:
    def __init__(self, names: Names) -> None:
        self.names = names

    def expression(self, node: s.Node, scope: Scope) -> Expr:
        match node:
            case s.Literal():
                return e.Number(node.span, node.value)
            case s.Name():
                return self._name(node, scope)
            case s.Operator(name="if"):
                return self._conditional(node, scope)
            case s.Operator() if members := self._compared_members(node, scope):
                return e.Operation(node.span, node.name, members)
            case s.Operator():
                return self._operation(node.span, node.name, node.operands, scope)
            case s.Call():
                return self._call(node, scope)
            case s.Array() | s.Text() if scope.own_axes:
                return self._cells(node, scope)
        what = "text" if isinstance(node, s.Text) else "a list"
        hint = "a list or a table file is the value of a declaration with indices, such as C[age, age]"
        hint = "use round brackets" if isinstance(node, s.Array) and len(node.items) == 1 else hint
        raise Mistake("E204", f"{what} stands where a number belongs", node.span, hint)

    def constant(self, node: s.Node, what: str) -> float:
        expr = self.expression(node, Scope())
        if not e.is_fixed(expr):
            raise Mistake("E302", f"{what} must be a plain number", node.span)
        return float(fixed_value(expr))

    def _operation(self, span: Span, name: str, operands: tuple[s.Node, ...], scope: Scope) -> Expr:
        resolved = []
        for operand in operands:
            with self.names.reporter:
                resolved.append(self.expression(operand, scope))
        if len(resolved) < len(operands):
            raise AlreadyReported
        operation = e.Operation(span, name, tuple(resolved))
        if all(map(e.is_fixed, operation.operands)):
            faulty = ~np.isfinite(fixed_value(operation, scope.axes)) & scope.active
            if faulty.any():
                problem = "divides by zero" if name in ("reciprocal", "mod") else "is not a finite number"
                raise Mistake("E301", f"this {problem}{scope.describe_pass(faulty)}", span)
        return operation

    def _conditional(self, node: s.Operator, scope: Scope) -> Expr:
        condition = self.expression(node.operands[0], scope)
        scopes = [scope, scope]
        if e.is_fixed(condition):
            holds = fixed_value(condition, scope.axes) != 0
            scopes = [scope.where(holds), scope.where(~holds)]
        return e.Operation(node.span, "if", (condition, *map(self.expression, node.operands[1:], scopes)))

    def _name(self, node: s.Name, scope: Scope) -> Expr:
        declared = self.names.declared.get(node.name)
        axis = scope.axis(node.name)
        if axis and not node.subscripts:
            if axis.is_named:
                hint = "it can be a subscript, or be compared with a label"
                raise Mistake("E401", f"'{node.name}' runs over labels, and is not a number", node.span, hint)
            if declared:
                message = f"'{node.name}' is both a loop variable and a {declared.kind}"
                raise Mistake("E202", message, node.span, "rename the loop variable")
            return e.Member(node.span, node.name)
        if declared and declared.kind is Kind.FLOW and not node.subscripts:
            return self._total(node, declared)
        if declared:
            ref = self.reference(node, declared, scope)
            parts = tuple(replace(ref, name=part) for part in declared.parts) or (ref,)
            return parts[0] if len(parts) == 1 else e.Operation(node.span, "+", parts)
        if node.name in ("t", "pi") and not node.subscripts:
            return e.Time(node.span) if node.name == "t" else e.Operation(node.span, "pi", ())
        if node.name in self.names.indices:
            hint = f"loop over it: for a in {node.name}"
            raise Mistake("E204", f"'{node.name}' is an index, and is not a number", node.span, hint)
        hint = self._remedy_for(node.name)
        known = () if hint else self.names.declared
        raise self.names.unknown(node.name, node.span, "name", known, hint or "declare it under 'parameters'")

    def _remedy_for(self, unknown: str) -> str:
        if unknown in ("e", *FUNCTIONS):
            return "write exp(x) for a power of e" if unknown == "e" else f"write {unknown}({FUNCTIONS[unknown]})"
        if unknown == "π":
            return "write pi, or declare it under 'parameters'"
        if days_in(unknown):
            return "a unit goes after the name, as in gamma: 1/day = 0.1"
        factors = _run_together(unknown, self.names.declared)
        return f"write {' * '.join(factors)}" if factors else ""

    def _total(self, node: s.Name, declared: Declared, at_start: bool = False) -> Expr:
        # The quote mark keeps these variables apart from any that the model names.
        axes = tuple(replace(axis, variable=f"{axis.variable}'") for axis in declared.axes)
        parts = tuple(
            replace(e.whole(node.span, part, axes), at_start=at_start) for part in declared.parts or [node.name]
        )
        body = parts[0] if len(parts) == 1 else e.Operation(node.span, "+", parts)
        return e.Sum(node.span, axes, body) if axes else body

    def reference(self, node: s.Name, declared: Declared, scope: Scope) -> e.Ref:
        if not node.subscripts and declared.axes and (implied := _implied_axes(declared.axes, scope.own_axes)):
            return e.whole(node.span, node.name, implied)
        if len(node.subscripts) != len(declared.axes):
            raise _wrong_subscript_count(node, declared.axes)
        subscripts = zip(node.subscripts, declared.axes, strict=True)
        return e.Ref(node.span, node.name, tuple(self._subscript(*pair, node.name, scope) for pair in subscripts))

    def _subscript(self, node: s.Node, along: Axis, array: str, scope: Scope) -> Expr:
        subscript = self._member(node, along, scope)
        if not e.is_fixed(subscript):
            hint = "use labels, whole numbers and loop variables"
            raise Mistake("E401", "a subscript cannot change with parameters or time", node.span, hint)
        values = fixed_value(subscript, scope.axes)
        first, last = along.members[0], along.members[-1]
        faulty = ~((values >= first) & (values <= last) & (values == np.round(values))) & scope.active
        if faulty.any():
            value = np.broadcast_to(values, faulty.shape)[faulty][0]
            which = "such element" if along.is_named else f"element {value:g}"
            hint = f"it runs over {along.label(first)}..{along.label(last)}"
            raise Mistake("E401", f"'{array}' has no {which}{scope.describe_pass(faulty)}", node.span, hint)
        return subscript

    def _member(self, node: s.Node, along: Axis, scope: Scope) -> Expr:
        """An expression for a member of `along`'s index."""
        index = along.index
        if isinstance(node, s.Name) and not node.subscripts and (axis := scope.axis(node.name)):
            if axis.index != index and (along.is_named or axis.is_named or (axis.index and index)):
                wanted = f"'{index.name}'" if index else "a number"
                runs_over = f"'{axis.index.name}'" if axis.index else "numbers"
                raise Mistake("E401", f"'{node.name}' runs over {runs_over}, but {wanted} belongs here", node.span)
            return e.Member(node.span, node.name)
        if index is None or not index.names:
            if isinstance(node, s.Operator) and node.name == "+":
                return e.Operation(node.span, "+", tuple(self._member(n, along, scope) for n in node.operands))
            return self.expression(node, scope)
        if isinstance(node, s.Operator) and node.name == "+":
            steps = tuple(self.expression(step, scope) for step in node.operands[1:])
            return e.Operation(node.span, "+", (self._member(node.operands[0], along, scope), *steps))
        label = self.label(node)
        if label not in index.names:
            hint = suggest(label, index.names) or f"its members are {', '.join(index.names[:12])}"
            if isinstance(node, s.Name) and (len(label) == 1 or label == index.name):
                hint = f"to loop, add: for {label} in {index.name}"
            raise Mistake("E401", f"'{label}' is no member of '{index.name}'", node.span, hint)
        return e.Number(node.span, Fraction(index.names.index(label) + 1))

    def label(self, node: s.Node) -> str:
        if isinstance(node, s.Text):
            return node.value
        is_word = isinstance(node, s.Name) and not node.subscripts
        return node.name if isinstance(node, s.Name) and is_word else self.names.reporter.excerpt(node.span)

    def _compared_members(self, node: s.Operator, scope: Scope) -> tuple[Expr, ...]:
        if node.name in e.COMPARISONS:
            for operand in node.operands:
                if isinstance(operand, s.Name) and not operand.subscripts:
                    axis = scope.axis(operand.name)
                    if axis and axis.is_named:
                        return tuple(self._member(side, axis, scope) for side in node.operands)
        return ()

    def loops(self, loops: s.Loops, scope: Scope) -> tuple[Scope, Expr | None]:
        """The scope inside these loops, and the fixed condition that picks their passes."""
        conditions: list[Expr] = []
        for loop in loops.loops:
            if loop.variable.name == "t":
                raise Mistake("E110", "'t' is reserved for time", loop.variable.span, "choose another name")
            axis, bounds = self._axis(loop, scope)
            scope = scope.within(axis, loop.span)
            conditions += bounds
        if loops.condition is not None:
            conditions.append(self.expression(loops.condition, scope))
            if not e.is_fixed(conditions[-1]):
                message = "a loop's condition can only use loop variables"
                raise Mistake("E401", message, loops.condition.span, "write (if condition then rate else 0)")
        if not conditions:
            return scope, None
        condition = e.Operation(conditions[0].span, "and", (*conditions,)) if conditions[1:] else conditions[0]
        return scope.where(fixed_value(condition, scope.axes) != 0), condition

    def _axis(self, loop: s.Loop, scope: Scope) -> tuple[Axis, list[Expr]]:
        variable = loop.variable.name
        if isinstance(loop.over, s.Name):
            index = self.names.indices.get(loop.over.name)
            if index is None or loop.over.subscripts:
                hint = f"declare it: index {loop.over.name} = first, second"
                raise self.names.unknown(loop.over.name, loop.over.span, "index", self.names.indices, hint)
            return Axis(variable, index.members, index), []
        ends = (loop.over.low, loop.over.high)
        owners = [index for index in self.names.indices.values() if {*map(self.label, ends)} <= {*index.names}]
        index = owners[0] if len(owners) == 1 and not isinstance(ends[0], s.Literal) else None
        low, high = (self._member(end, Axis(variable, range(0), index), Scope(axes=_bare(scope))) for end in ends)
        members = self.whole_numbers(low, high, scope.axes, loop.over.span)
        # A range that depends on an outer loop runs over its widest extent, under a condition.
        here = e.Member(loop.span, variable)
        bounds: list[Expr] = [
            e.Operation(loop.span, "<=", pair)
            for end, pair in ((low, (low, here)), (high, (here, high)))
            if e.loop_variables(end)
        ]
        return Axis(variable, members, index), bounds

    def whole_numbers(self, low: Expr, high: Expr, axes: Axes, span: Span) -> range:
        ends = [fixed_value(end, axes) for end in (low, high) if e.is_fixed(end)]
        if len(ends) < 2 or any((end != np.round(end)).any() for end in ends):
            raise Mistake("E401", "a range runs between whole numbers", span, "such as 1..20")
        first, last = int(ends[0].min()), int(ends[1].max())
        if last < first:
            raise Mistake("E401", "this range is empty", span, "write the smaller end first")
        if last - first >= limits.STATES or max(abs(first), abs(last)) > 10**9:
            raise Mistake("E002", f"a range is limited to {limits.STATES:,} members, each under 1e9", span)
        return range(first, last + 1)

    def _call(self, call: s.Call, scope: Scope) -> Expr:
        name, arguments = call.function.name, call.arguments
        if name not in FUNCTIONS:
            if name in self.names.declared:
                hint = f"write {name} * (...) to multiply, or plain {name} for its value now"
                raise Mistake("E102", f"'{name}' is not a function", call.function.span, hint)
            hint = _OTHER_FORMS.get(name) or suggest(_OTHER_SPELLINGS.get(name, name), FUNCTIONS)
            hint = hint or f"the functions are {', '.join(FUNCTIONS)}"
            raise Mistake("E205", f"unknown function '{name}'", call.function.span, hint)
        least = min(2, len(FUNCTIONS[name].split(",")))
        most = {"min": len(arguments), "max": len(arguments), "interpolate": 3}.get(name, least)
        if not least <= len(arguments) <= most or (call.loops and name != "sum"):
            raise Mistake("E205", f"wrong arguments for '{name}'", call.span, f"write {name}({FUNCTIONS[name]})")
        if call.options and name not in ("interpolate", "table"):
            hint = "to compare two values, write =="
            raise Mistake("E205", f"'{name}' takes no argument by name", call.options[0].span, hint)
        if name == "table":
            return self._table(call, scope)
        if name == "sum":
            return self._sum(call, scope)
        if name == "initial":
            return self._initial(arguments[0], scope)
        if name == "cumulative":
            return self._cumulative(call, scope)
        if name == "interpolate":
            return self._interpolate(call, scope)
        return self._operation(call.span, name, arguments, scope)

    def _sum(self, call: s.Call, scope: Scope) -> Expr:
        (body,) = call.arguments
        if call.loops:
            inner, condition = self.loops(call.loops, scope)
            axes = inner.axes[len(scope.axes) :]
            return e.Sum(call.span, axes, only_where(condition, self.expression(body, inner)))
        if isinstance(body, s.Name) and not body.subscripts:
            declared = self.names.find(body.name, body.span, tuple(Kind), "")
            return self._total(body, declared)
        if isinstance(body, s.Call) and body.function.name == "initial" and len(body.arguments) == 1:
            (state,) = body.arguments
            if isinstance(state, s.Name) and not state.subscripts:
                return self._total(state, self._state(state), at_start=True)
        hint = "write sum(I) for a whole array, or sum(S[a] + I[a] for a in age)"
        raise Mistake("E205", "this sum has no loop", call.span, hint)

    def _state(self, name: s.Name) -> Declared:
        kinds = (Kind.COMPARTMENT, Kind.VARIABLE)
        return self.names.find(name.name, name.span, kinds, "only a compartment or variable has an initial value")

    def _initial(self, state: s.Node, scope: Scope) -> Expr:
        if not isinstance(state, s.Name):
            raise Mistake("E205", "initial() takes one compartment or variable", state.span, "such as initial(S)")
        return replace(self.reference(state, self._state(state), scope), at_start=True)

    def _cumulative(self, call: s.Call, scope: Scope) -> Expr:
        rate = self.expression(call.arguments[0], scope)
        axes = tuple(axis for axis in scope.axes if axis.variable in e.loop_variables(rate))
        name = f"cumulative #{len(self.names.integrals) + 1}"
        zero = e.Number(call.span, Fraction(0))
        description = self.names.reporter.excerpt(call.span)
        self.names.integrals.append(Quantity(name, Kind.INTEGRAL, axes, zero, call.span, description, rate))
        return e.whole(call.span, name, axes)

    def _interpolate(self, call: s.Call, scope: Scope) -> Expr:
        file, argument, *method = call.arguments
        if not isinstance(file, s.Text):
            raise Mistake("E205", "interpolate() takes a file name first", file.span, 'such as "births.csv"')
        if method and method[0] not in (s.Text(call.span, "step"), s.Text(call.span, "linear")):
            raise Mistake("E205", "unknown kind of interpolation", method[0].span, 'write "step" or "linear"')
        knots, values = table_files.read_series(file, call.options, self.names)
        series = e.Series(file.value, knots, values, method == [s.Text(call.span, "step")])
        return e.Lookup(call.span, series, self.expression(argument, scope))

    def _table(self, call: s.Call, scope: Scope) -> Expr:
        (file,) = call.arguments
        if not isinstance(file, s.Text):
            raise Mistake("E205", "table() takes a file name first", file.span, 'such as "contacts.csv"')
        if not scope.own_axes:
            hint = "a table is the value of a declaration with indices, such as C[age, age]"
            raise Mistake("E204", "a table stands where a number belongs", call.span, hint)
        values = table_files.read_array(file, call.options, scope.own_axes, self.names)
        return e.Cells(call.span, scope.own_axes, e.Table(values))

    def _cells(self, node: s.Array | s.Text, scope: Scope) -> Expr:
        axes = scope.own_axes
        if isinstance(node, s.Text):
            return e.Cells(node.span, axes, e.Table(table_files.read_array(node, (), axes, self.names)))
        items = tuple(self.expression(item, Scope()) for item in _flattened(node, axes))
        if not all(map(e.is_fixed, items)):
            return e.Cells(node.span, axes, items)
        values = np.array([fixed_value(item) for item in items]).reshape(e.shape_of(axes))
        return e.Cells(node.span, axes, e.Table(values))


def _run_together(word: str, names: Container[str]) -> list[str]:
    """The different names that it is made of, as with βSI, or none."""
    parts: list[str] = []
    while word:
        length = next((end for end in range(len(word), 0, -1) if word[:end] in names), 0)
        if not length or word[:length] in parts:
            return []
        parts, word = [*parts, word[:length]], word[length:]
    return parts


def _bare(scope: Scope) -> Axes:
    """A range's ends may use any numbered loop variable, whichever index it runs over."""
    return tuple(axis if axis.is_named else replace(axis, index=None) for axis in scope.axes)


def _flattened(node: s.Node, axes: Axes) -> list[s.Node]:
    if not axes and not isinstance(node, s.Array):
        return [node]
    if not axes:
        raise Mistake("E402", "this list is nested deeper than its indices", node.span, "a number belongs here")
    name = axes[0].index.name if axes[0].index else axes[0].variable
    count = len(axes[0].members)
    if not isinstance(node, s.Array):
        raise Mistake("E402", f"a list of {count} values belongs here", node.span, f"one for each of '{name}'")
    if len(node.items) != count:
        raise Mistake("E402", f"this list has {len(node.items)} items, but '{name}' has {count}", node.span)
    return [item for part in node.items for item in _flattened(part, axes[1:])]


def _implied_axes(dimensions: Axes, own_axes: Axes) -> Axes:
    """The declaration's own axes that a bare array name takes, if there is just one way to match them."""

    def key(axis: Axis) -> object:
        return axis.index, axis.members

    if list(map(key, dimensions)) == list(map(key, own_axes)):
        return own_axes
    matches = [[own for own in own_axes if key(own) == key(dimension)] for dimension in dimensions]
    implied = tuple(match[0] for match in matches if len(match) == 1)
    return implied if len(set(implied)) == len(dimensions) else ()


def _wrong_subscript_count(node: s.Name, dimensions: Axes) -> Mistake:
    if not dimensions:
        return Mistake("E401", f"'{node.name}' has no index", node.span, f"write plain {node.name}")
    indices = ", ".join(axis.index.name if axis.index else axis.variable for axis in dimensions)
    example = ",".join(axis.label(axis.members[0]) for axis in dimensions)
    hint = f"write an element such as {node.name}[{example}], use a loop, or add it up with sum({node.name})"
    return Mistake("E401", f"'{node.name}' needs a subscript for each of: {indices}", node.span, hint)
