"""Probes: the unknowns at random values, with a random one of the ways to move them that changes nothing observed.

Whatever such a move leaves as it is, the observations determine. Probes are exact, by Sedoglavic's test (2002), or
numerical where a model has no power series.
"""

import itertools
import random
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp
from flint import nmod, nmod_mat

from cmpc.analysis.fitting.predictions import Predictor
from cmpc.analysis.fitting.unknowns import Coordinates, Unknown
from cmpc.analysis.identifiability.power_series import NoRoot, NoSeries, PowerSeries
from cmpc.analysis.setting import AnalysisError, Setting
from cmpc.compiler.runtime.inputs import find_element
from cmpc.compiler.runtime.system import Floats
from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.algebra import TIME, Formula
from cmpc.compiler.symbolic.expansion import Expansion, expanded_size, initial_symbol
from cmpc.dsl.checking.observed import Subjects, with_observed
from cmpc.dsl.graph import FlowGraph, Kind

_MOST_NODES, _MOST_PRIMES = 30_000, 200
# In products of two numbers; a step of a series costs as much as `_OVERHEAD` of them before it starts.
_MOST_WORK, _OVERHEAD = 400_000_000, 2000
_TIMES, _FLAT, _STILL = 300, 1e-7, 1e-4


@dataclass(frozen=True)
class Question:
    """What is not among the `unknowns` keeps the value that the setting gives it."""

    graph: FlowGraph
    setting: Setting
    subjects: Subjects
    unknowns: list[Unknown]

    def symbol(self, unknown: Unknown) -> Formula:
        is_parameter = self.graph.quantities[unknown.array].kind is Kind.PARAMETER
        return sp.Symbol(unknown.name) if is_parameter else initial_symbol(unknown.name)

    def random_values(self, seed: int) -> Floats:
        """Near the defaults, but with none at 0 and no two alike."""
        shares = np.random.default_rng(seed).uniform(0.8, 0.97, len(self.unknowns))
        return np.array(
            [
                np.clip(each.default or 0.1 * each.size, each.low, each.high) * share + max(each.low, 0) * (1 - share)
                for each, share in zip(self.unknowns, shares, strict=True)
            ]
        )

    def at(self, values: Floats) -> Setting:
        return self.setting.changed({each.name: value for each, value in zip(self.unknowns, values.T, strict=True)})


class Probe(ABC):
    """`freedoms` is how many independent such moves there are."""

    values: list[Any]
    moves: list[Any]
    freedoms: int

    @abstractmethod
    def key(self, number: Any) -> object:
        """Equal for numbers that are equal as far as can be told, and falsy for 0."""


class ExactProbe(Probe):
    def __init__(self, question: Question, prime: int, more: list[Formula]) -> None:
        """`more` are the formulas that `is_still` will be asked about."""
        graph, outputs = with_observed(question.graph, question.subjects)
        if graph.events:
            raise NoSeries("the model has events")
        if expanded_size(graph, inline=True) > _MOST_NODES:
            raise NoSeries("the model is too large")
        expansion, count = Expansion(graph, inline=True), len(question.unknowns)
        rates = dict(zip(expansion.states, expansion.rates, strict=True))
        for integral in graph.of_kind(Kind.INTEGRAL):
            assert integral.rate is not None
            rates |= zip(expansion.symbols(integral), expansion.formulas(integral.rate, integral.axes), strict=True)
        # From a start that is special, as with zeros, new information may come late.
        orders = 2 * (len(rates) + count) + 2
        if expanded_size(graph, inline=True) * orders * count > _MOST_WORK // 20:
            raise NoSeries("the model is too large")
        self._series = series = PowerSeries(prime, orders, count, random.Random(prime))
        self._start(question, expansion, rates)
        observed = [series.of(expansion.values(graph.quantities[name])[0]) for name in outputs]
        slopes = [(series.known[state], series.of(rate)) for state, rate in rates.items()]
        self.is_rational, steps = series.is_rational, series.size
        self._gradients = {formula: self._gradient(formula) for formula in more}
        rows, work = list[list[int]](), 0
        for order in range(orders):
            if order:
                for state, slope in slopes:
                    state[order] = slope[order - 1] * pow(order, -1, prime) % prime
                series.extend(order, steps)
            rows += [each[order, 1:].tolist() for each in observed]
            if len(rows) >= count and order % 4 == 0 and nmod_mat(rows, prime).rank() == count:
                break
            if (work := work + steps * (_OVERHEAD + order * count)) > _MOST_WORK:
                raise NoSeries("the model is too large")
        basis, self.freedoms = nmod_mat(rows, prime).nullspace()
        weights = [[series.random() * (column < self.freedoms)] for column in range(count)]
        self.moves = (basis * nmod_mat(weights, prime)).entries()
        self.values = [nmod(int(series.known[question.symbol(each)][0, 0]), prime) for each in question.unknowns]

    def _start(self, question: Question, expansion: Expansion, rates: dict[Formula, Formula]) -> None:
        series, setting, graph = self._series, question.setting, expansion.graph
        for column, unknown in enumerate(question.unknowns, 1):
            series.known[question.symbol(unknown)] = own = series.constant(series.random())
            own[0, column] = 1
        for symbol, value in expansion.parameter_values(setting.system, setting.inputs).items():
            series.known.setdefault(symbol, series.of(_exact(value)))
        for symbol, formula in _initial_formulas(question, expansion).items():
            if symbol not in series.known:
                series.known[symbol] = series.of(formula)
        series.known[TIME] = series.of(algebra.exact(graph.start)).copy()
        series.known[TIME][1, 0] = 1
        for state in rates:
            series.known[state] = series.known.get(initial_symbol(state.name), series.constant(0)).copy()

    def _gradient(self, formula: Formula) -> list[int] | None:
        try:
            return list(self._series.of(formula)[0, 1:].tolist())
        except NoSeries:
            return None

    def is_still(self, formula: Formula) -> bool | None:
        """None for a formula that is not smooth."""
        gradient = self._gradients[formula]
        return None if gradient is None else not sum(a * b for a, b in zip(self.moves, gradient, strict=True))

    def key(self, number: Any) -> object:
        return int(number)


