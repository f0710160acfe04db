"""The kinds of noise. The squares of each one's residuals add up to its deviance, so least squares can fit it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import betaln, gammaln, xlog1py, xlogy

from cmpc.compiler.runtime.system import Floats

# A mean of 0 would make any count impossible, and leave the search with no direction.
_LEAST_MEAN = 1e-12
LARGEST_SIZE = 1e7


@dataclass(frozen=True)
class Noise:
    """Each function takes a series' values, then the model's. The rest take the series' own `spread` as well.

    `spread_name` is empty if the noise has none to estimate.
    """

    spread_name: str
    best_spread: Callable[[Floats, Floats], float]
    residuals: Callable[[Floats, Floats, float], Floats]
    log_likelihood: Callable[[Floats, Floats, float], float]

    @property
    def is_continuous(self) -> bool:
        return self.spread_name.startswith("sd")


def _floored(mean: Floats) -> Floats:
    return np.maximum(mean, _LEAST_MEAN)


def _root_mean_square(seen: Floats, mean: Floats) -> float:
    # A perfect fit is perfect only to the solver's tolerance.
    return max(float(np.sqrt(np.mean((seen - mean) ** 2))), 1e-8 * float(np.abs(seen).max()), 1e-150)


def _normal(seen: Floats, mean: Floats, sd: float) -> float:
    return float(-0.5 * (((seen - mean) / sd) ** 2).sum() - len(seen) * math.log(sd * math.sqrt(2 * math.pi)))


def _excess(seen: Floats, mean: Floats) -> Floats:
    """seen * log(seen / mean) - (seen - mean), by its series where the two terms would cancel."""
    x = (seen - mean) / mean
    series = x**2 * (1 / 2 - x / 6 + x**2 / 12 - x**3 / 20)
    return np.where(np.abs(x) < 1e-3, mean * series, xlogy(seen, seen / mean) - (seen - mean))


def _count_residuals(seen: Floats, mean: Floats, size: float) -> Floats:
    mean = _floored(mean)
    half = _excess(seen, mean) - (_excess(seen + size, mean + size) if size < math.inf else 0)
    return np.asarray(np.sign(seen - mean) * np.sqrt(2 * np.maximum(half, 0)))


def _poisson(seen: Floats, mean: Floats, _: float) -> float:
    return float((xlogy(seen, _floored(mean)) - _floored(mean) - gammaln(seen + 1)).sum())


def _negative_binomial(seen: Floats, mean: Floats, size: float) -> float:
    mean, ways = _floored(mean), -np.log(seen + size) - betaln(size, seen + 1)
    return float((ways - xlog1py(size, mean / size) + xlogy(seen, mean / (mean + size))).sum())


def _best_size(seen: Floats, mean: Floats) -> float:
    bounds = math.log(1e-3), math.log(LARGEST_SIZE)
    found = minimize_scalar(lambda x: -_negative_binomial(seen, mean, math.exp(x)), bounds=bounds, method="bounded")
    return math.exp(found.x)


def _logs(seen: Floats, mean: Floats) -> tuple[Floats, Floats]:
    return np.log(seen), np.log(np.maximum(mean, _LEAST_MEAN * seen))


NOISES = {
    "normal": Noise("sd", _root_mean_square, lambda seen, mean, sd: (seen - mean) / sd, _normal),
    "lognormal": Noise(
        "sd of the log",
        lambda seen, mean: max(_root_mean_square(*_logs(seen, mean)), 1e-8),
        lambda seen, mean, sd: np.subtract(*_logs(seen, mean)) / sd,
        lambda seen, mean, sd: _normal(*_logs(seen, mean), sd) - float(np.log(seen).sum()),
    ),
    "poisson": Noise("", lambda seen, mean: math.inf, _count_residuals, _poisson),
    "negbin": Noise("size", _best_size, _count_residuals, _negative_binomial),
}
