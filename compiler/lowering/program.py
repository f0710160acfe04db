"""Straight-line programs over arrays: the form from which both Python and C are printed.

Each array is assigned once. Formulas are sympy objects whose symbols stand for array elements. The name of a
constant starts with `p.`.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import sympy as sp

from cmpc.compiler.symbolic.algebra import Formula
from cmpc.dsl.expressions import Array

Shape = tuple[int, ...]


class Loop(NamedTuple):
    """A counter that runs from 0."""

    variable: str
    length: int


Loops = tuple[Loop, ...]


class Subscript(NamedTuple):
    """A loop's counter (if any) plus an offset; or else the position that a constant array holds."""

    variable: str | None = None
    offset: int = 0
    table: "Element | None" = None


class Element(sp.Symbol):  # type: ignore[misc]
    """A symbol for one element of an array, which may move with the loops."""

    array: str
    subscripts: tuple[Subscript, ...]

    def __new__(cls, array: str, subscripts: tuple[Subscript, ...] = ()) -> Self:
        spelled = ",".join(part.table.name if part.table else f"{part.variable}+{part.offset}" for part in subscripts)
        symbol: Self = super().__new__(cls, f"{array}[{spelled}]" if subscripts else array)
        symbol.array, symbol.subscripts = array, subscripts
        return symbol

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return (self.array, self.subscripts), {}


def each(array: str, loops: Loops) -> Element:
    return Element(array, tuple(Subscript(loop.variable) for loop in loops))


def elements_in(*formulas: Formula) -> list[Element]:
    """The elements that formulas read, those in subscripts included, in a fixed order."""
    found = {symbol for formula in formulas for symbol in formula.free_symbols if isinstance(symbol, Element)}
    found |= {part.table for element in found for part in element.subscripts if part.table}
    return sorted(found, key=lambda element: element.name)


def is_constant(formula: Formula) -> bool:
    return all(isinstance(symbol, Element) and symbol.array.startswith("p.") for symbol in formula.free_symbols)


def variables_in(formula: Formula) -> set[str]:
    return {part.variable for element in elements_in(formula) for part in element.subscripts if part.variable}


def loops_used(formula: Formula, loops: Loops) -> Loops:
    used = variables_in(formula)
    return tuple(loop for loop in loops if loop.variable in used)


def lengths(loops: Loops) -> Shape:
    return tuple(loop.length for loop in loops)


@dataclass(frozen=True)
class Statement:
    """`name[loops] = formula`. The subclasses fill an array in other ways."""

    name: str
    formula: Formula = sp.S.Zero
    loops: Loops = ()
    comment: str = ""

    @property
    def shape(self) -> Shape:
        return lengths(self.loops)

    @property
    def reads(self) -> list[Element]:
        return elements_in(self.formula)

    @property
    def turns(self) -> int:
        return math.prod(lengths(self.loops))


@dataclass(frozen=True)
class Reduction(Statement):
    summed: Loops = ()

    @property
    def turns(self) -> int:
        return math.prod(lengths(self.loops + self.summed))


@dataclass(frozen=True)
class Scatter(Statement):
    """Zeros, with the formula added at `where` on each turn of the loops."""

    where: tuple[Subscript, ...] = ()
    extent: Shape = ()

    @property
    def shape(self) -> Shape:
        return self.extent

    @property
    def reads(self) -> list[Element]:
        return elements_in(self.formula, *(part.table for part in self.where if part.table))


@dataclass(frozen=True)
class Stack(Statement):
    """The formula is a `sympy.Tuple` of the elements in row order."""


@dataclass(frozen=True, eq=False)
class Data(Statement):
    values: Array = field(kw_only=True)


@dataclass(frozen=True)
class Members(Statement):
    first: int = 0


@dataclass(frozen=True)
class InitialValue(Statement):
    """The formula is a default, which the caller may replace."""

    state: str = ""


@dataclass(frozen=True)
class Block:
    """One result of a routine. `key` is its name or its place in a matrix, if results are not a plain list."""

    formula: Formula
    loops: Loops = ()
    comment: str = ""
    key: str | tuple[int, int] | None = None


@dataclass(frozen=True)
class Routine:
    statements: tuple[Statement, ...]
    results: tuple[Block, ...]

    @property
    def reads(self) -> set[str]:
        elements = elements_in(*(block.formula for block in self.results))
        return {element.array for element in elements + [e for s in self.statements for e in s.reads]}


def routine(statements: Sequence[Statement], results: Iterable[Block]) -> Routine:
    """Keep only the statements that the results need."""
    blocks = tuple(results)
    needed = {element.array for element in elements_in(*(block.formula for block in blocks))}
    kept = []
    for statement in reversed(statements):
        if statement.name in needed:
            kept.append(statement)
            needed.update(element.array for element in statement.reads)
    return Routine(tuple(reversed(kept)), blocks)
