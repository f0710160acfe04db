"""Checking flows: what each arrow changes, and whether it is a new infection."""

from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction

from cmpc.dsl import expressions as e
from cmpc.dsl.checking.resolve import Resolver, only_where
from cmpc.dsl.checking.scope import Scope
from cmpc.dsl.diagnostics import Mistake
from cmpc.dsl.graph import Change, Flow, Kind, Quantity
from cmpc.dsl.parsing import syntax as s


@dataclass(frozen=True)
class Arrows:
    """A flow statement with its loops opened, and a quantity's name for each of its sources."""

    statement: s.FlowStatement
    scope: Scope
    condition: e.Expr | None
    sources: dict[str, tuple[s.Term, ...]]


def open_flow(statement: s.FlowStatement, number: int, resolver: Resolver) -> Arrows:
    sources, targets = statement.sources, statement.targets
    if not sources.terms and not targets.terms:
        raise Mistake("E310", "this flow has neither a source nor a target", statement.span)
    if targets.has_commas:
        hint = "write a flow for each target with its share of the rate, or B + C to add one to both"
        raise Mistake("E310", "a flow cannot list several targets", targets.terms[1].compartment.span, hint)
    if sources.has_commas and sources.has_plus:
        raise Mistake("E310", "a flow's sources are joined by commas or by +, not both", statement.span)
    groups = [(term,) for term in sources.terms] if sources.has_commas else [sources.terms]
    scope, condition = resolver.loops(statement.loops, Scope())
    return Arrows(statement, scope, condition, {f"flow #{number}.{n}": group for n, group in enumerate(groups)})


def define_flows(arrows: Arrows, infected: frozenset[str], resolver: Resolver) -> list[Flow]:
    statement, scope = arrows.statement, arrows.scope
    written_rate = resolver.expression(statement.rate, scope)
    targets = [_term(term, scope, resolver) for term in statement.targets.terms]
    flows: list[Flow] = []
    for name, terms in arrows.sources.items():
        sources = [_term(term, scope, resolver) for term in terms]
        rate = written_rate
        if statement.per_head:
            rate = e.Operation(rate.span, "*", (rate, _only_source(sources, statement)))
        changes = _net_changes(sources, targets, statement)
        arrow = f"{_spelled(terms, resolver)} -> {_spelled(statement.targets.terms, resolver)}".strip()
        if any(flow.arrow == arrow for flow in flows):
            raise Mistake("E202", "this source is listed twice", terms[0].compartment.span)
        value = only_where(arrows.condition, rate)
        flows.append(
            Flow(
                rate=Quantity(name, Kind.FLOW, scope.axes, value, statement.span, statement.description),
                changes=changes,
                arrow=arrow,
                name=statement.name.name if statement.name else None,
                per_head=written_rate if statement.per_head else None,
                condition=arrows.condition,
                is_new_infection=_is_new_infection(changes, statement, infected),
            )
        )
    return flows


def _term(term: s.Term, scope: Scope, resolver: Resolver) -> Change:
    name = term.compartment
    declared = resolver.names.find(name.name, name.span, (Kind.COMPARTMENT,), "flows join compartments")
    return Change(resolver.reference(name, declared, scope), term.count.value if term.count else Fraction(1))


def _spelled(terms: tuple[s.Term, ...], resolver: Resolver) -> str:
    excerpt = resolver.names.reporter.excerpt
    return " + ".join(" ".join(excerpt(part.span) for part in (t.count, t.compartment) if part) for t in terms)


def _only_source(sources: list[Change], statement: s.FlowStatement) -> e.Ref:
    if len(sources) != 1 or sources[0].amount != 1:
        problem = "several reactants" if sources else "no source"
        hint = "write the total rate after ':' instead"
        raise Mistake("E311", f"'@' gives a rate per head, but this flow has {problem}", statement.span, hint)
    return sources[0].compartment


def _net_changes(sources: list[Change], targets: list[Change], statement: s.FlowStatement) -> tuple[Change, ...]:
    net: defaultdict[e.Ref, Fraction] = defaultdict(Fraction)
    for sign, side in ((-1, sources), (1, targets)):
        for change in side:
            net[change.compartment] += sign * change.amount
    changes = tuple(Change(compartment, amount) for compartment, amount in net.items() if amount)
    if not changes:
        raise Mistake("E310", "this flow changes nothing", statement.span, "its two sides are the same")
    return changes


def _is_new_infection(changes: tuple[Change, ...], statement: s.FlowStatement, infected: frozenset[str]) -> bool:
    infects = any(change.amount > 0 and change.compartment.name in infected for change in changes)
    if statement.marked_as_infection and infected and not infects:
        hint = "write -> instead, or list its target under 'infected'"
        raise Mistake("E312", "'=>' marks a new infection, but nobody infected is added", statement.span, hint)
    leaves_uninfected = any(change.amount < 0 and change.compartment.name not in infected for change in changes)
    return infects and (statement.marked_as_infection or leaves_uninfected)
