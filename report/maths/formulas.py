"""A model's equations and Jacobian as notation that fits a page."""

from collections.abc import Collection
from dataclasses import replace

import sympy as sp

from cmpc.compiler.symbolic.expansion import Expansion
from cmpc.dsl.expressions import Axes, Expr, operation
from cmpc.dsl.graph import Quantity, reached
from cmpc.report.maths import notation as n
from cmpc.report.maths.balance import balances, lets_in
from cmpc.report.maths.derived import Converter, Equation, Shortener, fitted_matrix
from cmpc.report.maths.notation import Maths
from cmpc.report.maths.typesetter import DIFFERENTIAL, TIME, Typesetter

# LaTeX's matrices take ten columns.
_WIDEST_MATRIX = 10


def differential_equations(typeset: Typesetter) -> tuple[list[Equation], list[Equation]]:
    """The equations, and what the names in them stand for."""
    graph, shorten, found = typeset.graph, Shortener(typeset, "qw"), list(balances(typeset.graph))
    equations: list[Equation] = []
    for balance in found:
        inner = typeset.within(balance.axes)
        left_side = n.Over(n.row(DIFFERENTIAL, *_apart(inner(balance.state))), n.row(DIFFERENTIAL, TIME))
        equations.append((left_side, with_extent(shorten(balance.rate, balance.axes), balance.axes, inner)))
    lets = [definition(let, typeset, shorten) for let in lets_in([balance.rate for balance in found], graph)]
    return equations, lets + flow_definitions([b.rate for b in found], typeset, shorten) + shorten.definitions()


def flow_definitions(exprs: list[Expr], typeset: Typesetter, shorten: Shortener) -> list[Equation]:
    """Of the named flows that these expressions use."""
    used, parts = {ref.name for ref in reached(exprs, typeset.graph.quantities)}, dict[str, list[Quantity]]()
    for flow in typeset.graph.flows:
        if flow.rate.name in used:
            parts.setdefault(flow.name or "", []).append(flow.rate)
    totals = (replace(rates[0], value=operation("+", *(rate.value for rate in rates))) for rates in parts.values())
    return [definition(total, typeset, shorten) for total in totals]


def _apart(symbol: Maths) -> list[Maths]:
    stem = symbol.base if isinstance(symbol, n.Script) else symbol
    return [symbol] if isinstance(stem, n.Token) and stem.style == "letter" else [n.GAP, symbol]


def definition(quantity: Quantity, typeset: Typesetter, shorten: Shortener) -> Equation:
    value = shorten(quantity.value, quantity.axes)
    return typeset.name(quantity), with_extent(value, quantity.axes, typeset.within(quantity.axes))


def with_extent(formula: Maths, axes: Axes, typeset: Typesetter) -> Maths:
    """Followed by the members that it holds for, unless that is all of them."""
    partial = [typeset.extent(axis) for axis in axes if not axis.index or axis.members != axis.index.members]
    return (
        n.row(formula, ",", n.Unbroken((n.words("  for "), *n.parts_of(n.joined(partial, ";")))))
        if partial
        else formula
    )


def jacobian_equations(
    expansion: Expansion, typeset: Typesetter, rows: Collection[int] | None = None
) -> tuple[list[Equation], list[Equation]]:
    """A matrix if it is small, or else the entries that are not 0; and the names given to parts of them."""
    convert, shorten, entries = Converter(typeset.graph), Shortener(typeset, "hz"), expansion.jacobian
    places = range(len(expansion.states))
    if len(places) <= _WIDEST_MATRIX and rows is None:
        cells = [[shorten(convert(entries.get((r, c), sp.S.Zero))) for c in places] for r in places]
        return fitted_matrix("J", cells), shorten.definitions()
    states = [typeset(convert(state)) for state in expansion.states]
    letter = n.Token("matrix", "J")
    listed: list[Equation] = [
        (n.Script(letter, n.joined([states[row], states[column]], ",")), shorten(convert(entry)))
        for (row, column), entry in entries.items()
        if rows is None or row in rows
    ]
    return listed or [(letter, n.Token("digits", "0"))], shorten.definitions()
