"""What a run can report beside its compartments: new cases, and the effective reproduction number."""

from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

import numpy as np
import sympy as sp

from cmpc.analysis.setting import AnalysisError
from cmpc.compiler.runtime.linear import solve_each
from cmpc.compiler.runtime.system import Floats
from cmpc.compiler.symbolic.algebra import TIME, Formula, derivative, to_standard
from cmpc.compiler.symbolic.expansion import Expansion, expanded_size
from cmpc.dsl import expressions as e
from cmpc.dsl import limits
from cmpc.dsl.diagnostics import Span
from cmpc.dsl.graph import FlowGraph, Kind, Quantity

_MOST_INFECTED = 200


def with_column(graph: FlowGraph, name: str, value: e.Expr | None = None) -> FlowGraph:
    """With one more output. Without a `value`, it keeps a place for numbers that are worked out after the run."""
    if name in graph.quantities:
        raise ValueError(f"the model already has something called {name}; rename that")
    span = Span()
    return _with(graph, Quantity(name, Kind.OUTPUT, (), value or e.Number(span, Fraction(0)), span))


def _with(graph: FlowGraph, quantity: Quantity) -> FlowGraph:
    return replace(
        graph,
        quantities={**graph.quantities, quantity.name: quantity},
        order=(*graph.order, quantity.name),
        defaults={**graph.defaults, quantity.name: np.zeros(())},
    )


def counting_cases(graph: FlowGraph, name: str) -> FlowGraph:
    """With an output of this name: the running total of the new infections."""
    flows = [flow.rate for flow in graph.flows if flow.is_new_infection]
    if not flows:
        raise ValueError("no flow is a new infection, so there are no new cases to count; see the 'infected' line")
    span = flows[0].span
    terms: list[e.Expr] = [e.whole(span, rate.name, rate.axes) for rate in flows]
    terms = [e.Sum(span, rate.axes, term) if rate.axes else term for rate, term in zip(flows, terms, strict=True)]
    zero, rate = e.Number(span, Fraction(0)), e.Operation(span, "+", tuple(terms)) if terms[1:] else terms[0]
    integral = Quantity("cumulative #0", Kind.INTEGRAL, (), zero, span, "new cases", rate)
    return with_column(_with(graph, integral), name, e.Ref(span, integral.name))


class EffectiveNumber:
    """The spectral radius of F V^-1 with the rates per case of the moment, which is R0 S / N in an SIR model.

    A denominator such as N is taken as it stands: one more case is not thought to change it.
    """

    def __init__(self, graph: FlowGraph) -> None:
        infected = [state for state in graph.states if state.name in graph.infected_names]
        if not infected:
            raise ValueError("no compartment is infected, so there is no effective reproduction number")
        if sum(x.size for x in infected) > _MOST_INFECTED or expanded_size(graph, inline=True) > limits.EXPANDED_NODES:
            raise AnalysisError("the model is too large for the effective reproduction number; use fewer strata")
        self.expansion = expansion = Expansion(graph, inline=True)
        self._infected = [symbol for state in infected for symbol in expansion.symbols(state)]
        sources = {
            (id(flow), rate): state for state in self._infected for flow, k, rate in expansion.terms[state] if k < 0
        }
        self._entries: dict[tuple[int, int, int], Formula] = defaultdict(lambda: sp.S.Zero)
        for row, state in enumerate(self._infected):
            for flow, amount, rate in expansion.terms[state]:
                is_new = bool(flow and flow.is_new_infection and amount > 0)
                source = state if amount < 0 else sources.get((id(flow), rate))
                shares = {source: rate / source} if source is not None and not is_new else self._per_case(rate, source)
                for cause, share in shares.items():
                    self._entries[int(is_new), row, self._infected.index(cause)] += amount * share

    def _per_case(self, rate: Formula, source: Formula | None) -> dict[Formula, Formula]:
        """The rate, shared among the infected states that drive it."""
        held = {power: sp.Dummy() for power in rate.atoms(sp.Pow) if power.exp.is_negative}
        top, back = rate.xreplace(held), {dummy: power for power, dummy in held.items()}
        causes = [state for state in self._infected if state in top.free_symbols]
        weights = {x: derivative(top, x).xreplace(back) for x in causes if x != source or causes == [source]}
        total = sp.Add(*(weight * state for state, weight in weights.items()))
        # The small number keeps a rate of 0 from giving 0/0.
        return {state: weight * rate / (total + sp.Float(1e-300)) for state, weight in weights.items()}

    def __call__(self, values: dict[str, Floats], t: Floats) -> Floats:
        """`values` has each state, initial value and parameter by name, along the times."""
        known = values | {x.name: np.maximum(values[x.name], 1e-60) for x in self._infected} | {TIME.name: t}
        symbols = sorted(set[Formula]().union(*(entry.free_symbols for entry in self._entries.values())), key=str)
        matrices = np.zeros((2, len(t), len(self._infected), len(self._infected)))
        with np.errstate(all="ignore"):
            function = sp.lambdify(symbols, list(map(to_standard, self._entries.values())), "numpy", dummify=True)
            for (is_new, row, column), entry in zip(
                self._entries, function(*(known[x.name] for x in symbols)), strict=True
            ):
                matrices[is_new, :, row, column] = entry
            generations = solve_each(-matrices[0], matrices[1])
        is_sound = np.isfinite(generations.sum(axis=(1, 2)))
        radii = np.abs(np.linalg.eigvals(np.where(is_sound[:, None, None], generations, 0))).max(axis=1)
        return np.asarray(np.where(is_sound, radii, np.nan))
