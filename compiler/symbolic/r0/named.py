"""R0 as a paper writes it: in the model's own names and the disease-free values, and split into its routes."""

import contextlib
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from cmpc.compiler.symbolic.algebra import TIME, Formula
from cmpc.compiler.symbolic.budget import TooHard, budget
from cmpc.compiler.symbolic.expansion import Expansion
from cmpc.compiler.symbolic.numeric_probe import NoFormula
from cmpc.compiler.symbolic.polynomials.factoring import factorised, is_identically_zero
from cmpc.compiler.symbolic.r0.derivation import GROWTH, Attempt, Disagrees, Matrix
from cmpc.compiler.symbolic.r0.spectrum import Spectrum, next_generation_matrix, routes_of_infection
from cmpc.compiler.symbolic.steady_state import Coincidence
from cmpc.compiler.symbolic.tidy import length, tidy, with_common_factors_out
from cmpc.dsl.graph import FlowGraph, Kind

_MOST_OPERATIONS = 1_000_000_000


@dataclass
class Named:
    """Formulas in which a compartment stands for its disease-free value. `routes` are by the infectious state."""

    formula: Formula | None
    new_infections: Matrix
    transitions: Matrix
    next_generation: Matrix | None
    routes: dict[int, Formula]
    disease_free: dict[str, Formula]
    # What each name stands for, after those that it uses; None for a state with no closed form.
    definitions: dict[Formula, Formula | None]
    values: Mapping[Formula, float] = field(repr=False)

    def where(self, *formulas: Formula) -> list[tuple[str, Formula | None, float]]:
        """The names that these need, in order, each with its definition and value."""
        needed = set[Formula]().union(*(formula.free_symbols for formula in formulas))
        for symbol, definition in reversed(self.definitions.items()):
            needed |= definition.free_symbols if symbol in needed and definition is not None else set()
        return [(x.name, each, self.values[x]) for x, each in self.definitions.items() if x in needed]


def named_derivation(graph: FlowGraph, attempt_on: Callable[[Expansion], Attempt]) -> Named | None:
    """None where it fails, or does not give the numbers."""
    failures = (NoFormula, Disagrees, Coincidence, TooHard, ZeroDivisionError, RecursionError)
    for keeps_rates in (True, False):
        with contextlib.suppress(*failures), budget(_MOST_OPERATIONS):
            return _Namer(graph, attempt_on, keeps_rates).run()
    return None


