"""What the signs of its terms say of a polynomial in variables that are never negative."""

from cmpc.compiler.symbolic.polynomials.arithmetic import Polynomial, places_in


def is_one_signed(polynomial: Polynomial, counts: set[int]) -> bool:
    """`counts` are the places of the variables that are 0 or more."""
    return places_in(polynomial) <= counts and len({coefficient > 0 for coefficient in polynomial.coeffs()}) == 1


def is_one_signed_strictly(polynomial: Polynomial, counts: set[int], positive: set[int]) -> bool:
    """Whether it is also never 0, given which of the counts are `positive`."""
    return is_one_signed(polynomial, counts) and bool(polynomial.subs(dict.fromkeys(counts - positive, 0)))
