"""The real solutions of a polynomial system that has finitely many complex ones."""

from collections.abc import Iterator, Sequence

from flint import fmpq, fmpq_mat, fmpq_poly, fmpz_poly

from cmpc.compiler.symbolic.budget import TooHard, spend
from cmpc.compiler.symbolic.polynomials import arithmetic
from cmpc.compiler.symbolic.polynomials.arithmetic import Polynomial, degree
from cmpc.compiler.symbolic.polynomials.groebner import (
    Monomial,
    divides,
    groebner_basis,
    leading_monomial,
    standard_monomials,
)
from cmpc.compiler.symbolic.polynomials.real_roots import AlgebraicPoint, real_roots, univariate, words

_ROOT, _ONE = fmpz_poly([0, 1]), fmpz_poly(1)
_MOST_ATTEMPTS = 6


def points_on_a_line(polynomial: Polynomial, place: int) -> list[AlgebraicPoint]:
    """The polynomial is irreducible."""
    return [AlgebraicPoint(root, {place: (_ROOT, _ONE)}) for root in real_roots(univariate(polynomial))]


def points_in_a_plane(
    first: Polynomial, second: Polynomial, x: int, y: int
) -> tuple[list[AlgebraicPoint], list[Polynomial]]:
    """Where two curves with no common part meet, from their subresultants in y.

    Also gives the factors of the resultant above whose real roots y is not settled, for another method to finish.
    """
    *earlier, resultant = _subresultants(first, second, y)
    line = arithmetic.coefficients(earlier[-1], y)
    doubtful = arithmetic.gcd(*(arithmetic.coefficients(each, y)[-1] for each in (first, second))) * line[-1]
    points, unsettled = [], []
    for factor in arithmetic.factors(resultant):
        roots = list(real_roots(univariate(factor)))
        if len(line) == 2 and arithmetic.gcd(factor, doubtful).is_constant():
            coordinates = {x: (_ROOT, _ONE), y: (-univariate(line[0]), univariate(line[1]))}
            points += [AlgebraicPoint(root, coordinates) for root in roots]
        elif roots:
            unsettled.append(factor)
    return points, unsettled


def _subresultants(first: Polynomial, second: Polynomial, place: int) -> list[Polynomial]:
    """Brown and Traub's remainder sequence, down to the resultant itself."""
    chain = sorted((first, second), key=lambda each: -degree(each, place))
    leading = scale = first.context().constant(1)
    while degree(chain[-1], place) > 0:
        drop = degree(chain[-2], place) - degree(chain[-1], place)
        chain.append(arithmetic.pseudo_remainder(chain[-2], chain[-1], place) / (leading * scale**drop))
        leading = arithmetic.coefficients(chain[-2], place)[-1]
        scale = leading**drop * scale / scale**drop
    # After a drop of more than one degree, the last remainder is only a factor of the resultant.
    drop = degree(chain[-2], place)
    return [*chain[:-1], chain[-1] ** drop * scale / scale**drop]


def points_of_a_basis(basis: list[Polynomial], places: Sequence[int]) -> list[AlgebraicPoint]:
    """By Rouillier's rational univariate representation, in a linear form that tells the solutions apart."""
    variables = basis[0].context().gens()
    for attempt in range(_MOST_ATTEMPTS):
        matrices = _multiplication_matrices(basis, places)
        weights = [int(k == 0) if not attempt else (attempt + 1) ** k % 97 for k in reversed(range(len(places)))]
        form = sum((weight * matrix for weight, matrix in zip(weights, matrices, strict=True)), 0 * matrices[0])
        relation = _characteristic_polynomial(form)
        if relation.gcd(relation.derivative()).degree() == 0:
            return list(_points(relation, form, dict(zip(places, matrices, strict=True))))
        # Either the form takes one value at two solutions, or a solution is repeated; remove the repeats.
        for place, matrix in zip(places, matrices, strict=True) if not attempt else ():
            own = _characteristic_polynomial(matrix)
            simple = (own / own.gcd(own.derivative())).coeffs()
            if len(simple) < len(own):
                basis = groebner_basis(
                    [*basis, sum((c * variables[place] ** k for k, c in enumerate(simple)), 0 * basis[0])]
                )
    raise TooHard(f"{_MOST_ATTEMPTS} attempts to tell solutions apart")


def _words(matrix: fmpq_mat) -> int:
    return 1 + max(entry.height_bits() for entry in matrix.entries()) // 64


def _characteristic_polynomial(matrix: fmpq_mat) -> fmpz_poly:
    size, each = matrix.nrows(), _words(matrix)
    spend(size**3 * each * (2 * size + each))
    return matrix.charpoly().numer()


def _multiplication_matrices(basis: list[Polynomial], places: Sequence[int]) -> list[fmpq_mat]:
    """For each variable, row k is its product with the k-th standard monomial, reduced by the basis."""
    standard = standard_monomials(basis, places)
    size = len(standard)
    known = {own: fmpq_mat(1, size, [int(own == other) for other in standard]) for own in standard}
    leads = list(map(leading_monomial, basis))

    def reduced(monomial: Monomial) -> fmpq_mat:
        if monomial not in known:
            lead, divisor = next(pair for pair in zip(leads, basis, strict=True) if divides(pair[0], monomial))
            (_, first), *rest = divisor.terms()
            total = fmpq_mat(1, size)
            for powers, coefficient in rest:
                lower = reduced(tuple(int(k) + own - j for k, own, j in zip(powers, monomial, lead, strict=True)))
                spend(20_000 + 30 * size * (_words(lower) + coefficient.bit_length() // 64))
                total += lower * coefficient
            known[monomial] = total * fmpq(-1, first)
        return known[monomial]

    return [
        fmpq_mat([reduced(tuple(k + (j == place) for j, k in enumerate(own))).entries() for own in standard])
        for place in places
    ]


def _points(relation: fmpz_poly, form: fmpq_mat, matrices: dict[int, fmpq_mat]) -> Iterator[AlgebraicPoint]:
    # With the relation over (x - root), an element's value at one solution is picked out of any linear functional of
    # its products with the form's powers. The first coordinate serves as that functional, if it gives no 0 for 1.
    size = form.nrows()
    for attempt in range(_MOST_ATTEMPTS):
        column, columns = fmpq_mat(size, 1, [pow(attempt, k, 97) for k in range(size)]), []
        for _ in range(size):
            columns.append(column)
            spend(10 * size**2 * _words(form) * _words(column))
            column = form * column

        def numerator(row: list[fmpq], columns: list[fmpq_mat] = columns) -> fmpq_poly:
            sequence = [(fmpq_mat([row]) * column)[0, 0] for column in reversed(columns)]
            return (fmpq_poly(sequence) * relation).right_shift(size)

        below = numerator([fmpq(k == 0) for k in range(size)])
        if below.gcd(fmpq_poly(relation)).degree() == 0:
            break
    else:
        raise TooHard(f"{_MOST_ATTEMPTS} attempts to tell solutions apart")
    aboves = {place: numerator(matrix.entries()[:size]) for place, matrix in matrices.items()}
    coordinates = {place: (a.numer() * below.denom(), below.numer() * a.denom()) for place, a in aboves.items()}
    spend(100 * words(relation) * size)
    for factor, _ in relation.factor()[1]:
        yield from (AlgebraicPoint(root, coordinates) for root in real_roots(factor))
