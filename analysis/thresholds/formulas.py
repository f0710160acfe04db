"""The thresholds as formulas, where they are short. Each is held against its number."""

import contextlib
from collections.abc import Callable

import sympy as sp

from cmpc.compiler.symbolic import algebra
from cmpc.compiler.symbolic.algebra import Formula
from cmpc.compiler.symbolic.budget import TooHard, budget
from cmpc.compiler.symbolic.numeric_probe import NoFormula, NumericProbe
from cmpc.compiler.symbolic.polynomials.factoring import factorised
from cmpc.compiler.symbolic.r0.derivation import Derivation
from cmpc.compiler.symbolic.r0.spectrum import next_generation_matrix
from cmpc.compiler.symbolic.tidy import length, tidy

_LONGEST, _MOST_OPERATIONS = 70, 100_000_000


class ThresholdFormulas:
    def __init__(self, derivation: Derivation, size: int) -> None:
        self._r0, self._size, self._probe = derivation.formula, size, NumericProbe(derivation.values)
        self._pinned = derivation.pinned
        state = {sp.Symbol(name): formula for name, formula in derivation.disease_free.items()}
        matrices = [
            {place: entry.xreplace(state) for place, entry in (matrix or {}).items()}
            for matrix in (derivation.new_infections, derivation.transitions)
        ]
        is_closed = all(x.free_symbols <= derivation.values.keys() for matrix in matrices for x in matrix.values())
        self._new, self._transitions = matrices if is_closed and self._r0 is not None else ({}, {})

    def _checked(self, value: float | None, derive: Callable[[], Formula | None]) -> Formula | None:
        with contextlib.suppress(TooHard, NoFormula, ZeroDivisionError), budget(_MOST_OPERATIONS):
            formula = None if value is None else derive()
            if formula is not None and value is not None and length(formula) <= _LONGEST:
                return formula if abs(self._probe(formula) - value) <= 1e-7 * abs(value) else None
        return None

    def growth_rate(self, value: float | None) -> Formula | None:
        def derive() -> Formula | None:
            (a, b), (c, d) = ([self._growth(row, column) for column in (0, 1)] for row in (0, 1))
            gap, product = tidy(a - d, self._probe), tidy(b * c, self._probe)
            return a if self._size == 1 else (sp.sqrt(gap**2 + 4 * product) + a + d) / 2

        return self._checked(value, derive) if self._new and self._size <= 2 else None

    def _growth(self, row: int, column: int) -> Formula:
        return self._new.get((row, column), sp.S.Zero) - self._transitions.get((row, column), sp.S.Zero)

    def generation_time(self, value: float | None) -> Formula | None:
        """It is how fast log R0 falls with one more way out of every infected state."""

        def derive() -> Formula:
            exit_rate = sp.Symbol("#exit")
            diagonal = {(k, k): self._transitions.get((k, k), 0) + exit_rate for k in range(self._size)}
            (entry,) = next_generation_matrix(self._new, self._transitions | diagonal, self._size).values()
            powers = [part.as_base_exp() for part in sp.Mul.make_args(factorised(entry))]
            terms = [-power * algebra.derivative(base, exit_rate) / base for base, power in powers]
            return sp.Add(*(tidy(term.xreplace({exit_rate: sp.S.Zero}), self._probe) for term in terms))

        return self._checked(value, derive) if len({row for row, _ in self._new}) == 1 else None

    def critical(self, name: str, value: float) -> Formula | None:
        """Where R0 = 1, or its square, is linear in the parameter."""

        def derive() -> Formula | None:
            parameter, r0 = sp.Symbol(name), self._r0
            if r0 is None or name in self._pinned:
                return None
            branches = r0.args if isinstance(r0, algebra.Larger) else (r0,)
            for branch in (each for each in branches if parameter in each.free_symbols):
                has_root = any(
                    part.is_Pow and part.exp.q == 2
                    for part in sp.Mul.make_args(branch)
                    if part.is_Pow and part.exp.is_Rational
                )
                top, _ = sp.fraction(factorised((branch**2 if has_root else branch) - 1))
                slope = factorised(algebra.derivative(top, parameter))
                if slope != 0 and parameter not in slope.free_symbols:
                    return tidy(-top.xreplace({parameter: sp.S.Zero}) / slope, self._probe)
            return None

        return self._checked(value, derive)
