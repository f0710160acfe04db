"""Taking checked expressions apart, and putting them in other forms that mean the same."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from cmpc.dsl import expressions as e
from cmpc.dsl.diagnostics import Span
from cmpc.dsl.evaluate import fixed_value
from cmpc.dsl.expressions import Expr, operation


def is_operation(expr: Expr, *names: str) -> bool:
    return isinstance(expr, e.Operation) and expr.name in names


def factors(expr: Expr) -> tuple[bool, list[Expr], list[Expr]]:
    """Whether a product is negated, and what stands above and below its line."""
    if not is_operation(expr, "*", "negative", "reciprocal"):
        return False, [expr], []
    is_negated, above, below = is_operation(expr, "negative"), list[Expr](), list[Expr]()
    for operand in e.children(expr):
        negated, top, bottom = factors(operand)
        is_negated, above, below = is_negated ^ negated, above + top, below + bottom
    return (is_negated, below, above) if is_operation(expr, "reciprocal") else (is_negated, above, below)


def shift_of(subscript: Expr) -> tuple[str | None, int] | None:
    """A subscript as a loop variable, or none, plus a whole number."""
    if not e.loop_variables(subscript):
        return None, round(float(fixed_value(subscript)))
    if isinstance(subscript, e.Member):
        return subscript.variable, 0
    if isinstance(subscript, e.Operation) and subscript.name == "+":
        moving = [part for part in subscript.operands if e.loop_variables(part)]
        offset = sum(float(fixed_value(part)) for part in subscript.operands if part not in moving)
        if len(moving) == 1 and offset == int(offset) and (inner := shift_of(moving[0])):
            return inner[0], inner[1] + int(offset)
    return None


def shifted(variable: str | None, offset: int) -> Expr:
    number = e.Number(Span(), Fraction(offset))
    if variable is None:
        return number
    return operation("+", e.Member(Span(), variable), *[number] * bool(offset))


def substituted(expr: Expr, values: Mapping[str, Expr]) -> Expr:
    if isinstance(expr, e.Member) and expr.variable in values:
        expr = values[expr.variable]
    elif isinstance(expr, e.Sum):
        own = {axis.variable for axis in expr.axes}
        return replace(expr, body=substituted(expr.body, {k: v for k, v in values.items() if k not in own}))
    else:
        was_moving = bool(e.loop_variables(expr) & values.keys())
        expr = e.with_children(expr, (substituted(child, values) for child in e.children(expr)))
        if not was_moving:
            return expr
    if isinstance(expr, e.Operation) and expr.name == "if":
        condition, yes, no = expr.operands
        if e.is_fixed(condition) and not e.loop_variables(condition):
            return yes if fixed_value(condition) else no
    if isinstance(expr, e.Operation) and expr.name == "+" and e.is_fixed(expr):
        if not e.loop_variables(expr) and float(fixed_value(expr)) % 1:
            return expr
        return shifted(*shift) if (shift := shift_of(expr)) else expr
    return expr


def per_head(rate: Expr, source: e.Ref) -> Expr | None:
    """A total rate with its source taken out, if that is a factor of each term."""
    if rate == source:
        return e.Number(rate.span, Fraction(1))
    if not isinstance(rate, e.Operation):
        return None
    inner = [per_head(operand, source) for operand in rate.operands]
    if rate.name == "*" and any(inner):
        place = max(k for k, part in enumerate(inner) if part)
        factor = [] if rate.operands[place] == source else [part for part in inner[place : place + 1] if part]
        return operation("*", *rate.operands[:place], *factor, *rate.operands[place + 1 :])
    if rate.name in ("+", "negative") and all(inner):
        return replace(rate, operands=tuple(filter(None, inner)))
    return None
