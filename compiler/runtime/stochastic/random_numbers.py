"""Random numbers as a function of a run's key and a counter, so that no run depends on any other.

The function is SplitMix64 (Steele, Lea and Flood 2014). The kernel draws the very same numbers.
"""

import math

import numpy as np
from numpy.typing import NDArray

from cmpc.compiler.runtime.system import Floats, Indices

Keys = NDArray[np.uint64]
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
# Each use has its own stretch of the counters.
FOR_LEAPS, FOR_ROUNDING = 1 << 62, 1 << 61
DRAWS_FOR_A_COUNT = 128
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(16)])


def _mixed(x: Keys) -> Keys:
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


def keys_of(seed: int, members: Indices) -> Keys:
    return _mixed(_mixed(np.array([seed], dtype=np.uint64) + _GOLDEN) + members.astype(np.uint64) * _GOLDEN)


def uniform(keys: Keys, counters: NDArray[np.int64]) -> Floats:
    """Strictly between 0 and 1."""
    return ((_mixed(keys + counters.astype(np.uint64) * _GOLDEN) >> np.uint64(12)) + 0.5) * 2.0**-52


def poisson(means: Floats, keys: Keys, counters: NDArray[np.int64]) -> Floats:
    """The three arrays have one shape. A count may use `DRAWS_FOR_A_COUNT` counters, from its own on."""
    counts = np.zeros(means.shape)
    for chosen, draw in (((means > 0) & (means < 10), _by_inversion), (means >= 10, _by_rejection)):
        if chosen.any():
            counts[chosen] = draw(means[chosen], keys[chosen], counters[chosen])
    return counts


def _by_inversion(means: Floats, keys: Keys, counters: NDArray[np.int64]) -> Floats:
    term, counts = np.exp(-means), np.zeros(len(means))
    rest = uniform(keys, counters) - term
    for k in range(1, 100):
        if not (rest > 0).any():
            break
        counts += rest > 0
        term *= means / k
        rest -= term
    return counts


def _by_rejection(means: Floats, keys: Keys, counters: NDArray[np.int64]) -> Floats:
    """Hörmann's transformed rejection (1993)."""
    counts, waiting = np.round(means), np.arange(len(means))
    for draw in range(0, DRAWS_FOR_A_COUNT, 2):
        mean = means[waiting]
        u, v = (uniform(keys[waiting], counters[waiting] + draw + extra) for extra in (0, 1))
        b, edge = 0.931 + 2.53 * np.sqrt(mean), 0.5 - np.abs(u - 0.5)
        a = -0.059 + 0.02483 * b
        k = np.floor((2 * a / edge + b) * (u - 0.5) + mean + 0.43)
        height = np.log(v * (1.1239 + 1.1328 / (b - 3.4)) / (a / edge**2 + b))
        is_under = (k >= 0) & ((edge >= 0.013) | (v <= edge)) & (height <= _log_probability(np.maximum(k, 0), mean))
        is_taken = ((edge >= 0.07) & (v <= 0.9277 - 3.6224 / (b - 2))) | is_under
        counts[waiting[is_taken]] = k[is_taken]
        waiting = waiting[~is_taken]
        if not waiting.size:
            break
    return counts


def _log_probability(k: Floats, mean: Floats) -> Floats:
    """By Stirling's series, arranged so that a huge mean loses no digits."""
    n = np.maximum(k, 16)
    large = n - mean - n * np.log1p((n - mean) / mean) - 0.5 * np.log(2 * np.pi * n) - (1 - 1 / (30 * n**2)) / (12 * n)
    small = k * np.log(mean) - mean - _LOG_FACTORIALS[np.minimum(k, 15).astype(np.intp)]
    return np.asarray(np.where(k < 16, small, large))
