"""What the eigenvalues of a large sparse matrix decide, without finding them all."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cmpc.compiler.runtime.sparse.bordered import Bordered, Factors, Undecided
from cmpc.compiler.runtime.system import Floats

_MOST_SWEEPS = 80


def perron_root(new: Bordered, transitions: Bordered) -> float:
    """The spectral radius of F / V, where F has no negative entry and V is an M-matrix.

    A number s is above it exactly when V - F / s is an M-matrix, so it is bracketed to 10 digits, however close the
    next eigenvalue lies. Inverse iteration chooses the numbers to try, and gives the last digits.
    """
    left = right = np.ones(len(new))
    lifetimes = Factors(transitions * -1, 0, pivots=False)
    bound = min(lifetimes.solve(new @ right).max(), lifetimes.solve(new.transposed() @ left, transposed=True).max())
    low, high, trial, estimate = 0.0, bound * (1 + 1e-6), bound * (1 + 3e-11), math.nan
    for attempt in range(300):
        if high <= 1e-30 * bound:
            return 0.0
        factors, change = Factors(new * (1 / trial) + transitions * -1, 0, pivots=False), math.inf
        if factors.has_positive_pivots():
            high = trial
            for _ in range(5 * (attempt < 15)):
                left, right = inverse_iteration(factors, new, left, right)
                estimate, earlier = (left @ (new @ right)) / (left @ (transitions @ right)), estimate
                change = abs(estimate - earlier)
        else:
            low = trial
        if high - low <= 1e-10 * high:
            break
        if attempt >= 15 or not low < estimate <= high:
            trial = low + 0.3 * (high - low) if low else high / 10
        elif high <= estimate * (1 + 5e-11):
            trial = estimate * (1 - 4e-11)
        else:
            trial = estimate + max(3e-11 * estimate, min(30 * change, 0.1 * (high - estimate)))
    return float(estimate if low <= estimate <= high else (low + high) / 2)


def inverse_iteration(factors: Factors, new: Bordered, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    left, right = factors.solve(new.transposed() @ left, transposed=True), factors.solve(new @ right)
    return left / np.abs(left).max(), right / np.abs(right).max()


@dataclass(frozen=True)
class Mode:
    """An eigenvalue with its vector. Rounding may have moved it by `error`."""

    value: complex
    vector: Any
    error: float


def growing_mode(matrix: Bordered, margin: float) -> Mode | None:
    """One whose real part is above `margin`, or None if there is none.

    A Cayley transform shrinks the modes to the left of that line and no others. So if such transforms take a random
    vector to under 1e-10, the odds that a mode on the right was missed are as small.
    """
    if Factors(matrix.majorant(), margin, pivots=False).has_positive_pivots():
        return None
    norm, x = float(abs(matrix).column_sums().max()), np.random.default_rng(0).standard_normal(len(matrix))
    slow, inverse = x, Factors(matrix, margin)
    for _ in range(6):
        slow = inverse.solve(slow / np.linalg.norm(slow))
    slowest = min(max(1e-14 * norm, 1 / float(np.linalg.norm(slow))), norm)
    rates = np.geomspace(norm, slowest, 2 + int(math.log(norm / slowest, 6))).tolist()
    transforms, log_size = [(rate, Factors(matrix, margin + rate)) for rate in rates], 0.0
    for _ in range(_MOST_SWEEPS):
        passed = []
        for shift, factors in transforms * 2:
            x = _cayley(x, shift, factors)
            size = float(np.linalg.norm(x))
            x, log_size = x / size, log_size + math.log(size or 1e-300)
            if log_size < math.log(1e-10):
                return None
            passed.append(x)
        value, vector = _strongest(matrix, np.column_stack(passed[-len(transforms) :][::-1][:16]))
        if value.real > margin and (mode := _refined(matrix, value, vector, norm)):
            if mode.value.real > margin:
                return mode
            value = mode.value
        # A lightly damped oscillation needs a transform of its own.
        shift = complex(max(abs(value.real - margin), 1e-3 * abs(value.imag), 1e-14 * norm), value.imag)
        transforms = [
            *transforms[: len(rates)],
            *transforms[len(rates) :][-7:],
            (shift, Factors(matrix, margin + shift)),
        ]
    raise Undecided


def _cayley(x: Floats, shift: complex, factors: Factors) -> Floats:
    """For a complex shift, by it and by its conjugate."""
    if not isinstance(shift, complex):
        return np.asarray(2 * shift * factors.solve(x) - x)
    half = np.conj(2 * shift.real * factors.solve(x + 0j) - x)
    return np.asarray((2 * shift.real * factors.solve(half) - half).real)


def _strongest(matrix: Bordered, vectors: Floats) -> tuple[complex, Any]:
    """The Ritz pair of these vectors that makes up most of the first."""
    if not np.isfinite(vectors).all():
        raise Undecided
    basis, sizes, _ = np.linalg.svd(vectors, full_matrices=False)
    basis = basis[:, sizes > 1e-7 * sizes[0]]
    values, mixtures = np.linalg.eig(basis.T @ (matrix @ basis))
    best = np.abs(np.linalg.lstsq(mixtures, basis.T @ vectors[:, 0], rcond=1e-10)[0]).argmax()
    return complex(values[best]), basis @ mixtures[:, best] + 0j


def _refined(matrix: Bordered, value: complex, vector: Any, norm: float) -> Mode | None:
    """By Rayleigh quotient iteration."""
    for _ in range(10):
        factors = Factors(matrix, value + 1e-14 * norm)
        vector = factors.solve(vector)
        vector = vector / np.linalg.norm(vector)
        value = complex(np.vdot(vector, matrix @ vector))
        if not np.isfinite(value):
            break
        if np.linalg.norm(matrix @ vector - value * vector) <= 1e-13 * norm:
            left = factors.solve(vector.conj(), transposed=True)
            error = 1e-13 * norm / (abs(left @ vector) / float(np.linalg.norm(left)) + 1e-6)
            return Mode(value if abs(value.imag) > error else complex(value.real), vector, error)
    return None
