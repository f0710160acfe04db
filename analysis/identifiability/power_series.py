"""Formulas as power series in time, modulo a prime, with the derivatives of each coefficient by the unknowns.

A series is an array with a row for each order. Column 0 is the coefficient, and the rest are its derivatives.
"""

import functools
import random
from collections.abc import Callable

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.algebra import Formula

Series = NDArray[np.int64]
_U = sp.Dummy("u")
_SLOPES = {
    sp.exp: sp.exp(_U),
    sp.log: 1 / _U,
    sp.sin: sp.cos(_U),
    sp.cos: -sp.sin(_U),
    sp.atan: 1 / (1 + _U**2),
}
_REWRITTEN: dict[object, Callable[[Formula], Formula]] = {
    sp.tan: lambda u: sp.sin(u) / sp.cos(u),
    sp.sinh: lambda u: (sp.exp(u) - sp.exp(-u)) / 2,
    sp.cosh: lambda u: (sp.exp(u) + sp.exp(-u)) / 2,
    sp.tanh: lambda u: 1 - 2 / (sp.exp(2 * u) + 1),
    algebra.Log10: lambda u: sp.log(u) / sp.log(10),
}


class NoSeries(Exception):
    """The message says what has no power series."""


class NoRoot(Exception):
    """A square root is wanted of a number that has none modulo this prime. Another prime may do."""


class PowerSeries:
    """The prime is 3 modulo 4, and below 2^31. A transcendental function takes a random value,
    and keeps its differential equation.
    """

    def __init__(self, prime: int, orders: int, unknowns: int, generator: random.Random) -> None:
        self.prime, self._shape, self._generator = prime, (orders, 1 + unknowns), generator
        self.known: dict[Formula, Series] = {}
        self.is_rational = True
        # Each fills in one order of one series, and follows those that it reads.
        self._steps: list[Callable[[int], None]] = []
        self._chosen: dict[object, int] = {}

    @property
    def size(self) -> int:
        return len(self._steps)

    def random(self) -> int:
        return self._generator.randrange(2, self.prime)

    def constant(self, value: int) -> Series:
        series = np.zeros(self._shape, dtype=np.int64)
        series[0, 0] = value % self.prime
        return series

    def extend(self, order: int, size: int) -> None:
        """The series that there were at that `size`, once the states have this order."""
        for step in self._steps[:size]:
            step(order)

    def of(self, formula: Formula) -> Series:
        """With order 0 filled in."""
        if formula not in self.known:
            self.known[formula] = self._built(formula)
        return self.known[formula]

    def _built(self, formula: Formula) -> Series:
        if formula.is_Rational:
            return self.constant(formula.p * self._inverse(formula.q))
        if formula.is_NumberSymbol:
            return self.constant(self.random())
        if formula.is_Add:
            terms = list(map(self.of, formula.args))
            return self._filled(lambda k, _: sum(term[k] for term in terms))
        if formula.is_Mul:
            return functools.reduce(self._product, map(self.of, formula.args))
        if formula.is_Pow or isinstance(formula, algebra.Power):
            return self._power(formula, *formula.args)
        if formula.func in _REWRITTEN:
            return self.of(_REWRITTEN[formula.func](formula.args[0]))
        if formula.func in _SLOPES:
            return self._function(formula)
        raise NoSeries("a rate is not one smooth formula")

    def _filled(self, coefficient: Callable[[int, Series], object]) -> Series:
        series = self.constant(0)

        def step(order: int) -> None:
            series[order] = np.remainder(coefficient(order, series), self.prime)  # type: ignore[call-overload]

        step(0)
        self._steps.append(step)
        return series

    def _inverse(self, value: int) -> int:
        if not value % self.prime:
            raise NoSeries("a rate divides by 0 at the start")
        return pow(int(value), -1, self.prime)

    def _dot(self, a: Series, b: Series) -> Series:
        """The sum of the products of their rows."""
        total = (a[:, :1] * b % self.prime).sum(axis=0)
        total[1:] += (a[:, 1:] * b[:, :1] % self.prime).sum(axis=0)
        return np.asarray(total % self.prime)

    def _product(self, a: Series, b: Series) -> Series:
        return self._filled(lambda k, _: self._dot(a[: k + 1], b[k::-1]))

    def _reciprocal(self, a: Series) -> Series:
        inverse = self._inverse(a[0, 0])
        first = np.r_[inverse, -a[0, 1:] * (inverse**2 % self.prime) % self.prime]
        return self._filled(lambda k, own: -self._dot(self._dot(a[k:0:-1], own[:k])[None], own[:1]) if k else first)

    def _power(self, formula: Formula, base: Formula, exponent: Formula) -> Series:
        if exponent == -1:
            return self._reciprocal(self.of(base))
        if exponent.is_Integer and exponent > 0:
            half = self.of(sp.Pow(base, exponent // 2, evaluate=exponent < 4))
            return (
                self._product(self._product(half, half), self.of(base)) if exponent % 2 else self._product(half, half)
            )
        if exponent.is_Integer:
            return self._reciprocal(self.of(base**-exponent))
        if exponent == sp.S.Half:
            return self._function(formula)
        if exponent.is_Rational and exponent.q == 2:
            return self._product(self.of(base ** (exponent - sp.S.Half)), self.of(sp.sqrt(base)))
        return self._function(sp.exp(exponent * sp.log(base, evaluate=False), evaluate=False))

    def _function(self, formula: Formula) -> Series:
        """From f' = slope * u', where the slope may be made of f itself."""
        argument, self.is_rational = formula.args[0], False
        u, own = self.of(argument), self.constant(0)
        own[0, 0], self.known[formula] = self._value(formula.func, int(u[0, 0])), own
        slope: list[Series] = []

        def step(k: int) -> None:
            rises = u[1 : k + 1] * np.arange(1, k + 1)[:, None] % self.prime
            own[k] = self._dot(rises, slope[0][k - 1 :: -1]) * self._inverse(k) % self.prime

        self._steps.append(step)
        own[0, 1:] = u[0, 1:] * self._first_slope(formula.func, int(u[0, 0])) % self.prime
        if formula.func is sp.exp:
            slope.append(own)
        elif formula.is_Pow:
            slope.append(self._product(self._reciprocal(own), self.of(sp.S.Half)))
        else:
            slope.append(self.of(_SLOPES[formula.func].xreplace({_U: argument})))
        return own

    def _value(self, function: object, u: int) -> int:
        prime = self.prime
        if function is sp.Pow:
            if pow(u, (prime - 1) // 2, prime) == prime - 1:
                raise NoRoot
            return pow(u, (prime + 1) // 4, prime)
        if u == (1 if function is sp.log else 0):
            return int(function in (sp.exp, sp.cos))
        is_circular = function in (sp.sin, sp.cos)
        chosen = self._chosen.setdefault(
            (is_circular or function, min(u, prime - u) if function is sp.exp else u), self.random()
        )
        if is_circular:
            return (2 * chosen if function is sp.sin else 1 - chosen**2) * self._inverse(1 + chosen**2) % prime
        return self._inverse(chosen) if function is sp.exp and 2 * u > prime else chosen

    def _first_slope(self, function: object, u: int) -> int:
        if function is sp.Pow:
            return self._value(function, u) * self._inverse(2 * u) % self.prime
        if function in (sp.log, sp.atan):
            return self._inverse(u if function is sp.log else 1 + u * u)
        return (
            -self._value(sp.sin, u) % self.prime
            if function is sp.cos
            else self._value(sp.cos if function is sp.sin else function, u)
        )
