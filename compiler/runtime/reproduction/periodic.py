"""R0 for periodic rates and pulses (Bacaër and Guernaoui 2006; Wang and Zhao 2008).

It is the number by which new infections must be divided for a small infection to come back to its size after one
period: the monodromy matrix of F / R0 - V, about the periodic disease-free orbit, then has spectral radius 1.
"""

import math
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from cmpc.compiler.runtime.events import fire_due_events
from cmpc.compiler.runtime.linear import solve_each, spectral_radius
from cmpc.compiler.runtime.reproduction.disease_free import LARGER_TRACE, with_trace
from cmpc.compiler.runtime.reproduction.next_generation import infection_derivatives
from cmpc.compiler.runtime.reproduction.orbit import Orbit
from cmpc.compiler.runtime.reproduction.origins import rows_with_role
from cmpc.compiler.runtime.system import Floats, Mask, System, select_members

# The commutator-free Magnus method of order 4 (Blanes and Moan 2006): two exponentials, of mixtures at Gauss's nodes.
_NODES = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
_MIXTURES = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6
_ACCURACY, _MOST_NUMBERS = 1e-7, 30_000_000


@dataclass
class Periodic:
    """By member: R0, the Floquet exponent of a small infection, and the means of F and V over a period."""

    value: Floats
    growth_rate: Floats
    new_infections: Floats
    transitions: Floats


def periodic_r0(window: System, p: SimpleNamespace, orbit: Orbit, strain: Mask | None = None) -> Periodic:
    """With a `strain`, only new infections of those infected states count. What fails joins the orbit's `problems`."""
    pulses, pieces = _pulses(window, p, orbit), 1
    cycle = _Cycle(window, p, orbit, pulses, pieces, strain)
    new, transitions = (matrix.sum(axis=0) / (window.end - window.start) for matrix in (cycle.new, cycle.transitions))
    exits = transitions + np.eye(new.shape[1]) * 1e-3 / (window.end - window.start)
    guess = spectral_radius(solve_each(exits, new))
    is_open = (guess != 0) & ~np.isin(np.arange(len(guess)), list(orbit.problems))
    for member in np.flatnonzero(is_open & ~(cycle.log_growth(np.zeros(len(guess))) < -1e-12)).tolist():
        orbit.problems[member], is_open[member] = "the infected never leave", False
    found = np.array([cycle.root(-np.log(np.nan_to_num(guess, nan=1)), is_open), cycle.log_growth(np.ones(len(guess)))])
    change = np.full(found.shape, np.inf)
    while (is_unsure := is_open & ~(np.abs(change) <= _ACCURACY * (1 + np.abs(found) * [[0], [1]])).all(axis=0)).any():
        if 2 * cycle.new.size > _MOST_NUMBERS:
            orbit.problems.update(
                dict.fromkeys(np.flatnonzero(is_unsure).tolist(), "its calculation does not converge")
            )
            break
        cycle = _Cycle(window, p, orbit, pulses, pieces := 2 * pieces, strain)
        finer = np.array([cycle.root(found[0], is_open), cycle.log_growth(np.ones(len(guess)))])
        found, change = finer, np.where(finer == found, 0, finer - found)
    for member in np.flatnonzero(cycle.is_negative).tolist():
        orbit.problems.setdefault(member, "a rate turns negative or is not a number")
    # Richardson's extrapolation
    found += np.where(np.isfinite(change), change, 0) / 15
    return Periodic(
        np.where(guess == 0, 0, np.exp(-found[0])), found[1] / (window.end - window.start), new, transitions
    )


