"""Deriving the disease-free state, F, V, the next-generation matrix and R0 as formulas."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from cmpc.compiler.runtime.inputs import Inputs
from cmpc.compiler.runtime.reproduction.disease_free import TRACE
from cmpc.compiler.runtime.reproduction.next_generation import NextGeneration
from cmpc.compiler.runtime.reproduction.origins import likeliest_origins
from cmpc.compiler.runtime.system import System
from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.algebra import TIME, Formula
from cmpc.compiler.symbolic.budget import TooHard, budget
from cmpc.compiler.symbolic.expansion import Expansion, expanded_size, initial_symbol
from cmpc.compiler.symbolic.numeric_probe import NoFormula, NumericProbe
from cmpc.compiler.symbolic.polynomials.ring import is_arithmetic
from cmpc.compiler.symbolic.printing import ModelPrinter
from cmpc.compiler.symbolic.r0.spectrum import Spectrum, next_generation_matrix
from cmpc.compiler.symbolic.steady_state import Coincidence, Solution, solve_at_rest
from cmpc.compiler.symbolic.tidy import length, tidy
from cmpc.dsl.checking.assignments import passes
from cmpc.dsl.evaluate import flat_positions
from cmpc.dsl.graph import FlowGraph

MOST_STATES_FOR_A_FORMULA, _MOST_NODES, _MOST_ENTRY_STATES = 120, 30_000, 8
_MOST_OPERATIONS = 2_000_000_000
GROWTH = sp.Symbol("#growth")
Matrix = dict[tuple[int, int], Formula]


@dataclass
class Derivation:
    """As much as could be derived. Matrices are keyed by places among the infected states.

    `conditions` are what the formulas take for granted, and `equalities` the same as pairs of formulas.
    `pinned` holds the parameters that those fix.
    """

    formula: Formula | None = None
    # Where the population grows, the threshold for the infected share.
    share_threshold: Formula | None = None
    why_not: str = ""
    is_cut_short: bool = False
    disease_free: dict[str, Formula] = field(default_factory=dict)
    new_infections: Matrix | None = None
    transitions: Matrix | None = None
    next_generation: Matrix | None = None
    conditions: list[str] = field(default_factory=list)
    equalities: list[tuple[Formula, Formula]] = field(default_factory=list)
    assumed: dict[Formula, Formula] = field(default_factory=dict)
    pinned: set[str] = field(default_factory=set)
    values: Mapping[Formula, float] = field(default_factory=dict)


def derive(
    graph: FlowGraph, system: System, inputs: Inputs, found: NextGeneration, overridden: Collection[str]
) -> Derivation:
    """`overridden` names the states whose initial values were set from outside the model file."""
    if system.visible > MOST_STATES_FOR_A_FORMULA or expanded_size(graph, inline=True) > _MOST_NODES:
        return Derivation(why_not="the model is too large for one", is_cut_short=True)
    latest = [Derivation()]

    def attempts() -> None:
        expansion, assumed = Expansion(graph, inline=True), dict[Formula, Formula]()
        while True:
            attempt = Attempt(expansion, system, inputs, found, overridden, assumed)
            latest[0] = attempt.result
            try:
                return attempt.run()
            except Coincidence as coincidence:
                more = attempt.solved_for_a_parameter(coincidence.relation)
            except Disagrees:
                # A parameter of 0 can cut a path that the general formulas rely on.
                more = {
                    symbol: sp.S.Zero
                    for symbol in attempt.parameters
                    if attempt.probe(symbol) == 0 and symbol not in assumed
                }
            if not more:
                raise NoFormula("none could be confirmed against the number")
            assumed = {symbol: value.xreplace(more) for symbol, value in assumed.items()} | more

    try:
        with budget(_MOST_OPERATIONS):
            attempts()
    except NoFormula as reason:
        latest[0].why_not = str(reason)
    except TooHard as limit:
        latest[0].why_not, latest[0].is_cut_short = f"the algebra passes the limit of {limit}", True
    except (RecursionError, ZeroDivisionError):
        latest[0].why_not = "the algebra is too hard to finish"
    return latest[0]


class Disagrees(Exception):
    """A formula does not give the number."""


class Attempt:
    """A derivation in which the parameters that are `assumed` have those values."""

    def __init__(
        self,
        expansion: Expansion,
        system: System,
        inputs: Inputs,
        found: NextGeneration,
        overridden: Collection[str],
        assumed: dict[Formula, Formula],
    ) -> None:
        graph = expansion.graph
        self.expansion, self.system, self.inputs, self.found = expansion, system, inputs, found
        self.overridden, self.assumed = overridden, assumed
        self.states = expansion.states
        self.infected = [
            state for state, term in zip(self.states, system.row_terms, strict=False) if term.role == "infected"
        ]
        self.initials = [initial_symbol(state.name) for state in self.states]
        values = expansion.parameter_values(system, inputs)
        self.parameters = list(values)
        values |= zip(self.initials, inputs.y[:, 0].tolist(), strict=False)
        self.result = Derivation(values=dict(values), assumed=assumed)
        self.probe = NumericProbe(values | dict(zip(self.states, found.state.y[:, 0].tolist(), strict=False)))
        self.at_start = {TIME: algebra.exact(graph.start)} | assumed
        self.stand_ins: dict[Formula, Formula] = {}
        self._smoothed: dict[Formula, Formula] = {}
        self.printer = ModelPrinter()
        for symbol, value in assumed.items():
            self._pin(symbol, value)

    def _pin(self, formula: Formula, value: Formula) -> None:
        self._require(f"{self.printer(formula)} = {self.printer(value)}", (formula, value))
        self.result.pinned |= {symbol.name for symbol in formula.free_symbols}

    def _require(self, condition: str, *equalities: tuple[Formula, Formula]) -> None:
        if condition not in self.result.conditions:
            self.result.conditions.append(condition)
            self.result.equalities += equalities

    def solved_for_a_parameter(self, relation: Formula) -> dict[Formula, Formula]:
        linear = [
            s
            for s in self.parameters
            if s in relation.free_symbols and s not in algebra.derivative(relation, s).free_symbols
        ]
        if not linear or relation.free_symbols & self.stand_ins.keys():
            return {}
        terms = [rate for state in self.infected for _, _, rate in self.expansion.terms[state]]
        symbol = min(linear, key=lambda symbol: sum(symbol in term.free_symbols for term in terms))
        return {
            symbol: tidy(-relation.xreplace({symbol: sp.S.Zero}) / algebra.derivative(relation, symbol), self.probe)
        }

    def disease_free(self) -> tuple[Solution, dict[Formula, Formula]]:
        """With the states that are 0 there."""
        solution = self._state_set_by_hand() if self.expansion.graph.r0_at else self._equilibrium()
        zeros = [*self.infected, *(state for state, value in solution.values.items() if value == 0)]
        return solution, dict.fromkeys(zeros, sp.S.Zero)

    def run(self) -> None:
        result, probe = self.result, self.probe
        solution, empty = self.disease_free()
        scale = float(np.abs(self.found.state.y).max())
        for state in self.states:
            value = self.finished(solution.closed(state.xreplace(empty)))
            if value.free_symbols.isdisjoint([*self.states, GROWTH]):
                if not probe.agrees(value, float(probe(state)), scale):
                    raise Disagrees
                result.disease_free[state.name] = value
        new, transitions = (
            {place: tidy(entry, probe) for place, entry in matrix.items()} for matrix in self.linearised(empty)
        )
        result.new_infections, result.transitions = (
            {place: self.restored(entry) for place, entry in m.items()} for m in (new, transitions)
        )
        if len({row for row, _ in new}) > _MOST_ENTRY_STATES and len(self.infected) > 2 * _MOST_ENTRY_STATES:
            raise NoFormula("infections begin in too many states for one")
        new, transitions = (
            {place: solution.reduced(entry) for place, entry in matrix.items()} for matrix in (new, transitions)
        )
        matrix = {
            place: solution.closed(entry)
            for place, entry in next_generation_matrix(new, transitions, len(self.infected)).items()
        }
        formula = Spectrum(probe, self.finished).radius(matrix)
        unsolved = sorted(symbol.name for symbol in formula.free_symbols.intersection(self.states))
        if GROWTH in formula.free_symbols:
            raise NoFormula("the population's rate of growth has no closed form")
        if unsolved:
            raise NoFormula(f"the disease-free value of {unsolved[0]} has no closed form")
        if not probe.agrees(formula, float(self.found.value[0])):
            raise Disagrees
        result.next_generation = {place: self.finished(entry) for place, entry in matrix.items()}
        result.formula = formula
        if GROWTH in solution.values:
            diluted = transitions | {(k, k): transitions.get((k, k), 0) + GROWTH for k in range(len(self.infected))}
            matrix = next_generation_matrix(new, diluted, len(self.infected))
            share = Spectrum(probe, self.finished).radius({place: solution.closed(k) for place, k in matrix.items()})
            result.share_threshold = share if share.free_symbols.isdisjoint([*self.states, GROWTH]) else None

    def _smooth(self, formula: Formula) -> Formula:
        """The formula near the disease-free state: on the branch in force, with a symbol for each awkward constant."""
        if formula not in self._smoothed:
            self._smoothed[formula] = formula if formula.is_Atom else self._smooth_node(formula)
        return self._smoothed[formula]

    def _smooth_node(self, formula: Formula) -> Formula:
        probe, operands = self.probe, formula.args
        if is_arithmetic(formula):
            return formula.func(*map(self._smooth, operands))
        if formula.free_symbols.isdisjoint(self.states):
            symbol = sp.Symbol(f"#{len(self.stand_ins)}")
            self.stand_ins[symbol] = formula
            probe.learn(symbol, formula)
            return symbol
        if isinstance(formula, algebra.Power) and abs(probe(operands[0])) < TRACE**0.5:
            exponent = algebra.exact(float(probe(operands[1])))
            self._pin(operands[1], exponent)
            return self._smooth(operands[0]) ** exponent
        branch = self._branch_in_force(formula)
        if branch is None:
            return formula.func(*map(self._smooth, operands))
        self._require(
            f"{self.printer(formula)} = {self.printer(branch)} near the disease-free state", (formula, branch)
        )
        return self._smooth(branch)

    def _branch_in_force(self, formula: Formula) -> Formula | None:
        probe, operands = self.probe, formula.args
        if isinstance(formula, algebra.Select):
            return operands[1 if probe(operands[0]) else 2]
        if isinstance(formula, algebra.Smaller | algebra.Larger):
            return operands[0 if probe(formula) == probe(operands[0]) else 1]
        if isinstance(formula, algebra.Magnitude):
            return -operands[0] if probe(operands[0]) < 0 else operands[0]
        if isinstance(formula, algebra.Interpolated):
            knot, value, rise = formula.line_at(float(probe(operands[0])))
            return value + rise * (operands[0] - knot)
        return sp.Integer(int(probe(formula))) if isinstance(formula, algebra.Stepwise) else None

    def prepared(self, formula: Formula) -> Formula:
        return self._smooth(formula.xreplace(self.at_start))

    def _initial_state(self) -> dict[Formula, Formula]:
        return {
            state: initial if self.probe(initial) else sp.S.Zero
            for state, initial in zip(self.states, self.initials, strict=True)
        }

    def _equilibrium(self) -> Solution:
        initial = self._initial_state()
        start = dict(initial)
        ((_, feeding),) = likeliest_origins(self.system, self.inputs, map(self.states.index, self.infected))
        for row, sources in feeding.items():
            weights = [initial[self.states[source]] for source in sources]
            weights = weights if any(weight != 0 for weight in weights) else [sp.S.One] * len(sources)
            for source, weight in zip(sources, weights, strict=True):
                start[self.states[source]] += initial[self.states[row]] * weight / sp.Add(*weights)
        nobody = dict.fromkeys(self.infected, sp.S.Zero)
        rates = {
            state: self.prepared(rate).xreplace(nobody)
            for row, (state, rate) in enumerate(zip(self.states, self.expansion.rates, strict=True))
            if state not in nobody and not self.found.state.unbounded[row, 0]
        }
        if growth := self.found.state.growth[0]:
            # It is the shares that are at rest, at the initial total.
            living = [
                x
                for x, term in zip(self.states, self.system.row_terms, strict=False)
                if x in rates and term.kind == "compartment" and not term.role
            ]
            rates |= {state: rates[state] - GROWTH * state for state in living}
            rates[GROWTH], start[GROWTH] = sp.Add(*(state - start[state] for state in living)), GROWTH
            self.probe.learn(GROWTH, algebra.exact(float(growth)))
        solution = solve_at_rest(rates, start, self.probe) if rates else Solution()
        kept = solution.in_totals | {
            self.states[row]
            for row, sources in feeding.items()
            if any(self.states[source] in solution.in_totals for source in sources)
        }
        self._note_empty_starts([state for state in self.states if initial[state] == 0 and state in kept])
        return solution

    def _note_empty_starts(self, states: list[Formula]) -> None:
        if states:
            starts = [initial_symbol(state.name) for state in states]
            self._require(" = ".join([*map(str, starts), "0"]), *((start, sp.S.Zero) for start in starts))

    def _state_set_by_hand(self) -> Solution:
        expansion, initial = self.expansion, self._initial_state()
        values, assigned = dict(initial), set()
        for assignment in expansion.graph.r0_at:
            target = expansion.graph.quantities[assignment.target.name]
            places = flat_positions(assignment.target, target.axes, assignment.axes).tolist()
            for place, value, applies in zip(
                places, expansion.formulas(assignment.value, assignment.axes), passes(assignment), strict=True
            ):
                if applies:
                    assigned.add(expansion.symbols(target)[place])
                    values[expansion.symbols(target)[place]] = self.prepared(value.xreplace(initial))
        self._note_empty_starts(
            [
                state
                for state in self.states
                if values[state] == 0 and state not in assigned and state not in self.infected
            ]
        )
        return Solution({state: value for state, value in values.items() if state not in self.infected})

    def linearised(self, empty: dict[Formula, Formula]) -> tuple[Matrix, Matrix]:
        columns = {state: column for column, state in enumerate(self.infected)}
        # What one more of each infected state does to the others, where a rate relies on a total.
        moves = {state: {state: sp.S.One} for state in self.infected}
        uninfected = [state for state in self.states if state not in columns]
        for taken_from, amounts in zip(uninfected, self.found.displaced.get(0, ()), strict=False):
            moves[taken_from] = {
                x: -sp.nsimplify(k, tolerance=1e-9, rational=True) for x, k in zip(columns, amounts, strict=True)
            }
        new: Matrix = {}
        transitions: Matrix = {}
        for row, state in enumerate(self.infected):
            for flow, amount, written in self.expansion.terms[state]:
                rate = self.prepared(written)
                matrix, sign = (new, 1) if flow and flow.is_new_infection and amount > 0 else (transitions, -1)
                for symbol in rate.free_symbols & moves.keys():
                    entry = sign * amount * algebra.derivative(rate, symbol).xreplace(empty)
                    for mover, share in moves[symbol].items():
                        matrix[row, columns[mover]] = matrix.get((row, columns[mover]), 0) + share * entry
        if any(entry.has(sp.nan, sp.zoo) for entry in (*new.values(), *transitions.values())):
            raise NoFormula("the rates have derivatives at the disease-free state only as limits")
        return tuple({place: m[place] for place in sorted(m) if m[place] != 0} for m in (new, transitions))  # type: ignore[return-value]

    def restored(self, formula: Formula) -> Formula:
        return formula.xreplace(self.stand_ins)

    def finished(self, formula: Formula) -> Formula:
        """Tidy a formula, in terms of the parameters behind the initial values where the model gives them."""
        formula = tidy(formula, self.probe)
        if formula.free_symbols.isdisjoint(self.initials):
            return self.restored(formula)
        written = self.written_initial_values()
        named = {
            initial: value
            for initial, value in written.items()
            if value.free_symbols and initial in formula.free_symbols
        }
        # With S = N - 1 and I = 1, the plain 1 is worth spelling out too.
        choices = [tidy(formula.xreplace(values), self.probe) for values in (named, written)] if named else [formula]
        return self.restored(choices[-1] if length(choices[-1]) + 1 < length(choices[0]) else choices[0])

    def written_initial_values(self) -> dict[Formula, Formula]:
        graph, written = self.expansion.graph, dict[Formula, Formula]()
        as_initial = dict(zip(self.states, self.initials, strict=True))
        for state in (graph.quantities[name] for name in graph.order):
            if state in graph.states:
                for symbol, value in zip(self.expansion.symbols(state), self.expansion.values(state), strict=True):
                    if state.name not in self.overridden and symbol.name not in self.overridden:
                        written[as_initial[symbol]] = self.prepared(value.xreplace(as_initial)).xreplace(written)
        return written
