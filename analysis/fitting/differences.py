"""Derivatives by differences, for what has no exact ones."""

from collections.abc import Callable

import numpy as np

from cmpc.analysis.fitting.unknowns import Coordinates
from cmpc.compiler.runtime.system import Floats

_STEP = 1e-4


def with_differences(
    function: Callable[[Floats], Floats], values: Floats, coordinates: Coordinates
) -> tuple[Floats, Floats]:
    """The results at `values` and their Jacobian, from a function that takes a row of values for each point.

    Each coordinate moves to both sides, or twice inwards from a bound. What cannot be found counts as 0.
    """
    x, low, high = coordinates.of(values), coordinates.low, coordinates.high
    step = np.minimum(_STEP, (high - low) / 4)
    near = np.where(x + step > high, -step, step)
    far = np.where((x + step > high) | (x - step < low), 2 * near, -near)
    here, *moved = function(np.vstack([values, coordinates.values(np.vstack([x + np.diag(near), x + np.diag(far)]))]))
    first, second = (part.T for part in np.split(np.array(moved) - here, 2))
    slopes = (first * far / near - second * near / far) / (far - near) / coordinates.stretch(values)
    return here, np.nan_to_num(slopes, posinf=0, neginf=0)
