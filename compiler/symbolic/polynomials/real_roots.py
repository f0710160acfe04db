"""Exact signs and accurate values of ratios of polynomials at the real roots of another."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import cached_property
from typing import cast

from flint import acb, arb, fmpq, fmpq_mpoly, fmpz_poly

from cmpc.compiler.symbolic.budget import spend
from cmpc.compiler.symbolic.polynomials.arithmetic import Polynomial, Ratio, size

# More than a double holds, and how many more a point is worked to, for what cancels.
_BITS, _SPARE_BITS = 70, 330


def words(polynomial: fmpz_poly) -> int:
    return len(polynomial) * (3 + polynomial.height_bits() // 64)


def univariate(polynomial: Polynomial) -> fmpz_poly:
    """One in which a single variable occurs, whichever it is."""
    terms = {sum(map(int, powers)): coefficient for powers, coefficient in polynomial.terms()}
    return fmpz_poly([terms.get(power, 0) for power in range(max(terms, default=0) + 1)])


def _exact(number: arb) -> fmpq:
    mantissa, exponent = number.man_exp()
    return fmpq(mantissa) * fmpq(2) ** int(exponent)


def as_float(number: fmpq) -> float:
    return float(Fraction(int(number.p), int(number.q)))


class RealRoot:
    """A root of an irreducible polynomial, within an interval that holds no other and is narrowed as need be."""

    def __init__(self, relation: fmpz_poly, low: fmpq, high: fmpq) -> None:
        self.relation, self.low, self.high = relation, low, high

    def value(self, polynomial: fmpz_poly, bits: int = _BITS) -> fmpq:
        """Exact if it is 0, and otherwise right to this many bits."""
        spend(20 * words(polynomial) * len(self.relation))
        if polynomial.gcd(self.relation).degree() > 0:
            return fmpq(0)
        steepest = fmpz_poly([abs(coefficient) for coefficient in polynomial.derivative().coeffs()])
        while True:
            spend(2 * self._cost(polynomial))
            value = polynomial(self.low)
            error = steepest(max(abs(self.low), abs(self.high))) * (self.high - self.low)
            if error * 2**bits <= abs(value):
                return value
            self._narrow(40 + self.low.q.bit_length() // 2)

    def _cost(self, polynomial: fmpz_poly) -> int:
        own = 1 + self.low.height_bits() // 64
        return 3000 + own * (words(polynomial) + own * len(polynomial) ** 2)

    def _narrow(self, halvings: int) -> None:
        spend(halvings * self._cost(self.relation))
        is_rising = self.relation(self.low) < 0
        for _ in range(halvings):
            middle = (self.low + self.high) / 2
            if (self.relation(middle) < 0) == is_rising:
                self.low = middle
            else:
                self.high = middle


def real_roots(relation: fmpz_poly) -> Iterator[RealRoot]:
    if relation.degree() == 1:
        root = fmpq(-relation[0], relation[1])
        yield RealRoot(relation, root, root)
        return
    spend(20 * words(relation) * len(relation) ** 2)
    # Flint proves which roots are real, and gives those an imaginary part of exactly 0.
    for ball, _ in cast("list[tuple[acb, int]]", relation.complex_roots()):
        if ball.imag.is_zero():
            middle, radius = _exact(ball.real.mid()), _exact(ball.real.rad())
            yield RealRoot(relation, middle - radius, middle + radius)


class AlgebraicPoint:
    """A point whose `coordinates`, by their places in a ring, are ratios of polynomials in one real root."""

    def __init__(self, root: RealRoot, coordinates: Mapping[int, tuple[fmpz_poly, fmpz_poly]]) -> None:
        self.root, self.coordinates = root, coordinates

    @classmethod
    def origin(cls) -> "AlgebraicPoint":
        """The one point of a space with no variables."""
        return cls(RealRoot(fmpz_poly([0, 1]), fmpq(0), fmpq(0)), {})

    def value(self, polynomial: Polynomial) -> fmpq:
        """As `RealRoot.value`. It may hold no variable but the point's."""
        spend(100 * size(polynomial) * (1 + int(polynomial.total_degree())) ** 2)
        near = [self._approximation.get(place, fmpq(0)) for place in range(polynomial.context().nvars())]
        value = fmpq_mpoly(polynomial)(*near)
        sizes = polynomial.context().from_dict({powers: abs(c) for powers, c in polynomial.terms()})
        # Each coordinate is out by less than 4 parts in 2^(_BITS + _SPARE_BITS), and a term by its degree times that.
        if 8 * polynomial.total_degree() * fmpq_mpoly(sizes)(*map(abs, near)) <= abs(value) * 2**_SPARE_BITS:
            return value
        above, below = self._in_the_root(polynomial, list(self.coordinates))
        return self.root.value(above) / self.root.value(below)

    @cached_property
    def _approximation(self) -> dict[int, fmpq]:
        bits, found = _BITS + _SPARE_BITS, {}
        for place, (above, below) in self.coordinates.items():
            value = self.root.value(above, bits) / self.root.value(below, bits)
            scale = fmpq(2) ** (bits + 2 + value.q.bit_length() - value.p.bit_length())
            found[place] = (value * scale).floor() / scale
        return found

    def ratio(self, ratio: Ratio) -> fmpq:
        return self.value(ratio[0]) / self.value(ratio[1])

    def _in_the_root(self, polynomial: Polynomial, places: list[int]) -> tuple[fmpz_poly, fmpz_poly]:
        degrees = [max(0, int(polynomial.degrees()[place])) for place in places]
        tables, denominator = [], fmpz_poly(1)
        for place, highest in zip(places, degrees, strict=True):
            above, below = self.coordinates[place]
            spend(30 * highest**3 * (words(above) + words(below)))
            tables.append([above**power * below ** (highest - power) for power in range(highest + 1)])
            denominator *= tables[-1][0]
        total = fmpz_poly(0)
        for powers, coefficient in polynomial.terms():
            term = fmpz_poly([coefficient])
            for place, table in zip(places, tables, strict=True):
                spend(1000 + 100 * (words(term) + words(table[powers[place]])))
                term *= table[powers[place]]
            total += term
        return total, denominator
