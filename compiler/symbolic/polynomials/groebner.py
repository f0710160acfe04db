"""Gröbner bases by Buchberger's algorithm, a pair at a time, since flint's own loop cannot be stopped."""

from collections.abc import Iterable, Sequence

from flint import fmpz_mpoly_vec

from cmpc.compiler.symbolic.budget import require_at_most, spend
from cmpc.compiler.symbolic.polynomials.arithmetic import Polynomial, primitive, size

Monomial = tuple[int, ...]
_MOST_PAIRS, _MOST_SOLUTIONS = 5000, 200


def leading_monomial(polynomial: Polynomial) -> Monomial:
    return tuple(map(int, polynomial.monomial(0)))


def divides(first: Monomial, second: Monomial) -> bool:
    return all(map(int.__le__, first, second))


def remainder(polynomial: Polynomial, basis: Sequence[Polynomial]) -> Polynomial:
    """Up to a constant factor."""
    if not basis or not polynomial:
        return primitive(polynomial)
    sizes = list(map(size, basis))
    spend(5000 * len(basis) + (size(polynomial) + sum(sizes)) * max(sizes) // 2)
    divisors = fmpz_mpoly_vec(list(basis), polynomial.context())
    return primitive(polynomial.reduction_primitive_part(divisors))  # type: ignore[attr-defined]


def groebner_basis(system: Iterable[Polynomial]) -> list[Polynomial]:
    """The reduced basis. Gebauer and Möller's criteria prune the pairs, and the lowest is taken first."""
    found: list[Polynomial] = []
    leads: list[Monomial] = []
    live: list[int] = []
    pairs: dict[tuple[int, int], Monomial] = {}
    waiting, reduced = sorted(system, key=lambda each: (-each.total_degree(), -len(each))), 0
    while waiting or pairs:
        if not waiting:
            first, second = min(pairs, key=lambda pair: _rank(pairs[pair]))
            del pairs[first, second]
            require_at_most(reduced := reduced + 1, _MOST_PAIRS, "pairs in a Gröbner basis")
            waiting.append(found[first].spoly(found[second]))  # type: ignore[attr-defined]
        if not (new := remainder(waiting.pop(), [found[place] for place in live])):
            continue
        if new.is_constant():
            return [new]
        found.append(new)
        leads.append(leading_monomial(new))
        spend(2000 * (len(pairs) + len(live) ** 2))
        pairs = _updated_pairs(pairs, leads, live)
        live = [place for place in live if not divides(leads[-1], leads[place])] + [len(found) - 1]
    basis = sorted((found[place] for place in live), key=lambda each: _rank(leading_monomial(each)))
    for place, polynomial in enumerate(basis):
        basis[place] = remainder(polynomial, basis[:place])
    return basis


def _rank(monomial: Monomial) -> tuple[int, list[int]]:
    return sum(monomial), [-power for power in reversed(monomial)]


def _updated_pairs(
    pairs: dict[tuple[int, int], Monomial], leads: list[Monomial], live: list[int]
) -> dict[tuple[int, int], Monomial]:
    new, lead = len(leads) - 1, leads[-1]
    multiples = [tuple(map(max, lead, other)) for other in leads]
    kept = {
        pair: multiple
        for pair, multiple in pairs.items()
        if not divides(lead, multiple) or multiple in (multiples[pair[0]], multiples[pair[1]])
    }
    needless = {multiples[old] for old in live if not any(map(min, lead, leads[old]))}
    for old in live:
        own = multiples[old]
        if own not in needless and not any(multiples[k] != own and divides(multiples[k], own) for k in live):
            kept[old, new] = own
            needless.add(own)
    return kept


def saturated(system: Sequence[Polynomial], factor: Polynomial) -> list[Polynomial]:
    """A basis without the components on which `factor` vanishes, by Bayer's method.

    With y = factor and h making it all homogeneous, dividing a basis by the last variable's powers saturates by that.
    """
    context = factor.context()
    wider, count = context.append_gens("h").append_gens("y"), context.nvars()
    y = wider.gen(count + 1)
    # The system has to be saturated by h first, as the homogenised basis of a graded order is.
    graded = groebner_basis(
        [*(each.project_to_context(wider) for each in system), y - factor.project_to_context(wider)]
    )
    homogeneous = [
        wider.from_dict({(*k[:count], each.total_degree() - sum(k), k[-1]): c for k, c in each.terms()})
        for each in graded
    ]
    divided = [each / y ** each.term_content().degrees()[-1] for each in groebner_basis(homogeneous)]
    spend(sum(size(each) * size(factor) ** max(0, int(each.degrees()[-1])) for each in divided))
    return groebner_basis(each.compose(*context.gens(), context.constant(1), factor, ctx=context) for each in divided)


def has_finitely_many_solutions(basis: Sequence[Polynomial], places: Iterable[int]) -> bool:
    leads = list(map(leading_monomial, basis))
    return all(any(lead[place] == sum(lead) for lead in leads) for place in places)


def standard_monomials(basis: Sequence[Polynomial], places: Sequence[int]) -> list[Monomial]:
    """Those in these variables that no leading monomial divides: one for each complex solution."""
    leads = list(map(leading_monomial, basis))
    found = [(0,) * len(leads[0])]
    for monomial, place in ((monomial, place) for monomial in found for place in places):
        higher = tuple(power + (other == place) for other, power in enumerate(monomial))
        if higher not in found and not any(divides(lead, higher) for lead in leads):
            found.append(higher)
            require_at_most(len(found), _MOST_SOLUTIONS, "complex solutions")
    return found
