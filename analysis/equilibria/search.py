"""Looking for equilibria numerically, by Newton's method from many starts at once."""

import numpy as np

from cmpc.analysis.equilibria.dynamics import Dynamics
from cmpc.compiler.runtime.inputs import Inputs
from cmpc.compiler.runtime.linear import solve_each
from cmpc.compiler.runtime.reproduction.disease_free import find_disease_free
from cmpc.compiler.runtime.system import Floats, Mask

_MOST_STARTS, _MOST_ROUNDS = 240, 70


def search(dynamics: Dynamics, inputs: Inputs | None = None, disease_free: Floats | None = None) -> list[Floats]:
    """Distinct equilibria. There may be others. `disease_free` saves finding that state again."""
    inputs = inputs or dynamics.setting.inputs
    with np.errstate(all="ignore"):
        x, is_at_rest = _newton(dynamics, inputs, _starts(dynamics, inputs, disease_free))
    found: list[Floats] = []
    points = x.T[is_at_rest]
    while len(points):
        found.append(points[0])
        points = points[1:][~is_same(points[1:], points[0])]
    return found


def is_same(points: Floats, other: Floats) -> Mask:
    """For a point, or for each row of points."""
    slack = 1e-5 * np.abs(other) + 1e-11 * np.abs(points).max(axis=-1, keepdims=True)
    return np.asarray((np.abs(points - other) <= slack).all(axis=-1))


def _starts(dynamics: Dynamics, inputs: Inputs, disease_free: Floats | None) -> Floats:
    size, generator = len(dynamics.rows), np.random.default_rng(0)
    count = int(np.clip(2e8 / size**3, 6, _MOST_STARTS))
    known = [dynamics.start(inputs)]
    if not dynamics.system.r0_refusal:
        state = find_disease_free(dynamics.system, inputs).y if disease_free is None else disease_free
        known.append(np.nan_to_num(state[dynamics.rows], posinf=0))
    scale = max(float(np.abs(state).max()) for state in known) or 1.0
    depth = generator.uniform(0, 7, count)
    x = scale * 10 ** (0.5 - depth * generator.random((size, count)) ** 2)
    x[~dynamics.is_count] *= generator.choice([-1, 1], (int((~dynamics.is_count).sum()), count))
    # Equilibria on the boundary are reached from starts on it.
    x *= generator.random((size, count)) >= generator.choice([0, 0, 0.3, 0.6], count)
    outbreaks = known[-1] + scale * dynamics.is_infected[:, None] * np.array([1e-3, 1e-2, 0.1, 1]) / size
    return np.concatenate([*known, outbreaks, x], axis=1)


def _newton(dynamics: Dynamics, inputs: Inputs, x: Floats) -> tuple[Floats, Mask]:
    totals, motions, is_count = dynamics.totals, dynamics.motions, dynamics.is_count[:, None]
    amounts = totals @ dynamics.start(inputs)
    is_at_rest, going = np.zeros(x.shape[1], dtype=bool), np.arange(x.shape[1])
    for _ in range(_MOST_ROUNDS):
        here = x[:, going]
        f = dynamics.rates(here, inputs)
        jacobian = np.nan_to_num(dynamics.jacobian(here, inputs), posinf=0, neginf=0)
        gross = np.einsum("mij,jm->im", np.abs(jacobian), np.abs(here))
        excess = totals @ here - amounts
        rests = (np.abs(f) <= 1e-13 * gross).all(axis=0) & (
            np.abs(excess) <= 1e-12 * (np.abs(totals) @ np.abs(here))
        ).all(axis=0)
        is_at_rest[going] = rests
        matrix = np.concatenate([motions.T @ jacobian, np.broadcast_to(totals, (len(going), *totals.shape))], axis=1)
        residual = np.concatenate([motions.T @ f, excess]).T[:, :, None]
        move = -solve_each(matrix, residual)[:, :, 0].T
        is_singular = ~np.isfinite(move).all(axis=0) & np.isfinite(residual).all(axis=(1, 2))
        if is_singular.any():
            move[:, is_singular] = -(np.linalg.pinv(matrix[is_singular]) @ residual[is_singular])[:, :, 0].T
        # A count that would go negative shrinks instead, and one that has all but vanished is taken to be zero.
        moved = np.where(is_count & (here + move < 0), here / 20, here + move)
        largest = np.abs(moved).max(axis=0)
        moved[(np.abs(moved) < 1e-14 * largest) | (largest < 1e-12 * dynamics.scale)] = 0
        is_going = ~rests & (np.abs(moved).max(axis=0) < 1e12 * dynamics.scale)
        going = going[is_going]
        x[:, going] = moved[:, is_going]
        if not going.size:
            break
    return x, is_at_rest
