"""Products, substitutions and factors of polynomials with whole coefficients, within the budget."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

from flint import fmpq_mpoly, fmpz, fmpz_mpoly

from cmpc.compiler.symbolic.budget import require_at_most, spend

Polynomial: TypeAlias = fmpz_mpoly
# A numerator and a denominator.
Ratio: TypeAlias = tuple[Polynomial, Polynomial]

_MOST_TERMS, _MOST_DEGREE, _MOST_BITS = 20_000, 400, 200_000
# What any call costs, however small its operands.
_CALL = 2000


def size(polynomial: Polynomial) -> int:
    """About how many machine words it takes. One past the limits is refused."""
    terms = len(polynomial)
    if not terms:
        return 1
    bits = max(polynomial.coefficient(place).bit_length() for place in (0, terms // 2, terms - 1))
    require_at_most(terms, _MOST_TERMS, "terms in a polynomial")
    require_at_most(bits, _MOST_BITS, "bits in a coefficient")
    require_at_most(int(polynomial.total_degree()), _MOST_DEGREE, "as the degree of a polynomial")
    return terms * (3 + bits // 64)


def times(first: Polynomial, second: Polynomial) -> Polynomial:
    spend(_CALL + size(first) * size(second))
    return first * second


def product(factors: Iterable[Polynomial], one: Polynomial) -> Polynomial:
    for factor in factors:
        one = times(one, factor)
    return one


def power(base: Polynomial, exponent: int) -> Polynomial:
    require_at_most(exponent, _MOST_DEGREE, "as the degree of a polynomial")
    return product([base] * exponent, base.context().constant(1))


def gcd(first: Polynomial, second: Polynomial) -> Polynomial:
    spend(_CALL + 300 * (size(first) + size(second)))
    return first.gcd(second)


def in_lowest_terms(above: Polynomial, below: Polynomial) -> Ratio:
    common = gcd(above, below)
    common = common if below.leading_coefficient() > 0 else -common
    return above / common, below / common


def ratio_sum(first: Ratio, second: Ratio) -> Ratio:
    if first[1] == second[1]:
        spend(_CALL + size(first[0]))
        return first[0] + second[0], first[1]
    own, other = in_lowest_terms(first[1], second[1])
    return times(first[0], other) + times(second[0], own), times(first[1], other)


def primitive(polynomial: Polynomial) -> Polynomial:
    """With no common factor in its coefficients, and a positive leading one."""
    part = polynomial.primitive()[1] if polynomial else polynomial
    return -part if part and part.leading_coefficient() < 0 else part


def factor_powers(polynomial: Polynomial) -> tuple[fmpz, list[tuple[Polynomial, int]]]:
    """A constant, and the irreducible factors with their powers, in a fixed order."""
    spend(10 * _CALL + 100 * size(polynomial) * (2 + int(polynomial.total_degree())))
    # Over the integers, python-flint 0.9 overflows as it sorts factors with large coefficients.
    constant, rational = fmpq_mpoly(polynomial).factor()
    from_dict = polynomial.context().from_dict
    powers = [(from_dict({own: c.p for own, c in factor.terms()}), count) for factor, count in rational]
    return constant.p, sorted(powers, key=lambda pair: (len(pair[0]), pair[0].monoms(), pair[0].coeffs()))


def factors(polynomial: Polynomial) -> list[Polynomial]:
    if polynomial.total_degree() <= 1:
        return [] if polynomial.is_constant() else [primitive(polynomial)]
    return [factor for factor, _ in factor_powers(polynomial)[1]]


def degree(polynomial: Polynomial, place: int) -> int:
    return int(polynomial.degrees()[place])


def places_in(polynomial: Polynomial) -> set[int]:
    """Which of the ring's variables occur."""
    return {place for place, highest in enumerate(polynomial.degrees()) if highest > 0}


def coefficients(polynomial: Polynomial, place: int) -> list[Polynomial]:
    """Those of the powers of one variable, from the 0th up."""
    variable, found = polynomial.context().gen(place), []
    spend((_CALL + 10 * size(polynomial)) * (1 + degree(polynomial, place)))
    while polynomial:
        polynomial, lowest = divmod(polynomial, variable)
        found.append(lowest)
    return found


def substituted(polynomial: Polynomial, place: int, value: Ratio) -> Polynomial:
    """With a ratio for one variable, and times the power of its denominator that clears it."""
    if degree(polynomial, place) <= 0:
        return polynomial
    *lower, result = coefficients(polynomial, place)
    scale = polynomial.context().constant(1)
    for coefficient in reversed(lower):
        scale = times(scale, value[1])
        result = times(result, value[0]) + times(coefficient, scale)
    return result


def ratio_substituted(ratio: Ratio, place: int, value: Ratio) -> Ratio:
    degrees = [max(0, degree(part, place)) for part in ratio]
    if not any(degrees):
        return ratio
    above, below = (
        times(substituted(part, place, value), power(value[1], max(degrees) - own))
        for part, own in zip(ratio, degrees, strict=True)
    )
    return in_lowest_terms(above, below) if below else (above, below)


def pseudo_remainder(dividend: Polynomial, divisor: Polynomial, place: int) -> Polynomial:
    """The remainder in one variable, after multiplying by as many leading coefficients as the quotient has terms."""
    rest, (*lower, leading) = coefficients(dividend, place), coefficients(divisor, place)
    while len(rest) > len(lower):
        top, shift = rest.pop(), len(rest) - len(lower)
        rest = [times(each, leading) for each in rest]
        for own, coefficient in enumerate(lower):
            rest[shift + own] -= times(top, coefficient)
    variable = dividend.context().gen(place)
    return sum((each * variable**own for own, each in enumerate(rest)), 0 * variable)


def null_space(rows: Sequence[Sequence[Polynomial]]) -> list[list[Polynomial]]:
    """A basis of the vectors that a matrix sends to zero, by Gauss-Jordan elimination without fractions."""
    pivots: dict[int, list[Polynomial]] = {}
    for given in rows:
        row = list(given)
        for column, pivot_row in pivots.items():
            row = _cleared(row, pivot_row, column)
        if any(row):
            column = next(place for place, entry in enumerate(row) if entry)
            pivots = {other: _cleared(pivot_row, row, column) for other, pivot_row in pivots.items()} | {column: row}
    one, basis = rows[0][0].context().constant(1), []
    for free in (column for column in range(len(rows[0])) if column not in pivots):
        tied = {column: in_lowest_terms(-row[free], row[column]) for column, row in pivots.items() if row[free]}
        scale = one
        for _, below in tied.values():
            scale = times(scale, in_lowest_terms(below, scale)[0])
        entries = {column: times(above, scale / below) for column, (above, below) in tied.items()} | {free: scale}
        basis.append([entries.get(column, 0 * one) for column in range(len(rows[0]))])
    return basis


def _cleared(row: list[Polynomial], pivot_row: list[Polynomial], column: int) -> list[Polynomial]:
    if not row[column]:
        return row
    own, other = in_lowest_terms(row[column], pivot_row[column])
    row = [times(a, other) - times(b, own) if a or b else a for a, b in zip(row, pivot_row, strict=True)]
    common = 0 * own
    for entry in filter(None, row):
        common = common if common.is_one() else gcd(common, entry)
    return [entry / common for entry in row] if common else row