def _exact(value: float) -> Formula:
    simple = Fraction(value).limit_denominator(10**6)
    return algebra.exact(simple if float(simple) == value else value)


def _initial_formulas(question: Question, expansion: Expansion) -> dict[Formula, Formula]:
    """Each initial value in terms of the parameters and of those before it."""
    setting, graph = question.setting, expansion.graph
    given = set[str]()
    for name in (*setting.initial, *(setting.system.scenarios[setting.scenario] if setting.scenario else ())):
        term, element = find_element(setting.system, name)
        given.update(term.element_names if element is None else [term.element_names[element]])
    at_start = {state: initial_symbol(state.name) for state in expansion.states} | {TIME: algebra.exact(graph.start)}
    found = {}
    for state in (graph.quantities[name] for name in graph.order if graph.quantities[name] in graph.states):
        values = setting.value_of(state.name).ravel().tolist()
        for symbol, formula, value in zip(expansion.symbols(state), expansion.values(state), values, strict=True):
            found[at_start[symbol]] = _exact(value) if symbol.name in given else formula.xreplace(at_start)
    return found


def exact_probes(question: Question, more: list[Formula]) -> list[ExactProbe]:
    """Two, so that a chance agreement in one is caught by the other."""
    probes = []
    for prime in itertools.islice(_primes(), _MOST_PRIMES):
        try:
            probes.append(ExactProbe(question, prime, more))
        except NoRoot:
            continue
        if probes[1:] or not probes[0].freedoms:
            return probes
    raise NoSeries("the model has too many square roots")


def _primes() -> Iterator[int]:
    return (number for number in range(2**31 - 1, 0, -4) if sp.isprime(number))


class NumericalProbe(Probe):
    """From the sensitivities of a run over the model's time. A move changes each value by a share of about 1."""

    def __init__(self, question: Question, seed: int) -> None:
        system, values = question.setting.system, question.random_values(seed)
        predictor = Predictor(question.graph, question.subjects, question.setting, question.unknowns, "auto")
        predictor.options = replace(predictor.options, rtol=1e-12, atol=1e-13)
        predictor.shorten_steps(values, system.end)
        # Crowded at the start, where fast changes are.
        times = system.start + (system.end - system.start) * np.linspace(0, 1, _TIMES) ** 2
        results, jacobian = predictor.with_jacobian(values, times, Coordinates(question.unknowns, values))
        if not np.isfinite(results).all():
            raise predictor.failure(values, times) or AnalysisError("what is observed is not a number throughout a run")
        sizes = np.abs(results).reshape(-1, _TIMES).max(axis=1).repeat(_TIMES) + 1e-300
        columns = jacobian * values / sizes[:, None]
        norms = np.linalg.norm(columns, axis=0)
        columns, norms = np.where(norms > 1e-10, columns / norms, 0), np.where(norms > 1e-10, norms, 1)
        _, singular, directions = np.linalg.svd(columns)
        flat = directions[np.count_nonzero(singular > _FLAT) :]
        move = np.random.default_rng(seed).normal(size=len(flat)) @ flat
        shares = np.where(np.linalg.norm(flat, axis=0) > _STILL, move / norms, 0)
        self.freedoms, self.values = len(flat), values.tolist()
        self.moves = (values * shares / (np.abs(shares).max() or 1)).tolist()

    def is_still(self, results_at: Any) -> Any:
        """For each result of a function that takes a row of values for each point."""
        before, after = results_at(np.array(self.values) + np.outer([-1e-4, 1e-4], self.moves))
        return np.abs(after - before) <= 2e-4 * _STILL / 10 * np.abs(after)

    def key(self, number: Any) -> object:
        return round(number, 5)