def _pulses(window: System, p: SimpleNamespace, orbit: Orbit) -> dict[int, Floats]:
    """For each leg at whose end events move the infected, the matrix by which they do, for each member."""
    if not window.events:
        return {}
    infected = np.flatnonzero(rows_with_role(window, "infected"))
    count, is_taken = len(infected), orbit.end > orbit.t
    legs, members = (np.repeat(places, count) for places in np.nonzero(is_taken))
    y = np.moveaxis(np.array([orbit.state(leg, end) for leg, end in enumerate(orbit.end)]), 1, 0)[:, legs, members]
    y[infected] = LARGER_TRACE * np.tile(np.eye(count), len(legs) // count)
    counts = orbit.event_counts[legs, :, members].T
    after = fire_due_events(window, orbit.end[legs, members], y, select_members(p, members), counts).y[infected]
    matrices = np.tile(np.eye(count), (*is_taken.shape, 1, 1))
    matrices[is_taken] = (after / LARGER_TRACE).T.reshape(-1, count, count).transpose(0, 2, 1)
    return {leg: own for leg, own in enumerate(matrices) if (own != np.eye(count)).any()}


class _Cycle:
    """The linearised infection over one period, with each leg of the orbit cut into `pieces`."""

    def __init__(
        self,
        window: System,
        p: SimpleNamespace,
        orbit: Orbit,
        pulses: dict[int, Floats],
        pieces: int,
        strain: Mask | None,
    ) -> None:
        infected, width = np.flatnonzero(rows_with_role(window, "infected")), orbit.t.shape[1]
        legs, places = np.divmod(np.arange(2 * pieces * len(orbit.t)), 2 * pieces)
        h = (orbit.end - orbit.t)[legs] / pieces
        t = orbit.t[legs] + h * (places // 2 + _NODES[places % 2])[:, None]
        each = select_members(p, np.tile(np.arange(width), len(t)))
        y = orbit.state(legs, t).reshape(window.size, -1)
        y = with_trace(window, np.where(window.is_compartment[:, None], np.maximum(y, 0), y), each)
        both = infection_derivatives(window, t.ravel(), y, each, infected).reshape(*t.shape, 2, len(infected), -1)
        both = np.where((np.abs(both) < 1e-60) | (h == 0)[:, :, None, None, None], 0, both * h[:, :, None, None, None])
        wrong = np.minimum(both[:, :, 0], -both[:, :, 1] * (1 - np.eye(len(infected)))).min(axis=(0, 2, 3))
        self.is_negative = ~(wrong >= -1e-12 * np.abs(both).max(axis=(0, 2, 3, 4)))
        pairs = np.nan_to_num(both, posinf=0, neginf=0).reshape(-1, 2, *both.shape[1:])
        mixed = np.einsum("ab,kb...->ka...", _MIXTURES, pairs).reshape(both.shape)
        self.new = mixed[:, :, 0] if strain is None else mixed[:, :, 0] * np.outer(strain, strain)
        self.transitions = mixed[:, :, 1]
        self.pulses = {2 * pieces * (leg + 1) - 1: matrices for leg, matrices in pulses.items()}

    def log_growth(self, factor: Floats, members: Mask | slice = slice(None)) -> Floats:
        """The logarithm of the monodromy matrix's spectral radius, with new infections multiplied by `factor`."""
        steps, logs = _exponentials(factor[members, None, None] * self.new[:, members] - self.transitions[:, members])
        for place, matrices in self.pulses.items():
            steps[place] = matrices[members] @ steps[place]
        total = logs.sum(axis=0)
        while len(steps) > 1:
            steps, logs = _normalised(np.concatenate([steps[1::2] @ steps[:-1:2], steps[len(steps) // 2 * 2 :]]))
            total += logs.sum(axis=0)
        return np.asarray(total + np.log(spectral_radius(steps[0])))

    def root(self, guess: Floats, is_open: Mask) -> Floats:
        """The logarithm of the factor at which there is no growth, by secants within a bracket. It may be infinite."""
        u, is_open = guess.copy(), is_open & np.isfinite(guess)
        low, high = np.full(len(u), -np.inf), np.full(len(u), np.inf)
        earlier, growth, earlier_growth = u.copy(), np.zeros(len(u)), np.zeros(len(u))
        for attempt in range(100):
            if not is_open.any():
                break
            growth[is_open] = self.log_growth(np.exp(u), is_open)
            u[is_open & (growth == -np.inf)] = np.inf
            low, high = np.where(growth < 0, u, low), np.where(growth < 0, high, u)
            secant = u - growth * (u - earlier) / (growth - earlier_growth) if attempt else u - 1e-4 * np.sign(growth)
            reach = np.where(np.isfinite(high - low), (low + high) / 2, u - 3 * np.sign(growth))
            new = np.where((low <= secant) & (secant <= high) & (np.abs(secant - u) <= 3), secant, reach)
            is_open &= np.isfinite(u)
            earlier, earlier_growth, u = u, growth.copy(), np.where(is_open, new, u)
            is_open &= np.abs(u - earlier) > 1e-9
        return np.where(is_open, np.nan, u)


def _normalised(matrices: Floats) -> tuple[Floats, Floats]:
    """With the logarithms of their scales apart, since a period's growth can overflow."""
    sizes = np.abs(matrices).sum(axis=(-2, -1)) + 1e-300
    return matrices / sizes[..., None, None], np.log(sizes)


def _exponentials(matrices: Floats) -> tuple[Floats, Floats]:
    """By Taylor's series, with scaling and squaring; as `_normalised` gives them."""
    identity = np.eye(matrices.shape[-1])
    squarings = max(0, math.ceil(math.log2(4 * float(np.nan_to_num(np.abs(matrices).sum(axis=-1).max())) + 1e-300)))
    scaled, logs = matrices / 2.0**squarings, np.zeros(matrices.shape[:-2])
    result = identity + scaled / 10
    for power in range(9, 0, -1):
        result = identity + scaled @ result / power
    for _ in range(squarings):
        result, own = _normalised(result @ result)
        logs = 2 * logs + own
    return result, logs