class _Namer:
    """With `keeps_rates`, a let that moves with the state, such as a death rate, is kept too, at its value there."""

    def __init__(self, graph: FlowGraph, attempt_on: Callable[[Expansion], Attempt], keeps_rates: bool) -> None:
        inline = Expansion(graph, inline=True)
        lets = [q for q in map(graph.quantities.__getitem__, graph.order) if q.kind is Kind.LET and not q.axes]
        written = {sp.Symbol(let.name): inline.values(let)[0] for let in lets}
        constants = [x for x, value in written.items() if value.free_symbols.isdisjoint([*inline.states, TIME])]
        self.attempt = first = attempt_on(Expansion(graph, True, [x.name for x in constants]))
        self.definitions: dict[Formula, Formula | None] = {}
        for symbol in constants:
            self._define(symbol, first.expansion.values(graph.quantities[symbol.name])[0])
        solution, self.empty = first.disease_free()
        self.states = {x: first.finished(solution.closed(x.xreplace(self.empty))) for x in first.states}
        self.states = {
            x: value for x, value in self.states.items() if value.free_symbols.isdisjoint([*first.states, GROWTH])
        }
        # A total of the starts, such as (N - 1) + 1, is known by what it comes to.
        for state, value in self.states.items():
            total = (
                sp.expand(value.xreplace(first.written_initial_values()))
                if self._has_starts(value) and value.is_Add
                else value
            )
            self.states[state] = total if total.is_Symbol or total == 1 else value
        self.definitions |= {x: self.states.get(x) for x in first.states if x not in self.empty}
        kept = [*constants]
        for symbol in (x for x in written if x not in constants and keeps_rates):
            expansion = Expansion(graph, True, [x.name for x in kept])
            value = first.restored(first.prepared(expansion.values(graph.quantities[symbol.name])[0])).xreplace(
                self.empty
            )
            if not value.is_Atom and value.free_symbols and TIME not in written[symbol].free_symbols:
                self._define(symbol, value)
                kept.append(symbol)
        self.attempt = attempt_on(Expansion(graph, True, [x.name for x in kept]))
        self.probe = self.attempt.probe
        for symbol in kept:
            self.probe.learn(symbol, self.definitions[symbol])
        self.sums = {
            x: each for x, each in self.definitions.items() if x in constants and each is not None and each.is_Add
        }

    def _define(self, symbol: Formula, definition: Formula) -> None:
        self.definitions[symbol] = definition
        self.attempt.probe.learn(symbol, definition)

    def run(self) -> Named:
        attempt, probe, found = self.attempt, self.probe, self.attempt.found
        new, transitions = ({at: self._shortest(x) for at, x in m.items()} for m in attempt.linearised(self.empty))
        for formulas, numbers in ((new, found.new_infections[0]), (transitions, found.transitions[0])):
            for place, number in np.ndenumerate(numbers):
                if not probe.agrees(formulas.get(place, sp.S.Zero), number, np.abs(numbers).max()):
                    raise Disagrees
        formula, matrix, routes = None, None, dict[int, Formula]()
        with contextlib.suppress(NoFormula):
            formula, matrix, routes = self._radius(new, transitions)
        new, transitions, shown = (
            {at: attempt.restored(x) for at, x in m.items()} for m in (new, transitions, matrix or {})
        )
        return Named(
            None if formula is None else attempt.restored(formula),
            new,
            transitions,
            shown if matrix else None,
            {state: attempt.restored(route) for state, route in routes.items()},
            {x.name: value for x, value in self.states.items()},
            self.definitions,
            {x: float(probe(x)) for x in self.definitions},
        )

    def _radius(self, new: Matrix, transitions: Matrix) -> tuple[Formula, Matrix, dict[int, Formula]]:
        probe, size, value = self.probe, len(self.attempt.infected), float(self.attempt.found.value[0])
        matrix = next_generation_matrix(new, transitions, size)
        formula = Spectrum(probe, self._shortest).radius(matrix)
        if not probe.agrees(formula, value):
            raise Disagrees
        routes: dict[int, Formula] = {}
        for (row, state, start), term in routes_of_infection(new, transitions, size).items():
            routes |= {state: routes.get(state, 0) + term} if row == start else {}
        # The routes add up to R0 where all new cases are alike, which gives the matrix one eigenvalue that is not 0.
        if not is_identically_zero(sp.Add(*routes.values()) - formula):
            routes = {}
        routes = {state: self._shortest(route) for state, route in sorted(routes.items())}
        if routes:
            total = sp.Add(*routes.values())
            formula = min((total, with_common_factors_out(total), formula), key=length)
        return formula, {place: self._shortest(entry) for place, entry in matrix.items()}, routes

    def _shortest(self, formula: Formula) -> Formula:
        """A name is written out only where that shortens the formula, or the name says no more than its value."""
        best = self._tidied(formula)
        for symbol, definition in reversed(self.definitions.items()):
            if symbol in best.free_symbols and definition is not None:
                other = self._tidied(best.xreplace({symbol: definition}))
                is_plain = symbol in self.states and length(definition) <= 2
                best = (
                    other if length(other) < length(best) + 2 * is_plain and not self._has_starts(definition) else best
                )
        with contextlib.suppress(TooHard), budget(_MOST_OPERATIONS // 50):
            lets = {x: each for x, each in reversed(self.definitions.items()) if x not in self.attempt.states}
            whole = functools.reduce(lambda f, pair: f.xreplace(dict([pair])), lets.items(), best)
            if whole != best and not _has_roots(whole) and 2 * length(other := factorised(whole)) <= length(best):
                best = self._tidied(other)
        return best

    def _has_starts(self, formula: Formula) -> bool:
        return not formula.free_symbols.isdisjoint(self.attempt.initials)

    def _tidied(self, formula: Formula) -> Formula:
        written = self._with_lets(formula)
        return min(self._with_lets(tidy(written, self.probe)), written, key=length)

    def _with_lets(self, formula: Formula) -> Formula:
        """Put each sum that the model names under that name."""
        if formula.is_Add:
            for symbol, definition in self.sums.items():
                if definition.free_symbols == formula.free_symbols and is_identically_zero(formula - definition):
                    return symbol
        parts = [self._with_lets(part) for part in formula.args]
        return formula if tuple(parts) == formula.args else formula.func(*parts)


def _has_roots(formula: Formula) -> bool:
    return any(not power.exp.is_Integer for power in formula.atoms(sp.Pow))
