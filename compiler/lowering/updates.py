"""A large model's propensities as single assignments, so that an event redoes only those that depend on it.

Where a propensity varies in time, its place is taken by a bound over a window, and the true value is worked out only
for the event that is proposed (thinning).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from cmpc.compiler.lowering import program as pr
from cmpc.compiler.lowering.intervals import Intervals, Unbounded
from cmpc.compiler.lowering.partials import Nodes, Sparsity, assignments
from cmpc.compiler.lowering.program import Block, Element, Loops, Routine, Shape
from cmpc.compiler.lowering.propensities import flow_arrays
from cmpc.compiler.lowering.switches import HeldLowering
from cmpc.compiler.runtime.native.dependencies import Role
from cmpc.compiler.symbolic.algebra import TIME, Formula
from cmpc.dsl.graph import Kind

# With fewer flows, or with flows that are all written out, it is quicker to work them all out.
_LEAST_FLOWS, _MOST_STATEMENTS = 200, 300


@dataclass(frozen=True)
class Update:
    """The formula goes to the element `target`; or else to a place from `first` on, in what its role is about."""

    role: Role
    formula: Formula
    loops: Loops
    target: Element | None = None
    first: int = 0
    # Where this is 0, the update is never needed.
    weight: Formula = None


@dataclass(frozen=True)
class DependencyGraph:
    """`arrays` has the first cell and the shape of each array that the updates keep. `routines` list their links."""

    updates: list[Update]
    arrays: dict[str, tuple[int, Shape]]
    cell_count: int
    tallies: Routine
    routines: dict[str, Routine]

    @property
    def is_thinned(self) -> bool:
        return any(update.role == Role.TRUE_PROPENSITY for update in self.updates)

    @property
    def reads(self) -> set[str]:
        parts = [part for update in self.updates for part in (update.formula, update.target) if part is not None]
        return {element.array for element in pr.elements_in(*parts)} | self.tallies.reads


def dependency_graph(
    held: HeldLowering,
    states: Mapping[str, Shape],
    routines: Mapping[str, Routine],
    watched: Mapping[Role, Sequence[Block]],
) -> DependencyGraph | None:
    """`watched` has each switch's argument and each trigger. None if more than the time moves between events."""
    graph, changes, drifts = held.graph, routines["changes"], routines["drift"].results
    flows = flow_arrays(graph, held.constants.identifiers)
    if sum(flow.rate.size for flow in graph.flows) < _LEAST_FLOWS or len(held.statements) > _MOST_STATEMENTS:
        return None
    counted = {held.constants.identifiers[q.name] for q in graph.of_kind(Kind.COMPARTMENT)}
    others = [
        Block(sp.S.Zero, b.loops) if name in counted else b for name, b in zip(states, changes.results, strict=True)
    ]
    tallies = pr.routine(changes.statements, others)
    lagging = {
        name for name, *blocks in zip(states, others, drifts, strict=True) if any(b.formula != 0 for b in blocks)
    }
    results = [update for role, blocks in {Role.DRIFT: drifts, **watched}.items() for update in _placed(role, blocks)]
    formulas = [each.formula for part in (results, tallies.statements, others) for each in part]
    if not tallies.reads.isdisjoint(states) or any(TIME in f.free_symbols for f in formulas):
        return None
    definitions, intervals = {s.name: s for s in held.statements}, Intervals(held.constants.names.branch())
    rates = _placed(
        Role.PROPENSITY, [Block(definitions[name].formula, loops) for name, loops in flows], keeps_zeros=True
    )
    needed = pr.routine(held.statements, [Block(update.formula) for update in rates + results])
    try:
        for statement in needed.statements:
            intervals.add(statement)
        bounds = [replace(rate, formula=intervals.of(rate.formula, rate.loops)[1]) for rate in rates]
    except Unbounded:
        return None
    if not needed.reads.isdisjoint(lagging) or any(intervals.is_timed(update.formula) for update in results):
        return None
    results += bounds + [replace(rate, role=Role.TRUE_PROPENSITY) for rate in rates if intervals.is_timed(rate.formula)]
    kept = pr.routine([*needed.statements, *intervals.statements], [Block(update.formula) for update in results])
    nodes, updates = Nodes(held.constants), []
    for name, shape in (*states.items(), *((s.name, s.shape) for s in kept.statements)):
        nodes.add(name, shape)
    for statement in kept.statements:
        role = Role.TERM if isinstance(statement, pr.Reduction | pr.Scatter) else Role.VALUE
        role = Role(role + Role.TIMED_VALUE * intervals.is_timed(statement.formula))
        updates += [
            Update(role, formula, loops, target, weight=formula) for target, formula, loops in assignments(statement)
        ]
    updates += results
    arrays = {name: place for name, place in nodes.arrays.items() if name not in states}
    return DependencyGraph(updates, arrays, nodes.count, tallies, _listings(held, nodes, updates, rates))


def _placed(role: Role, blocks: Sequence[Block], keeps_zeros: bool = False) -> list[Update]:
    updates, first = [], 0
    for block in blocks:
        weight = block.formula if role == Role.PROPENSITY else sp.S.One
        updates += [Update(role, block.formula, block.loops, None, first, weight)] * (keeps_zeros or block.formula != 0)
        first += math.prod(pr.lengths(block.loops))
    return updates


def _listings(held: HeldLowering, nodes: Nodes, updates: list[Update], rates: list[Update]) -> dict[str, Routine]:
    writes, reads, arrows = (Sparsity(held.constants) for _ in range(3))

    def place(update: Update) -> Formula:
        own = Nodes(held.constants)
        own.add("", pr.lengths(update.loops))
        return update.first + own.number(pr.each("", update.loops), update.loops)

    for number, update in enumerate(updates):
        target = place(update) if update.target is None else nodes.number(update.target, update.loops)
        writes.add(target, sp.Integer(int(update.role)), update.weight, update.loops)
        for element in pr.elements_in(update.formula):
            if element.array in nodes.arrays:
                reads.add(sp.Integer(number), nodes.number(element, update.loops), update.weight, update.loops)
    for flow, rate in zip(held.graph.flows, rates, strict=True):
        for change in flow.changes:
            end = Element(held.array_of(change.compartment), held.subscripts(change.compartment, flow.rate.axes))
            # One number holds both the amount and the row.
            arrows.add(int(change.amount) * 2**32 + nodes.number(end, rate.loops), place(rate), rate.weight, rate.loops)
    return {"update_targets": writes.routine(), "update_sources": reads.routine(), "arrows": arrows.routine()}
