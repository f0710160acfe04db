"""The periodic disease-free orbit, by Newton's method on the map from one period to the next."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cmpc.compiler.runtime.inputs import Inputs
from cmpc.compiler.runtime.linear import spectral_radius
from cmpc.compiler.runtime.ode.forcing import briefest_bump
from cmpc.compiler.runtime.ode.integrator import integrate
from cmpc.compiler.runtime.outcome import Options, Outcome
from cmpc.compiler.runtime.reproduction.disease_free import DiseaseFree
from cmpc.compiler.runtime.reproduction.origins import rows_with_role, traced_back
from cmpc.compiler.runtime.step import interpolate
from cmpc.compiler.runtime.system import Floats, Mask, System

_MOST_PASSES, _NUDGE = 60, 1e-5


@dataclass
class Orbit:
    """One period in legs, between which any switch or event falls. The first axis is the leg, and the last the member.

    A member that needs fewer legs has some of no length. `problems` says why a member has no orbit.
    """

    t: Floats
    end: Floats
    length: Floats
    y: Floats
    polynomial: Floats
    event_counts: Floats
    problems: dict[int, str]

    def state(self, legs: int | NDArray[np.intp], t: Floats) -> Floats:
        """With the states' axis first, and then those of `t`."""
        y, polynomial = np.moveaxis(self.y[legs], -2, 0), np.moveaxis(self.polynomial[legs], (-3, -2), (0, 1))
        return interpolate(y, polynomial, (t - self.t[legs]) / self.length[legs])


def find_orbit(window: System, inputs: Inputs, frozen: DiseaseFree) -> Orbit:
    """`window` starts and ends one period apart. `frozen` is the state at the rates of the model's start."""
    infected, width = rows_with_role(window, "infected"), inputs.width
    is_parameter = np.array([term.kind == "hidden" and term.name in window.by_name for term in window.row_terms])
    is_free = (np.arange(window.size) < window.visible) & ~infected & ~rows_with_role(window, "tally") | is_parameter
    # A group that cannot live at the start's rates may well live through the year.
    traced, y = traced_back(window, inputs), np.where(frozen.unbounded, inputs.y, frozen.reported)
    is_unfit = ((y == 0) & (traced > 0))[is_free].any(axis=0) | np.isin(np.arange(width), list(frozen.problems))
    is_by_hand = "r0_state" in window.routines
    y = np.where(infected[:, None], 0, np.where(is_unfit & (not is_by_hand), traced, y))
    longest = briefest_bump(window, inputs, window.end) / 2 if "forcing" in window.routines else math.inf
    options = Options(1e-10, 1e-12 * (float(np.abs(y).max(axis=0).min()) or 1), "auto", 0, longest, 100_000)

    def run(start: Inputs, keeps_steps: bool = False) -> Outcome:
        return integrate(window, start, np.array([window.end]), options, keeps_steps)

    outcome, problems = run(Inputs(inputs.p, y, (width,)), keeps_steps=True), {}
    is_held = is_by_hand and not window.events
    grown = y * np.where(window.is_compartment[:, None], np.exp(frozen.growth * (window.end - window.start)), 1)
    repeats = np.isclose(outcome.states[:, :, 0].T, grown, rtol=1e-9, atol=0)[is_free].all(axis=0) & ~is_unfit
    if not is_held and (going := np.flatnonzero(~repeats)).size:
        some = Inputs(inputs.p, y, (width,)).members(going)
        problems = {int(going[place]): why for place, why in _shoot(run, window, some, is_free).items()}
        y[:, going] = some.y
        outcome = run(Inputs(inputs.p, y, (width,)), keeps_steps=True)
    orbit = _in_legs(window, outcome, y, problems)
    if is_held:
        orbit.y[:], orbit.polynomial[:] = y, 0
    for member in np.flatnonzero(orbit.y[:, infected].any(axis=(0, 1)) | outcome.states[:, infected, 0].any(axis=1)):
        problems[int(member)] = "infection comes in from outside"
    for member in np.flatnonzero(~np.isfinite(outcome.states).all(axis=(1, 2))):
        problems[int(member)] = "the run without infection fails"
    return orbit


