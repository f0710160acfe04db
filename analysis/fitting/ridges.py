"""Directions in which the unknowns can move together and leave the fit as it is."""

import numpy as np

from cmpc.compiler.runtime.system import Floats

# A direction is flat if the residuals change this much less along it than along a coordinate.
_FLAT = 1e-5


def flat_directions(jacobian: Floats) -> list[Floats]:
    """Each through as few of the coordinates as it can."""
    sizes = np.linalg.norm(jacobian, axis=0)
    is_idle = sizes < 1e-6 * min(1.0, sizes.max()) + 1e-12
    found, kept = list(np.eye(len(sizes))[is_idle]), list[int]()
    for place in np.flatnonzero(~is_idle).tolist():
        basis, column = jacobian[:, kept] / sizes[kept], jacobian[:, place] / sizes[place]
        weights = np.linalg.lstsq(basis, column, rcond=None)[0]
        if np.linalg.norm(column - basis @ weights) > _FLAT:
            kept.append(place)
        else:
            found.append(np.zeros(len(sizes)))
            found[-1][[*kept, place]] = np.r_[-weights * (np.abs(weights) > 100 * _FLAT), 1] / sizes[[*kept, place]]
    return found


def ridge_note(names: list[str], values: Floats, moves: Floats) -> str:
    """`moves` is a flat direction, in the values."""
    places = np.flatnonzero(moves)
    names = [names[place] for place in places]
    if len(names) == 1:
        return f"The data cannot determine {names[0]}: near its estimate, nothing that is observed depends on it."
    what = "only a combination of them"
    if len(names) == 2:
        (a, b), (da, db) = values[places], moves[places]
        forms = {
            "sum": (da, db, a + b),
            "difference": (da, -db, a - b),
            "product": (b * da, a * db, a * b),
            "ratio": (b * da, -a * db, a / b),
        }
        fitting = [
            (word, total) for word, (first, second, total) in forms.items() if abs(first + second) < 1e-4 * abs(first)
        ]
        # At equal values a sum and a product look alike.
        what = f"only their {fitting[0][0]}, which is {fitting[0][1]:.6g}" if len(fitting) == 1 else what
    return f"The data cannot determine {', '.join(names[:-1])} and {names[-1]} separately: {what}."
