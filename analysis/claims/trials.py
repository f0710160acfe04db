"""The sets of values at which a claim about all values is tried."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from cmpc.analysis.claims.cases import Case, Missing, Undecidable, cases_at
from cmpc.analysis.claims.sampling import backward_flows, other_values, rounded
from cmpc.compiler.runtime.model_warnings import muted_warnings
from cmpc.compiler.runtime.system import Floats
from cmpc.dsl import expressions as e
from cmpc.dsl.graph import STATE_KINDS, Claim, FlowGraph, Kind, reached

_TRIALS, _PERIODIC_TRIALS, _DRAWS_FOR_EACH, _HALVINGS = 60, 14, 4, 6


def equalities(graph: FlowGraph, condition: e.Expr | None) -> Iterator[tuple[e.Ref, e.Expr]]:
    """The parts of a condition that fix a parameter, which no random value would meet."""
    if isinstance(condition, e.Operation) and condition.name == "and":
        for part in condition.operands:
            yield from equalities(graph, part)
    elif isinstance(condition, e.Operation) and condition.name == "==":
        for name, value in (condition.operands, condition.operands[::-1]):
            quantity = graph.quantities.get(name.name) if isinstance(name, e.Ref) else None
            if isinstance(name, e.Ref) and quantity and quantity.kind is Kind.PARAMETER and not quantity.axes:
                yield name, value
                return


class Trials:
    """They begin with the model's own values, lie within the declared ranges, and run no flow backwards."""

    def __init__(self, base: Case) -> None:
        self.base, self._graph = base, base.graph
        self._known: dict[tuple[frozenset[str], e.Expr | None], list[Case]] = {}

    def of(self, claim: Claim) -> list[Case]:
        parts = [part for part in (claim.value, claim.condition) if part is not None]
        initials = frozenset(ref.name for ref in reached(parts, self._graph.quantities) if ref.at_start)
        key = initials, claim.condition
        if key not in self._known:
            count = _PERIODIC_TRIALS if self.base.is_periodic else _TRIALS
            self._known[key] = self._chosen(*key, count)
        return self._known[key]

    def _chosen(self, initials: frozenset[str], condition: e.Expr | None, count: int) -> list[Case]:
        draws = other_values(self._graph, self.base.setting, _DRAWS_FOR_EACH * count, initials)
        if condition is None:
            return [self.base, *(case for _, case in self._allowed(draws, None, count))]
        drawn = [(values, case, _meets(case, condition)) for values, case in self._allowed(draws, condition)]
        inside, outside = ([values for values, _, meets in drawn if meets is side] for side in (True, False))
        # A claim is likeliest to fail near the edge of its condition.
        pairs, near_edge = list(zip(itertools.cycle(inside), outside[: count // 4])), []
        for _ in range(_HALVINGS):
            middles = [{name: rounded(_between(a[name], b[name]), 6) for name in a} for a, b in pairs]
            found = {id(values): case for values, case in self._allowed(middles, condition)}
            for place, middle in enumerate(middles):
                if id(middle) in found and _meets(found[id(middle)], condition):
                    near_edge.append(found[id(middle)])
                    pairs[place] = middle, pairs[place][1]
                else:
                    pairs[place] = pairs[place][0], middle
        meeting = [case for _, case, meets in drawn if meets]
        own = [self.base] if _meets(self.base, condition) else []
        return own + meeting[:: -(-len(meeting) // count) or 1] + near_edge[-count // 3 :]

    def _allowed(
        self, draws: Iterable[dict[str, Floats]], condition: e.Expr | None, most: int | None = None
    ) -> list[tuple[dict[str, Floats], Case]]:
        anyway, kept = backward_flows(self.base.setting), []
        for values in draws:
            # A value may make a start negative.
            with contextlib.suppress(ValueError, Missing, Undecidable), muted_warnings():
                setting = self.base.setting.changed(values)
                for name, value in equalities(self._graph, condition):
                    fixed = Case(self._graph, setting).value(value, setting.inputs.y[:, 0])
                    setting = setting.changed({name.name: np.array(fixed)})
                if backward_flows(setting) <= anyway:
                    kept.append((values, setting))
            if len(kept) == most:
                break
        cases = cases_at(self._graph, [setting for _, setting in kept])
        return [(values, case) for (values, _), case in zip(kept, cases, strict=True)]


def _between(first: Floats, second: Floats) -> Floats:
    return np.where(first * second > 0, np.sign(first) * np.sqrt(np.abs(first * second)), (first + second) / 2)


def _meets(case: Case, condition: e.Expr) -> bool | None:
    """A state in it stands for its disease-free value. None where it cannot be read."""
    quantities = case.graph.quantities
    refs = reached([condition], quantities)
    has_states = any(ref.name in quantities and quantities[ref.name].kind in STATE_KINDS for ref in refs)
    with contextlib.suppress(Missing, Undecidable):
        return bool(case.value(condition, case.state_of_r0 if has_states else case.setting.inputs.y[:, 0]))
    return None
