"""Where R0 passes 1 as a parameter moves, and which way the endemic branch leaves from there."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from cmpc.analysis.equilibria.dynamics import Dynamics
from cmpc.analysis.setting import Setting
from cmpc.analysis.strains import r0_of_strain, strains_in
from cmpc.compiler.runtime.reproduction.next_generation import NextGeneration, next_generation
from cmpc.compiler.runtime.system import Floats, Indices


@dataclass(frozen=True)
class Threshold:
    """`a` and `b` are the coefficients of Castillo-Chavez and Song (2004), or None where their theorem does not apply.

    They are scaled so that the infected part of the right null vector adds up to 1, and the two null vectors have a
    product of 1. `b` includes the movement of the disease-free state. In a model of several strains, `strain` has the
    states of the one whose R0 is 1; `is_overall` unless another's is higher there.
    """

    value: float
    a: float | None = None
    b: float | None = None
    strain: list[str] | None = None
    is_overall: bool = True

    @property
    def direction(self) -> str | None:
        return None if not self.a or not self.b else "backward" if self.a > 0 else "forward"


def r0_along(setting: Setting, name: str, values: Floats) -> Floats:
    return _along(setting, name, values).value


def _along(setting: Setting, name: str, values: Floats) -> NextGeneration:
    """At the rates of the start time, as the branches are."""
    return next_generation(setting.system, setting.changed({name: values}).inputs)


def find_thresholds(dynamics: Dynamics, name: str, low: float, high: float) -> tuple[list[Threshold], list[str]]:
    """Each value at which a strain's R0 is 1, and what to say if there is none or R0 is missing somewhere."""
    # R0 may pass 1 very near an end of the range, and often has no value at the end itself.
    near_ends = np.geomspace(1e-12, 0.01, 21)
    places = np.unique(np.r_[np.linspace(0, 1, 101), near_ends, 1 - near_ends])
    grid = low + (high - low) * places
    found = _along(dynamics.setting, name, grid)
    errors, strains = found.errors, strains_in(found)
    gaps = [member for member in sorted(errors) if 1e-3 < places[member] < 1 - 1e-3]
    notes = [f"There is no R0 at some values, such as {name} = {grid[gaps[0]]:.4g}: {errors[gaps[0]]}."] if gaps else []
    names, thresholds = np.array(dynamics.names)[dynamics.is_infected], list[Threshold]()
    for strain in strains:
        for root in _roots(dynamics.setting, name, strain, grid, r0_of_strain(found, strain)):
            threshold = replace(
                _with_coefficients(dynamics, name, root, high - low, strain),
                strain=names[strain].tolist() if strains[1:] else None,
                is_overall=bool(r0_along(dynamics.setting, name, np.array([root]))[0] < 1 + 1e-6),
            )
            thresholds.append(threshold)
    if not any(threshold.is_overall for threshold in thresholds) and len(errors) < len(grid):
        notes.append(f"No {'other ' * bool(gaps)}value of {name} in {low:g}..{high:g} brings R0 to 1.")
    return sorted(thresholds, key=lambda threshold: (not threshold.is_overall, threshold.value)), notes


def _roots(setting: Setting, name: str, strain: Indices, grid: Floats, values: Floats) -> list[float]:
    is_known = np.isfinite(values) & (np.abs(values - 1) > 1e-13)
    at_ends = [float(grid[end]) for end in (0, -1) if abs(values[end] - 1) <= 1e-13 and is_known.any()]
    grid, excess = grid[is_known], values[is_known] - 1

    def excess_at(value: float) -> float:
        return float(np.nan_to_num(r0_of_strain(_along(setting, name, np.array([value])), strain)[0] - 1, nan=1))

    crossings = np.flatnonzero(excess[:-1] * excess[1:] < 0)
    roots = [float(brentq(excess_at, grid[place], grid[place + 1], xtol=1e-300, rtol=1e-14)) for place in crossings]
    return [root for root in roots + at_ends if abs(excess_at(root)) < 1e-6]


def _with_coefficients(dynamics: Dynamics, name: str, value: float, width: float, strain: Indices) -> Threshold:
    step = 1e-5 * (abs(value) or width)
    inputs = dynamics.setting.changed({name: value + step * np.array([0, 1, -1])}).inputs
    found = next_generation(dynamics.system, inputs)
    states, infected = found.state.y[dynamics.rows], dynamics.is_infected
    here, above, below = dynamics.jacobian(states, inputs)
    is_at_rest = found.state.is_equilibrium.all() and not found.state.problems and not found.state.growth.any()
    if not is_at_rest or 0 in found.errors or not np.isfinite(here).all():
        return Threshold(value)
    lefts, sizes, rights = np.linalg.svd(found.new_infections[0] - found.transitions[0])
    if len(sizes) > 1 and sizes[-2] < 1e-9 * sizes[0]:
        return Threshold(value)
    left, right = np.zeros((2, len(here)))
    right[infected] = rights[-1] * np.sign(rights[-1][strain].sum()) / np.abs(rights[-1]).sum()
    if right.min() < -1e-9:  # it feeds a strain that is already above its threshold, so no real branch leaves
        return Threshold(value)
    left[infected] = lefts[:, -1] / (lefts[:, -1] @ right[infected])
    # The uninfected states follow, within the conserved totals. In a closed SIR they cannot: no branch leaves.
    pace = np.abs(here).max() + 1e5 * np.abs(above - below).max()
    conditions = np.concatenate([np.where(np.abs(here) > 1e-11 * pace, here, 0)[~infected], dynamics.totals])
    conditions /= np.abs(conditions).max(axis=1, keepdims=True) + 1e-300
    right[~infected], _, rank, _ = np.linalg.lstsq(conditions[:, ~infected], -conditions @ right, rcond=1e-13)
    if rank < (~infected).sum() or np.abs(conditions @ right).max(initial=0) > 1e-7 * np.abs(right).max():
        return Threshold(value)
    b = left @ (above - below) @ right / (2 * step)
    # The derivatives are exact, so one difference of them, taken into the region of infection, gives the curvature.
    reach = 1e-6 * np.abs(states[:, 0]).max() / np.abs(right).max()
    nearby = dynamics.jacobian(states[:, :1] + reach * np.outer(right, [1, 2]), inputs.members([0]))
    change = 4 * nearby[0] - nearby[1] - 3 * here
    a = left @ change @ right / (2 * reach)
    noise = (
        1e-14 * (np.abs(left) @ np.abs(here) @ np.abs(right)) / reach
        + 1e-7 * (np.abs(left) @ np.abs(change) @ np.abs(right)) / reach
    )
    return Threshold(value, float(a) if abs(a) > noise else 0.0, float(b))
