"""The non-negative solutions of a polynomial system: isolated points, and flat continua."""

from dataclasses import dataclass, field

import numpy as np

from cmpc.compiler.runtime.system import Floats


@dataclass(frozen=True)
class Flat:
    """A continuum: `point` plus any combination of the columns of `directions` that stays non-negative."""

    point: Floats
    directions: Floats
    # Rows of weights on the unknowns, each with its sum last; and the points where each unknown is largest.
    relations: Floats
    corners: list[Floats]

    def holds(self, point: Floats, direction: Floats | None = None, tolerance: float = 1e-12) -> bool:
        for offset in [point - self.point, *([] if direction is None else direction.T)]:
            rest = offset - self.directions @ np.linalg.lstsq(self.directions, offset, rcond=None)[0]
            if np.abs(rest).max() > tolerance * np.abs(offset).max():
                return False
        return True


@dataclass
class Solutions:
    """`is_complete` is false if a curved continuum, which is not listed, may hold more."""

    points: list[Floats] = field(default_factory=list)
    flats: list[Flat] = field(default_factory=list)
    is_complete: bool = True

    def account_for(self, point: Floats) -> bool:
        """Whether a point that was found in floating point is among these."""
        is_listed = any(np.abs(point - other).max() <= 1e-3 * np.abs(other).max() + 1e-4 for other in self.points)
        return is_listed or any(flat.holds(point, tolerance=1e-4) for flat in self.flats)
