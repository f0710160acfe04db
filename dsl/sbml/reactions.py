"""SBML's reactions as flows."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from cmpc.dsl import expressions as e
from cmpc.dsl.expressions import Expr, operation
from cmpc.dsl.rewriting import factors, is_operation
from cmpc.dsl.sbml.documents import refusal
from cmpc.dsl.sbml.symbols import Symbols
from cmpc.dsl.sbml.terms import ONE, joined, literal, name, negated, number, times

Side = dict[str, Fraction]
_MOST_TERMS = 200


@dataclass
class Arrow:
    """A flow, by the names that the file will use."""

    sources: Side
    targets: Side
    rate: Expr
    name: str = ""
    description: str = ""
    is_marked: bool = False

    @property
    def net(self) -> Side:
        names = {**self.sources, **self.targets}
        return {
            key: amount for key in names if (amount := self.targets.get(key, 0) - self.sources.get(key, Fraction(0)))
        }


@dataclass
class Network:
    """`lets` are the rates that no one flow carries. `terms` is what reactions add to species that are variables."""

    arrows: list[Arrow] = field(default_factory=list)
    lets: list[Arrow] = field(default_factory=list)
    terms: dict[str, list[Expr]] = field(default_factory=dict)


def network_of(symbols: Symbols, variables: Collection[str], mentioned: Collection[str]) -> Network:
    """`variables` names the species that cannot be compartments, and `mentioned` the ids that formulas use."""
    network, infections = Network(), symbols.noted("newInfections")
    for reaction in symbols.model.getListOfReactions():
        key, law = reaction.getId(), reaction.getKineticLaw()
        rate = symbols.formula(law, reaction=key) if law and law.isSetMath() else number(0)
        arrow = Arrow({}, {}, rate, symbols.names[key], " ".join(reaction.getName().split()), key in infections)
        arrow.description *= arrow.description != arrow.name
        apart = []
        for species, sign, amount in _ends(symbols, reaction):
            count = literal(amount)
            if species in variables or count is None or count < 0:
                term = times(amount, name(arrow.name))
                apart.append((species, term if sign > 0 else negated(term)))
            elif count:
                side = arrow.targets if sign > 0 else arrow.sources
                side[species] = side.get(species, Fraction(0)) + count
        for species, term in apart:
            if species in variables:
                network.terms.setdefault(species, []).append(term)
            else:
                network.arrows.append(_one_way(species, term))
        if not arrow.net:
            network.lets.append(arrow)
        elif reaction.getReversible() and not apart and key not in mentioned and (both := _directions(rate)):
            backward = Arrow(arrow.targets, arrow.sources, both[1], symbols.fresh(f"{key}_back"))
            network.arrows += [Arrow(arrow.sources, arrow.targets, both[0], arrow.name, arrow.description), backward]
        else:
            network.arrows.append(arrow)
    return network


def _one_way(species: str, term: Expr) -> Arrow:
    side = {species: Fraction(1)}
    return Arrow(side, {}, negated(term)) if is_operation(term, "negative") else Arrow({}, side, term)


def _ends(symbols: Symbols, reaction: Any) -> Iterator[tuple[str, int, Expr]]:
    """Each species that the reaction may change, with its side and how much of it one turn takes or makes."""
    model = symbols.model
    for sign, ends in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
        for end in ends:
            species = symbols.by_id[end.getSpecies()]
            if species.element.getBoundaryCondition() or species.element.getConstant():
                continue
            own = symbols.by_id.get(end.getId()) if model.getLevel() > 2 else None
            if end.isSetStoichiometryMath():
                amount = symbols.formula(end.getStoichiometryMath())
            elif own and (own.is_state or own.assignment_rule or own.initial_assignment):
                amount = symbols.meaning(end.getId())
            elif model.getLevel() > 2 and not end.isSetStoichiometry():
                raise refusal(end, f"a stoichiometry of '{end.getSpecies()}' that has no value")
            else:
                amount = number(end.getStoichiometry())
            factor = species.element.getConversionFactor() or model.getConversionFactor()
            yield species.name, sign, times(amount, symbols.meaning(factor) if factor else ONE)


def _directions(rate: Expr) -> tuple[Expr, Expr] | None:
    """A rate of the form c * (forward - backward), as those two."""
    is_negated, above, below = factors(rate)
    sums = [part for part in above if is_operation(part, "+") and any(factors(term)[0] for term in e.children(part))]
    if is_negated or len(sums) != 1 or [factors(term)[0] for term in e.children(sums[0])] != [False, True]:
        return None
    rest = [part for part in above if part is not sums[0]] + [operation("reciprocal", part) for part in below]
    forward, backward = e.children(sums[0])
    return times(*rest, forward), times(*rest, _without_sign(backward))


def _without_sign(term: Expr) -> Expr:
    _, above, below = factors(term)
    return times(*above, *(operation("reciprocal", part) for part in below))


def paired(arrows: list[Arrow], mentioned: Collection[str]) -> list[Arrow]:
    """Join an outflow and an inflow with one rate into one flow, because R0 depends on who becomes what."""
    joined_up = list(arrows)
    for outflow in (arrow for arrow in arrows if arrow.sources and not arrow.targets):
        for inflow in joined_up:
            is_match = inflow.targets and not inflow.sources and _monomial(inflow.rate) == _monomial(outflow.rate)
            if is_match and inflow.name not in mentioned and inflow.targets != outflow.sources:
                outflow.targets, outflow.is_marked = inflow.targets, inflow.is_marked
                joined_up = [arrow for arrow in joined_up if arrow is not inflow]
                break
    return joined_up


def _monomial(term: Expr) -> tuple[object, ...]:
    is_negated, above, below = factors(term)
    return is_negated, Counter(above), Counter(below)


def arrows_from_rates(rates: dict[str, Expr]) -> list[Arrow] | None:
    """An inflow or outflow for each term of the equations; None if some loss lacks its own state as a factor."""
    arrows = []
    for state, rate in rates.items():
        terms = _expanded(rate)
        if len(terms) > _MOST_TERMS:
            return None
        for term in terms:
            is_loss, above, _ = factors(term)
            if is_loss and name(state) not in above:
                return None
            if term != number(0):
                arrows.append(_one_way(state, negated(_without_sign(term)) if is_loss else _without_sign(term)))
    return arrows


def _expanded(expr: Expr) -> list[Expr]:
    """Multiplied out, but for a difference such as (1 - p), whose terms are no flows by themselves."""
    if is_operation(expr, "+"):
        return [term for part in e.children(expr) for term in _expanded(part)]
    is_negated, above, below = factors(expr)
    terms = [joined("*", (operation("reciprocal", part) for part in below))]
    for part in reversed(above):
        is_open = is_operation(part, "+") and (len(above) == 1 or not any(factors(t)[0] for t in e.children(part)))
        terms = [times(first, rest) for first in (_expanded(part) if is_open else [part]) for rest in terms][
            : _MOST_TERMS + 1
        ]
    return [operation("negative", term) for term in terms] if is_negated else terms