def _shoot(run: Callable[[Inputs], Outcome], window: System, inputs: Inputs, is_free: Mask) -> dict[int, str]:
    """Move the free states of `inputs` onto a stable orbit, and say which members have none."""
    rows, going = np.flatnonzero(is_free), np.arange(inputs.width)
    count, is_count, problems = len(rows), window.is_compartment[rows, None], {}
    floor = 1e-6 * np.where(is_count, np.abs(inputs.y[rows] * is_count).max(axis=0), 1) + 1e-300
    for _ in range(_MOST_PASSES):
        x = inputs.y[np.ix_(rows, going)]
        scale = np.maximum(np.abs(x), np.maximum(floor[:, going], 1e-3 * is_count * np.abs(x * is_count).max(axis=0)))
        trials = inputs.members(np.repeat(going, count + 1))
        trials.y[rows] += _NUDGE * (scale[:, :, None] * np.eye(count, count + 1, 1)[:, None]).reshape(count, -1)
        ends = run(trials).states[:, rows, 0].reshape(len(going), count + 1, count) / scale.T[:, None]
        multipliers = np.nan_to_num(ends[:, 1:] - ends[:, :1]).transpose(0, 2, 1) / _NUDGE
        residual, excess = ends[:, 0] - (x / scale).T, spectral_radius(multipliers) - 1
        # Where a population would grow, a shortened step follows it, rather than going back to extinction.
        matrix = np.eye(count) * (1 + 2 * excess * (excess > 1e-4))[:, None, None] - multipliers
        left, sizes, _ = np.linalg.svd(matrix)
        totals = left.transpose(0, 2, 1) * (sizes < 1e-8)[:, :, None]
        inverse = np.linalg.pinv(np.concatenate([matrix, totals], axis=1), rcond=1e-12)[:, :, :count]
        move = np.einsum("mij,mj->im", inverse, residual)
        inputs.y[np.ix_(rows, going)] = _moved(x, move * scale, is_count, 1e-9 * scale)
        is_still = ~(np.abs(move).max(axis=0) > 1e-7 + 1e-10 / np.where(sizes < 1e-8, 1, sizes).min(axis=1))
        for member in going[is_still & ((np.abs(residual).max(axis=1) > 1e-6) | (excess > 1e-4))]:
            problems[int(member)] = "without infection, the state does not settle into a cycle"
        if not (going := going[~is_still]).size:
            break
    problems |= dict.fromkeys(going.tolist(), "without infection, the state does not settle into a cycle")
    living = inputs.y[rows]
    living[np.abs(living) < 1e-4 * floor] = 0
    inputs.y[rows] = living
    for member in np.flatnonzero(is_count.any() & ~(living * is_count).any(axis=0)):
        problems[int(member)] = "without infection, the population dies out or leaves for good"
    return problems


def _moved(x: Floats, change: Floats, is_count: Mask, negligible: Floats) -> Floats:
    """A step that would take a count below 0 is shortened as a whole, since that keeps any conserved total."""
    is_too_far = is_count & (x + change < -negligible) & (x > negligible)
    room = np.where(is_too_far, -x / change, np.inf).min(axis=0)
    moved = x + change * np.minimum(1, room * np.where(room > 0.999, 1 - 1e-6, 0.95))
    return np.where(is_count & (moved < 0), x / 20 * (x <= negligible), moved)


def _in_legs(window: System, outcome: Outcome, y: Floats, problems: dict[int, str]) -> Orbit:
    steps, width = [step for step in outcome.steps or () if (step.end > step.t).any()], y.shape[1]
    t, counts = np.full((max(1, len(steps)), width), window.start), len(steps[0].event_counts) if steps else 0
    states, polynomial = y + np.zeros((len(t), 1, 1)), np.zeros((len(t), 4, *y.shape))
    orbit = Orbit(t, t.copy(), np.ones(t.shape), states, polynomial, np.zeros((len(t), counts, width)), problems)
    for leg, step in enumerate(steps):
        is_taken = step.end > step.t
        for name in ("t", "end", "length", "y", "polynomial", "event_counts"):
            getattr(orbit, name)[leg][..., step.members[is_taken]] = getattr(step, name)[..., is_taken]
    return orbit
