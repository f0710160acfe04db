"""Whether a strain can spread where the others are already endemic."""

import numpy as np

from cmpc.analysis.equilibria.dynamics import Dynamics
from cmpc.analysis.equilibria.listing import Equilibrium
from cmpc.analysis.thresholds.transitions import Transitions
from cmpc.compiler.runtime.linear import spectral_radius
from cmpc.compiler.runtime.reproduction.disease_free import TRACE
from cmpc.compiler.runtime.system import Floats, Mask


def invasion_numbers(
    dynamics: Dynamics, transitions: Transitions, equilibria: list[Equilibrium], strain: list[str]
) -> list[float]:
    """One for each endemic equilibrium without the strain that would last if it stayed away."""
    numbers = []
    is_own = np.isin(dynamics.names, strain)
    for equilibrium in equilibria:
        point = np.array([equilibrium.state[name] for name in dynamics.names], dtype=float)
        if equilibrium.has_infection and not equilibrium.dimension and not point[is_own].any():
            is_absent = dynamics.is_infected & (point == 0)
            jacobian = dynamics.jacobian(np.where(is_absent, TRACE, point)[:, None])[0]
            is_rare = _cycling_with(is_own, is_absent, jacobian)
            own = np.linalg.eigvals(jacobian[np.ix_(is_rare, is_rare)])
            if (np.array(equilibrium.eigenvalues).real > 0).sum() <= (own.real > 0).sum():
                numbers.append(_number(dynamics, transitions, point, is_rare, jacobian))
    return numbers


def _cycling_with(is_own: Mask, is_absent: Mask, jacobian: Floats) -> Mask:
    """The strain's states, with those such as co-infection that it leads to."""
    reached = is_own
    for _ in range(len(is_own)):
        reached = reached | (is_absent & (np.abs(jacobian[:, reached]) > 1e-50).any(axis=1))
    return reached


def _number(dynamics: Dynamics, transitions: Transitions, point: Floats, is_rare: Mask, jacobian: Floats) -> float:
    y, rare = dynamics.setting.inputs.y[:, 0].copy(), dynamics.rows[is_rare]
    y[dynamics.rows] = point
    takes = transitions.changes < 0
    # To catch it is new for this strain, even for someone who has another.
    is_new = (transitions.is_new | takes.any(axis=0)) & ~takes[rare].any(axis=0)
    new = (transitions.changes[rare] * is_new) @ transitions.rates_per_case(y, rare)
    return float(spectral_radius(np.linalg.solve(new - jacobian[np.ix_(is_rare, is_rare)], new)))
