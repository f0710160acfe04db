"""Checked expressions: every name resolved, every subscript known to be in range."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from cmpc.dsl.diagnostics import Span

Array = NDArray[np.float64]
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


@dataclass(frozen=True)
class Index:
    """A declared index. Its members are consecutive numbers; named ones count from 1."""

    name: str
    members: range
    names: tuple[str, ...] = field(default=(), hash=False)
    description: str = ""


@dataclass(frozen=True)
class Axis:
    """A loop variable and the members that it runs over, of an index or of a bare range."""

    variable: str
    members: range
    index: Index | None = None

    @property
    def is_named(self) -> bool:
        return self.index is not None and bool(self.index.names)

    def label(self, member: int) -> str:
        return self.index.names[member - 1] if self.index and self.index.names else str(member)

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(map(self.label, self.members))


Axes = tuple[Axis, ...]


@dataclass(frozen=True)
class Expr:
    span: Span = field(compare=False, repr=False)


@dataclass(frozen=True)
class Number(Expr):
    value: Fraction


@dataclass(frozen=True)
class Time(Expr):
    pass


@dataclass(frozen=True)
class Member(Expr):
    """The value of a loop variable."""

    variable: str


@dataclass(frozen=True)
class Ref(Expr):
    """One element of a quantity: now, or at the start of the run."""

    name: str
    subscripts: tuple[Expr, ...] = ()
    at_start: bool = False


@dataclass(frozen=True)
class Operation(Expr):
    """`+`, `*`, `and`, `or`, `min` and `max` take any number of operands.

    Subtraction and division are `negative` and `reciprocal`. The rest are `^`, `if`, `not`, `pi`, the
    comparisons and the built-in functions. A truth is 1 or 0.
    """

    name: str
    operands: tuple[Expr, ...]


@dataclass(frozen=True)
class Sum(Expr):
    axes: Axes
    body: Expr


@dataclass(frozen=True, eq=False)
class Table:
    values: Array


@dataclass(frozen=True)
class Cells(Expr):
    """A written-out array, or one from a file, laid over these axes in row order."""

    axes: Axes
    items: tuple[Expr, ...] | Table


@dataclass(frozen=True, eq=False)
class Series:
    """A table for `interpolate`. It holds its first and last values beyond its ends."""

    file: str
    knots: Array
    values: Array
    stepwise: bool


@dataclass(frozen=True)
class Lookup(Expr):
    series: Series
    argument: Expr


def children(expr: Expr) -> tuple[Expr, ...]:
    match expr:
        case Operation(operands=parts) | Ref(subscripts=parts) | Cells(items=tuple() as parts):
            return parts
        case Sum(body=part) | Lookup(argument=part):
            return (part,)
    return ()


def with_children(expr: Expr, parts: Iterable[Expr]) -> Expr:
    """The same node over other `children`."""
    new = tuple(parts)
    match expr:
        case Operation():
            return replace(expr, operands=new)
        case Ref():
            return replace(expr, subscripts=new)
        case Cells(items=tuple()):
            return replace(expr, items=new)
        case Sum():
            return replace(expr, body=new[0])
        case Lookup():
            return replace(expr, argument=new[0])
    return expr


def operation(name: str, *operands: Expr) -> Expr:
    """An operation that stands nowhere in the text. A sum, product or `and` of one thing is that thing."""
    return operands[0] if len(operands) == 1 and name in ("+", "*", "and") else Operation(Span(), name, operands)


def walk(expr: Expr) -> Iterator[Expr]:
    pending = [expr]
    while pending:
        node = pending.pop()
        yield node
        pending += reversed(children(node))


def references(expr: Expr) -> list[Ref]:
    return [node for node in walk(expr) if isinstance(node, Ref)]


def is_fixed(expr: Expr) -> bool:
    """Whether the value is settled by the text and the loop variables alone."""
    return not any(isinstance(node, Ref | Time) for node in walk(expr))


def loop_variables(expr: Expr) -> set[str]:
    """The variables of enclosing loops that the value depends on."""
    if isinstance(expr, Member):
        return {expr.variable}
    inner = {variable for child in children(expr) for variable in loop_variables(child)}
    if isinstance(expr, Sum):
        return inner - {axis.variable for axis in expr.axes}
    if isinstance(expr, Cells):
        return inner | {axis.variable for axis in expr.axes}
    return inner


def renamed(expr: Expr, variables: dict[str, str]) -> Expr:
    """The same expression under other names for the enclosing loops' variables."""
    if isinstance(expr, Member):
        return replace(expr, variable=variables.get(expr.variable, expr.variable))
    if isinstance(expr, Sum):  # its own variables step aside, so as not to capture a new name
        variables = variables | {axis.variable: f"{axis.variable}''" for axis in expr.axes}
    if isinstance(expr, Sum | Cells):
        expr = replace(expr, axes=tuple(replace(axis, variable=variables[axis.variable]) for axis in expr.axes))
    if isinstance(expr, Cells):
        return expr
    return with_children(expr, (renamed(part, variables) for part in children(expr)))


def whole(span: Span, name: str, axes: Axes) -> Ref:
    """The reference that visits each element of a quantity once as `axes` run."""
    return Ref(span, name, tuple(Member(span, axis.variable) for axis in axes))


def shape_of(axes: Axes) -> tuple[int, ...]:
    return tuple(len(axis.members) for axis in axes)


def element_names(name: str, axes: Axes) -> list[str]:
    if not axes:
        return [name]
    return [f"{name}[{','.join(labels)}]" for labels in itertools.product(*(axis.labels for axis in axes))]


def turns(axes: Axes) -> Iterator[dict[str, int]]:
    for members in itertools.product(*(axis.members for axis in axes)):
        yield dict(zip((axis.variable for axis in axes), members, strict=True))
