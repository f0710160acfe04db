"""The part of a page that derives R0 step by step."""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property

import numpy as np
import sympy as sp

from cmpc.compiler.runtime.system import Floats
from cmpc.compiler.symbolic.algebra import Formula
from cmpc.compiler.symbolic.r0.result import R0Result
from cmpc.dsl.graph import Quantity
from cmpc.report.document.blocks import Block, Code, Heading, Strong, display, left_out, listed, say, table
from cmpc.report.maths import notation as n
from cmpc.report.maths.derived import Converter, Equation, Shortener, fitted_matrix
from cmpc.report.maths.symbols import number
from cmpc.report.maths.typesetter import Typesetter

_WIDEST_MATRIX, _MOST_LINES = 8, 40
_F, _V = n.Token("matrix", "F"), n.Token("matrix", "V")
_PRODUCT = n.row(_F, n.Script(_V, above=n.row("−", number(1))))


class Reproduction:
    def __init__(self, result: R0Result, typeset: Typesetter) -> None:
        self.result, self.typeset, self.convert = result, typeset, Converter(typeset.graph)

    @cached_property
    def shorten(self) -> Shortener:
        return Shortener(self.typeset, "kc")

    def _formula(self, formula: Formula) -> n.Maths:
        return self.shorten(self.convert(formula))

    def _where(self, formulas: Iterable[Formula | None], has_states: bool) -> list[Equation]:
        """What the model's own names in these formulas stand for."""
        named, element = self.result.named, self.typeset.symbols.element
        lines = named.where(*(formula for formula in formulas if formula is not None)) if named else []
        return [
            (
                element(name),
                n.joined([*([] if formula is None else [self.typeset(self.convert(formula))]), number(value)], "="),
            )
            for name, formula, value in lines
            if has_states or name not in self.result.disease_free
        ]

    def headline(self) -> Iterator[Block]:
        result = self.result
        sides = [] if result.short_form is None else [self._formula(result.short_form)]
        where = [*self._where([result.short_form], has_states=True), *self.shorten.definitions()]
        yield from display([(n.R0, n.joined([*sides, number(result.value)], "="))], where)
        yield from map(say, result.notes)
        yield from (say(Strong("Note:"), f" {each.message}; {each.hint}.") for each in result.warnings)

    def steps(self) -> Iterator[Block]:
        result, derivation = self.result, self.result.named or self.result.derivation
        matrices = (derivation.new_infections, derivation.transitions, derivation.disease_free)
        own = self._where([result.short_form, *(x for m in matrices for x in (m or {}).values())], has_states=False)
        # The result is shortened first, so that the steps before it use its names.
        formula = None if result.short_form is None else self._formula(result.short_form)
        names = [*own, *self.shorten.definitions()]
        infected = list(map(self.typeset.symbols.element, result.infected))
        shown = infected if len(infected) <= 12 else [*infected[:3], n.sign("…"), infected[-1]]
        yield say(
            n.R0, " is the spectral radius of the next-generation matrix ", _PRODUCT,
            " (van den Driessche and Watmough, 2002). ",
            "Its rows and columns are the infected states, in the order " if shown[1:] else "The infected state is ",
            *listed(shown), ".", " For brevity, and with each compartment at its disease-free value," * bool(names),
        )  # fmt: skip
        yield from display(names)
        yield Heading("The disease-free state" + ", at the rates of the start" * bool(result.period), 2)
        yield from self._disease_free()
        yield Heading("New infections and transitions", 2)
        yield say(
            _F, " holds the derivatives of new infections and ", _V,
            " those of all other net losses from the infected states, with each compartment at its disease-free value.",
        )  # fmt: skip
        yield from self._matrix("F", derivation.new_infections, result.F, infected)
        yield from self._matrix("V", derivation.transitions, result.V, infected)
        yield Heading("The result", 2)
        yield from () if result.period else self._next_generation(infected)
        value = number(result.value)
        yield from display([(n.R0, n.row(formula, "=", value) if formula and formula != value else value)])
        yield from self._routes()
        if formula is None and not result.period:
            yield (left_out if result.derivation.is_cut_short else say)(
                f"There is no formula: {result.why_no_formula}."
            )
        yield from map(say, result.notes)
        for warning in result.warnings:
            yield say(Strong("Note:"), f" {warning.message}; {warning.hint}.")

    def _routes(self) -> Iterator[Block]:
        result, lines = self.result, []
        for name, value in result.routes.items():
            formula = result.named.routes.get(result.infected.index(name)) if result.named else None
            sides = [*([] if formula is None else [self._formula(formula)]), number(value)]
            lines.append((n.row(n.words("by "), self.typeset.symbols.element(name)), n.joined(sides, "=")))
        if lines[1:]:
            yield say("It is the sum of the infections that a case causes in each state:")
            yield from display(lines, self.shorten.definitions(), _MOST_LINES)

    def _disease_free(self) -> Iterator[Block]:
        element, formulas = self.typeset.symbols.element, (self.result.named or self.result.derivation).disease_free
        lines: list[Equation] = []
        for name, value in self.result.disease_free.items():
            if value or formulas.get(name, 0) != 0:
                sides = [self._formula(formulas[name])] if name in formulas else []
                sides.append(number(value) if math.isfinite(value) else n.words("a tally that grows for ever"))
                lines.append((element(name), n.joined(list(dict.fromkeys(sides)), "=")))
        yield from display(lines, self.shorten.definitions(), _MOST_LINES)
        if len(lines) < len(self.result.disease_free):
            yield say("Every other state is 0." if lines else "Every state is 0.")

    def _matrix(
        self, letter: str, formulas: Mapping[tuple[int, int], Formula] | None, values: Floats, names: list[n.Maths]
    ) -> Iterator[Block]:
        def entry(row: int, column: int) -> n.Maths:
            return (
                number(values[row, column])
                if formulas is None
                else self._formula(formulas.get((row, column), sp.S.Zero))
            )

        places = range(len(names))
        filled = (
            sorted(formulas)
            if formulas is not None
            else [(row, column) for row, column in np.argwhere(values).tolist()]
        )
        if len(names) <= _WIDEST_MATRIX:
            equations = fitted_matrix(letter, [[entry(row, column) for column in places] for row in places])
            yield from display(equations, self.shorten.definitions())
        elif len(filled) <= _MOST_LINES:
            matrix = n.Token("matrix", letter)
            equations = [(n.Script(matrix, n.joined([names[r], names[c]], ",")), entry(r, c)) for r, c in filled]
            yield from display(equations, self.shorten.definitions())
        else:
            yield left_out(
                f"{letter} has {len(filled):,} entries that are not 0; ",
                Code("cmpc r0 --json"),
                " lists them.",
            )

    def _next_generation(self, infected: list[n.Maths]) -> Iterator[Block]:
        result, formulas = self.result, (self.result.named or self.result.derivation).next_generation
        entries = (
            sorted({row for row, _ in result.derivation.new_infections or {}})
            or np.flatnonzero(result.F.any(axis=1)).tolist()
        )
        names = [infected[place] for place in entries]
        if len(entries) == 1 and infected[1:]:
            yield say(
                "Infections begin only in ",
                names[0],
                ", so ",
                _PRODUCT,
                " has one row that is not 0, and ",
                n.R0,
                " is that row's diagonal entry.",
            )
        elif 1 < len(entries) <= _WIDEST_MATRIX:
            values = (result.F @ np.linalg.inv(result.V))[np.ix_(entries, entries)]
            placed = formulas and {(entries.index(r), entries.index(c)): entry for (r, c), entry in formulas.items()}
            yield say(
                "Infections begin in ", *listed(names), ", so only those rows and columns of ", _PRODUCT, " matter:"
            )
            yield from self._matrix("K", placed, values, names)
            yield say("Its largest eigenvalue is")

    def elasticities(self) -> Iterator[Block]:
        element = self.typeset.symbols.element
        ranked = sorted(self.result.elasticities.items(), key=lambda item: -round(abs(item[1] or 0), 9))
        if not ranked:
            yield say("The model has no parameters.")
            return
        yield say("Each is the percentage change in ", n.R0, " for a rise of 1% in a parameter.")
        quantities = self.typeset.graph.quantities
        rows = [
            [
                element(name),
                _meaning(quantities[name.partition("[")[0]], name),
                "undefined" if value is None else n.row(*"+" * (value > 0), number(value, 4)),
            ]
            for name, value in ranked
            if value != 0
        ]
        yield from table(["Parameter", "Meaning", "Elasticity"], rows, _MOST_LINES)
        if idle := [element(name) for name, value in ranked if value == 0 and "[" not in name]:
            yield say("The elasticity is 0 for ", *listed(idle[:_MOST_LINES]), ".")


def _meaning(parameter: Quantity, name: str) -> str:
    return (
        f"{parameter.description} {'(all its elements at once)' * (bool(parameter.axes) and '[' not in name)}".strip()
    )
