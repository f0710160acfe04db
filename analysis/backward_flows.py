"""Warning of flows that the values in use make negative. Checking a model covers only its defaults."""

import numpy as np

from cmpc.compiler.compiled import Compiled
from cmpc.compiler.runtime.failures import describe
from cmpc.compiler.runtime.inputs import Values, prepare
from cmpc.compiler.runtime.model_warnings import warn
from cmpc.dsl import expressions as e
from cmpc.dsl.graph import FlowGraph, Kind, reached

_KEEPING_SIGNS = ("+", "*", "reciprocal", "^", "exp", "sqrt", "min", "max", "pi")


class BackwardFlows:
    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        self._is_signed = _can_change_sign(compiled.graph)

    def warn_of(self, params: Values, initial: Values, scenario: str | None) -> None:
        # A run can take less time than this check, so it is spared where no sign can change.
        for given in (params, initial):
            for value in given.values() if given else ():
                if self._is_signed or not (value >= 0 if isinstance(value, float | int) else _is_non_negative(value)):
                    return self._check(params, initial, scenario)
        return None if scenario is None else self._check(params, initial, scenario)

    def _check(self, params: Values, initial: Values, scenario: str | None) -> None:
        system = self._compiled.system
        inputs = prepare(system, params, initial, scenario)
        if not inputs.batch and not system.has_arrays:
            # On plain numbers, the usual answer takes a tenth of the time.
            with np.errstate(all="ignore"):
                values = system.routines["quantities"](np.float64(system.start), inputs.y[:, 0], inputs.p)
            if all(values[term.name] >= 0 for term in system.flows):
                return
        inputs = inputs.members(slice(max(1, 4_000_000 // system.cells)))
        rates = system.quantities(np.float64(system.start), inputs.y, inputs.p)
        for term, arrow in zip(system.flows, self._compiled.graph.flows, strict=True):
            if arrow.sources and (is_negative := (rates[term.name] < 0).any(axis=1)).any():
                flow = describe(term, int(is_negative.argmax()))
                warn(f"with these values, {flow} is negative at the start, so it runs backwards")


def _is_non_negative(value: object) -> bool:
    numbers = np.asarray(value)
    return numbers.dtype.kind in "fiu" and (not numbers.size or numbers.flat[numbers.argmin()] >= 0)


def _can_change_sign(graph: FlowGraph) -> bool:
    """Whether a flow could be negative though no value is."""
    rates = [flow.rate.value for flow in graph.flows if flow.sources]
    used = [graph.quantities[ref.name] for ref in reached(rates, graph.quantities)]
    exprs = rates + [each.value for each in used if each.kind is not Kind.COMPARTMENT]
    return any(
        isinstance(node, e.Lookup)
        or (isinstance(node, e.Operation) and node.name not in _KEEPING_SIGNS)
        or (isinstance(node, e.Ref) and (graph.defaults[node.name] < 0).any())
        for expr in exprs
        for node in e.walk(expr)
    )
