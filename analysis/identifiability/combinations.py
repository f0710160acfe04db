"""Short formulas in unknowns that cannot be determined apart, which can be."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from cmpc.analysis.identifiability.probes import Probe
from cmpc.compiler.symbolic.algebra import Formula

_MOST_TIED, _MOST_PAIRED_FACTORS, _MOST_CANDIDATES = 24, 250, 3000


@dataclass(frozen=True)
class _Part:
    """A sum of the unknowns at some places, with signs; or 1 less one of them. It has a value and a move in each probe."""

    terms: tuple[tuple[int, int], ...]
    constant: int = 0

    def formula(self, symbols: Sequence[Formula]) -> Formula:
        return self.constant + sp.Add(*(sign * symbols[place] for place, sign in self.terms))

    def relative_move(self, probe: Probe) -> Any:
        value, move = (sum(sign * part[place] for place, sign in self.terms) for part in (probe.values, probe.moves))
        return move / (value + self.constant)


# Parts, with their powers
_Product = tuple[tuple[_Part, int], ...]


def combinations(symbols: list[Formula], probes: Sequence[Probe], tied: list[int]) -> list[Formula]:
    """Independent ones, shortest first. There are as many as `tied` less the freedoms, but some have no short form."""
    wanted, found = len(tied) - probes[0].freedoms, list[Formula]()
    if not wanted or len(tied) > _MOST_TIED:
        return found
    point = dict(zip(symbols, np.random.default_rng(0).uniform(0.1, 0.9, len(symbols)).tolist(), strict=True))
    gradients = np.zeros((0, len(tied)))
    for formula in itertools.islice(_candidates(symbols, probes, tied), _MOST_CANDIDATES):
        row = [
            float(formula.diff(symbols[k]).xreplace(point)) if symbols[k] in formula.free_symbols else 0.0 for k in tied
        ]
        if np.linalg.matrix_rank(more := np.vstack([gradients, row]), tol=1e-9) > len(found):
            gradients = more
            found.append(formula)
        if len(found) == wanted:
            break
    return found


def _candidates(symbols: list[Formula], probes: Sequence[Probe], tied: list[int]) -> Iterator[Formula]:
    singles = [_Part(((place, 1),)) for place in tied]
    sums = [_Part(((a, 1), (b, sign))) for a, b in itertools.combinations(tied, 2) for sign in (1, -1)]
    sums += [_Part(((place, -1),), 1) for place in tied]
    longer = [_Part(tuple((place, 1) for place in some)) for n in (3, 4) for some in itertools.combinations(tied, n)]
    moving, still = list[_Part](), list[_Part]()
    for part in (*singles, *sums, *longer):
        (moving if any(probe.key(part.relative_move(probe)) for probe in probes) else still).append(part)
    yield from (part.formula(symbols) for part in still)
    ones: list[_Product] = [((part, power),) for part in moving for power in (1, -1)]
    plain, paired = ones[: 2 * len(singles)], ones[: 2 * _MOST_PAIRED_FACTORS]
    twos = [a + b for a, b in itertools.combinations_with_replacement(plain, 2)]
    for left, right in ((plain, plain), (twos, plain), (ones, plain), (twos, twos), (ones, twos), (paired, paired)):
        yield from _matching(left, right, symbols, probes)
    yield from _sums_of_products([*plain[::2], *twos], symbols, probes)
    yield from _matching([a + b for a in paired for b in plain], twos + paired, symbols, probes)


def _formula(product: _Product, symbols: list[Formula]) -> Formula:
    return sp.Mul(*(part.formula(symbols) ** power for part, power in product))


def _relative_move(product: _Product, probe: Probe) -> Any:
    return sum(power * part.relative_move(probe) for part, power in product)


def _matching(
    left: list[_Product], right: list[_Product], symbols: list[Formula], probes: Sequence[Probe]
) -> Iterator[Formula]:
    """The ratios of those that move alike."""

    def keys(product: _Product) -> tuple[object, ...]:
        return tuple(probe.key(_relative_move(product, probe)) for probe in probes)

    alike, seen = defaultdict(list), set[Formula]()
    for product in right:
        alike[keys(product)].append(product)
    for product in left:
        for other in alike.get(key := keys(product), ()) if product[0][1] > 0 else ():
            if any(key) and {*product}.isdisjoint(other):
                ratio = _formula(product, symbols) / _formula(other, symbols)
                if ratio.free_symbols and not {ratio, 1 / ratio} & seen:
                    seen.add(ratio)
                    yield ratio


def _sums_of_products(products: list[_Product], symbols: list[Formula], probes: Sequence[Probe]) -> Iterator[Formula]:
    """Such as beta*N - gamma."""

    def keys(product: _Product, sign: int) -> tuple[object, ...]:
        values = [np.prod([probe.values[part.terms[0][0]] ** power for part, power in product]) for probe in probes]
        return tuple(p.key(sign * value * _relative_move(product, p)) for p, value in zip(probes, values, strict=True))

    seen: dict[tuple[object, ...], Formula] = {}
    for product in products:
        for sign in (1, -1):
            if any(key := keys(product, sign)) and key in seen:
                yield seen[key] - sign * _formula(product, symbols)
        seen.setdefault(keys(product, 1), _formula(product, symbols))
