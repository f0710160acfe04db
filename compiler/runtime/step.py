"""One step of any method, with the solution within it as a quartic in the fraction of it gone."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cmpc.compiler.runtime.system import Floats


def lower_triangle(*rows: list[float]) -> Floats:
    return np.array([row + [0] * (len(rows) - len(row)) for row in rows], dtype=float)


@dataclass
class Step:
    """`f` is None if not yet known. `stiffness` estimates the step's length over the fastest time scale."""

    y: Floats
    f: Floats | None
    error: Floats
    stiffness: Callable[[Floats], Floats]
    make_polynomial: Callable[[], Floats]

    @functools.cached_property
    def polynomial(self) -> Floats:
        return self.make_polynomial()


def combine_stages(weights: Floats, stages: Floats, h: Floats | float = 1.0) -> Floats:
    """`h` times a weighted sum of the first stages."""
    count, shape = weights.shape[-1], weights.shape[:-1] + stages.shape[1:]
    if isinstance(h, float):
        return np.dot(h * weights, stages[:count].reshape(count, -1)).reshape(shape)  # type: ignore[no-any-return]
    return h * (weights @ stages[:count].reshape(count, -1)).reshape(shape)


def interpolate(y: Floats, polynomial: Floats, fraction: Floats | float) -> Floats:
    value: Floats = polynomial[3] * fraction
    for power in (2, 1, 0):
        value += polynomial[power]
        value *= fraction
    return y + value
