"""Linear stability: eigenvalues, the characteristic polynomial and the Routh-Hurwitz conditions."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb, fmpq, fmpq_mat
from numpy.typing import NDArray
from scipy.linalg import eig, matrix_balance

from cmpc.compiler.runtime.system import Floats

_MOST_HURWITZ_STATES = 12


@dataclass(frozen=True)
class Stability:
    """`verdict` is `stable`, `unstable` or `undecided`. `signs` is 0 for a real part that rounding could explain."""

    verdict: str
    eigenvalues: NDArray[np.complex128]
    signs: Floats
    # Of a large model, only the few eigenvalues nearest 0 are found, and one that makes it unstable.
    has_all: bool = True

    @property
    def polynomial(self) -> list[float]:
        """The coefficients 1, a1, ..., an of the characteristic polynomial; none for a large model."""
        if not self.has_all or not 0 < len(self.eigenvalues) <= _MOST_HURWITZ_STATES:
            return []
        return [float(number) for number in np.poly(self.eigenvalues).real]

    @property
    def routh_hurwitz(self) -> list[dict[str, str | float | None]]:
        """The Hurwitz determinants, which are all positive exactly when the state is stable."""
        a = self.polynomial
        size = len(a) - 1
        hurwitz = [[a[2 * c - r + 1] if 0 <= 2 * c - r + 1 <= size else 0 for c in range(size)] for r in range(size)]
        spelled = {
            1: "a1",
            2: "a1*a2" + " - a3" * (size > 2),
            3: "a1*a2*a3 - a3^2" + " - a1^2*a4" * (size > 3) + " + a1*a5" * (size > 4),
        }
        conditions: list[dict[str, str | float | None]] = []
        for order in range(1, size + 1):
            # The last determinant is the one before it times an.
            value = a[-1] if order == size else _determinant([row[:order] for row in hurwitz[:order]])
            name = f"a{size}" if order == size else spelled.get(order, f"H{order}")
            is_on_edge = self.verdict == "undecided" and order >= size - 1
            conditions.append({"condition": f"{name} > 0", "value": value, "holds": None if is_on_edge else value > 0})
        return conditions


def _determinant(rows: list[list[float]]) -> float:
    """In exact arithmetic, since its terms can all but cancel."""
    if not np.isfinite(rows).all():
        return math.nan
    return float(arb(fmpq_mat([[fmpq(*float(entry).as_integer_ratio()) for entry in row] for row in rows]).det()))


def stability_of(reduced_jacobian: Floats) -> Stability:
    if not reduced_jacobian.size or not np.isfinite(reduced_jacobian).all():
        return Stability("undecided", np.zeros(0, dtype=complex), np.zeros(0))
    with np.errstate(invalid="ignore"):  # SciPy casts its scales to whole numbers, and does not use them
        matrix, _ = matrix_balance(reduced_jacobian, permute=False)
    decomposition: Any = eig(matrix, left=True)
    values, left, right = decomposition
    # An eigenvalue that is nearly repeated moves by much more than the rounding in the matrix.
    sensitivity = 1 / (np.abs((left.conj() * right).sum(axis=0)) + 1e-6)
    noise = 1e-13 * np.abs(matrix).sum(axis=0).max() * sensitivity
    order = np.lexsort((-values.imag, -values.real))
    signs = (np.sign(values.real) * (np.abs(values.real) > noise))[order]
    verdict = "unstable" if (signs > 0).any() else "stable" if (signs < 0).all() else "undecided"
    return Stability(verdict, np.asarray(np.where(signs == 0, 0, values.real[order]) + 1j * values.imag[order]), signs)
