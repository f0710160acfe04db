"""Differentiating a routine statement by statement, so that the result is about as long as the routine."""

from collections.abc import Container, Hashable, Mapping
from dataclasses import replace

import sympy as sp

from cmpc.compiler.lowering import program as pr
from cmpc.compiler.lowering.program import Block, Element, Routine, Statement
from cmpc.compiler.names import PythonNames
from cmpc.compiler.symbolic.algebra import TIME, Formula, Select, derivative

# By column: the derivative of a scalar, or the name of the array that holds an array's derivatives.
Gradient = dict[Hashable, Formula]
_ALONG = "along"


class Differentiator:
    def __init__(self, seeds: Mapping[str, Gradient], suffixes: Mapping[Hashable, str], names: PythonNames) -> None:
        self.gradients = dict(seeds)
        self.suffixes, self.names = suffixes, names
        self.statements: list[Statement] = []

    def _fresh(self, owner: str, suffix: str) -> str:
        """The derivative of a constant is a constant."""
        scope, dot, name = owner.rpartition(".")
        return scope + dot + self.names.fresh(f"d_{name}{suffix}")

    def through(self, statements: tuple[Statement, ...]) -> None:
        for statement in statements:
            self.statements.append(statement)
            self.gradients[statement.name] = {}
            is_scalar = type(statement) is Statement and not statement.loops
            for column, formula in self.of(statement.formula, statement.name if is_scalar else None).items():
                if is_scalar and formula.is_Atom:
                    self.gradients[statement.name][column] = formula
                    continue
                name = self._fresh(statement.name, self.suffixes[column])
                self.statements.append(replace(statement, name=name, formula=formula, comment=""))
                self.gradients[statement.name][column] = name if statement.shape else Element(name)

    def of(self, formula: Formula, owner: str | None = None) -> Gradient:
        """A formula's derivatives. With an owner, a partial that several columns share gets a name."""
        if isinstance(formula, sp.Tuple | Select):
            # The derivative of a branch that is not taken must not even be multiplied by zero: it may be NaN.
            fixed = formula.args[:1] if isinstance(formula, Select) else ()
            parts = [self.of(part) for part in formula.args[len(fixed) :]]
            columns = dict.fromkeys(column for part in parts for column in part)
            return {c: formula.func(*fixed, *(part.get(c, sp.S.Zero) for part in parts)) for c in columns}
        terms: dict[Hashable, list[Formula]] = {}
        moving = {
            name for name in (*(element.array for element in pr.elements_in(formula)), "t") if self.gradients.get(name)
        }
        for symbol, partial in partial_derivatives(formula, moving).items():
            inner = self.gradients[symbol.array if isinstance(symbol, Element) else "t"]
            if owner and len(inner) > 2 and not partial.is_Atom:
                name = self._fresh(owner, f"_d_{symbol.array}")
                self.statements.append(Statement(name, partial))
                partial = Element(name)
            for column, value in inner.items():
                factor = Element(value, symbol.subscripts) if isinstance(value, str) else value
                terms.setdefault(column, []).append(partial * factor)
        totals = {column: sp.Add(*parts) for column, parts in terms.items()}
        return {column: total for column, total in totals.items() if total != 0}


def partial_derivatives(formula: Formula, moving: Container[str]) -> dict[Formula, Formula]:
    """Those that are not 0, by each element of these arrays. Time counts as the array "t"."""
    # Of a long sum, only the few terms that hold a symbol are looked at.
    holders: dict[Formula, list[Formula]] = {}
    for term in sp.Add.make_args(formula):
        for symbol in term.free_symbols:
            holders.setdefault(symbol, []).append(term)
    partials = {
        symbol: sp.Add(*(derivative(term, symbol) for term in holders.get(symbol, ())))
        for symbol in [*pr.elements_in(formula), TIME]
        if (symbol.array if isinstance(symbol, Element) else "t") in moving
    }
    return {symbol: partial for symbol, partial in partials.items() if partial != 0}


def tangent(routine: Routine, seeds: Mapping[str, Formula | str], names: PythonNames) -> Routine:
    """The derivatives of the results along one direction. `seeds` gives that of each input that moves."""
    differentiator = Differentiator({name: {_ALONG: seed} for name, seed in seeds.items()}, {_ALONG: ""}, names)
    differentiator.through(routine.statements)
    results = [
        replace(block, formula=differentiator.of(block.formula).get(_ALONG, sp.S.Zero)) for block in routine.results
    ]
    return pr.routine(differentiator.statements, results)


def sparse_jacobian(routine: Routine, inputs: list[str], names: PythonNames) -> Routine:
    """Each entry that is not always zero, for a routine of scalars."""
    seeds: dict[str, Gradient] = {name: {column: sp.S.One} for column, name in enumerate(inputs)}
    differentiator = Differentiator(seeds, {column: f"_d_{name}" for column, name in enumerate(inputs)}, names)
    differentiator.through(routine.statements)
    results = []
    for row, block in enumerate(routine.results):
        gradient = differentiator.of(block.formula)
        results += [
            Block(gradient[column], comment=f"{block.comment} by {name}", key=(row, column))
            for column, name in enumerate(inputs)
            if column in gradient
        ]
    return pr.routine(differentiator.statements, results)
