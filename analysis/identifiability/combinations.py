"""Short formulas in unknowns that cannot be determined apart, which can be."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cmpc.analysis.identifiability.probes import Probe
from cmpc.compiler.runtime.system import Floats
from cmpc.compiler.symbolic.algebra import Formula

_MOST_TIED, _MOST_PAIRED_FACTORS, _MOST_CANDIDATES = 24, 500, 30_000


class _Factor(NamedTuple):
    """A power of a constant plus the unknowns at some places, with their signs."""

    terms: tuple[tuple[int, int], ...]
    constant: int = 0
    power: int = 1

    def base(self, values: Sequence[Any]) -> Any:
        return self.constant + sum(sign * values[place] for place, sign in self.terms)


_Product = tuple[_Factor, ...]
# Products, with their signs
_Sum = tuple[tuple[int, _Product], ...]


def combinations(symbols: list[Formula], probes: Sequence[Probe], tied: list[int]) -> list[Formula]:
    """Independent ones, shortest first. There are as many as `tied` less the freedoms, but not all are short."""
    wanted, found = len(tied) - probes[0].freedoms, list[Formula]()
    if wanted <= 0 or len(tied) > _MOST_TIED:
        return found
    point, basis = np.random.default_rng(0).uniform(0.1, 0.9, len(symbols)).tolist(), np.zeros((0, len(symbols)))
    for candidate in itertools.islice(_Search(probes, tied).candidates(), _MOST_CANDIDATES):
        gradient = _gradient(candidate, point)
        novelty = gradient - basis @ gradient @ basis
        if np.linalg.norm(novelty) > 1e-7 * np.linalg.norm(gradient) + 1e-10:
            basis = np.vstack([basis, novelty / np.linalg.norm(novelty)])
            found.append(sum(sign * _value(product, symbols) for sign, product in candidate))
            if len(found) == wanted:
                break
    return found


def _value(product: _Product, values: Sequence[Any]) -> Any:
    return math.prod(factor.base(values) ** factor.power for factor in product)


def _gradient(candidate: _Sum, point: list[float]) -> Floats:
    gradient = np.zeros(len(point))
    for outer, product in candidate:
        value = outer * _value(product, point)
        for factor in product:
            for place, sign in factor.terms:
                gradient[place] += value * factor.power * sign / factor.base(point)
    return gradient


def _inverse(product: _Product) -> _Product:
    return tuple(factor._replace(power=-factor.power) for factor in product)


class _Search:
    """Two products that each probe moves by the same share have a ratio that it leaves still."""

    def __init__(self, probes: Sequence[Probe], tied: list[int]) -> None:
        self.probes, self.count = probes, len(tied)
        factors = [_Factor(((place, 1),)) for place in tied]
        factors += [_Factor(((a, 1), (b, sign))) for sign in (1, -1) for a, b in itertools.combinations(tied, 2)]
        factors += [_Factor(((place, -1),), 1) for place in tied]
        factors += [_Factor(tuple((k, 1) for k in some)) for n in (3, 4) for some in itertools.combinations(tied, n)]
        self.factors = factors
        self._shares = {
            factor.terms: [(factor.base(p.moves) - factor.constant) / factor.base(p.values) for p in probes]
            for factor in factors
        }

    def _keys(self, product: _Product, weights: Sequence[Any] = (1, 1)) -> tuple[object, ...]:
        return tuple(
            probe.key(weights[k] * sum(factor.power * self._shares[factor.terms][k] for factor in product))
            for k, probe in enumerate(self.probes)
        )

    def candidates(self) -> Iterator[_Sum]:
        is_moving = {factor: any(self._keys((factor,))) for factor in self.factors}
        yield from (((1, (factor,)),) for factor, moves in is_moving.items() if not moves)
        ones: list[_Product] = [one for f, moves in is_moving.items() if moves for one in ((f,), _inverse((f,)))]
        plain, paired = ones[: 2 * self.count], ones[:_MOST_PAIRED_FACTORS]
        twos = [a + b for a, b in itertools.combinations_with_replacement(plain, 2)]
        for left, right in ((plain, plain), (twos, plain), (ones, plain), (twos, twos), (ones, twos), (paired, paired)):
            yield from self._ratios(left, right)
        yield from self._sums([*plain[::2], *twos])
        yield from self._ratios([a + b for a in paired for b in plain], twos + paired)

    def _ratios(self, left: list[_Product], right: list[_Product]) -> Iterator[_Sum]:
        alike = defaultdict(list)
        for product in right:
            alike[self._keys(product)].append(product)
        for product in left:
            if product[0].power > 0 and any(key := self._keys(product)):
                # With the first that moves alike, the ratios to the rest follow from their own.
                yield from (((1, product + _inverse(other)),) for other in alike.get(key, [])[:2] if other != product)

    def _sums(self, products: list[_Product]) -> Iterator[_Sum]:
        """Such as beta*N - gamma."""
        seen: dict[tuple[object, ...], _Product] = {}
        for product in products:
            values = [_value(product, probe.values) for probe in self.probes]
            for sign in (-1, 1):
                key = self._keys(product, [sign * value for value in values])
                if any(key) and key in seen:
                    yield (1, seen[key]), (-sign, product)
            seen.setdefault(key, product)
